"""Whole floors: rooms joined by doorways, with a loudspeaker in each."""

from collections.abc import Sequence
from dataclasses import replace

from echo_localizer.echoes.apart import periods_apart, sweeps_apart
from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.furnished_scenes import FURNISHED_SCENES
from echo_localizer.sim.partitions import Partition
from echo_localizer.sim.scene import Neighbour, Point, Scene


def with_loudspeakers(scene: Scene, places: Sequence[Point]) -> Scene:
    """With neighbours at these places, which play what `echo-localizer signal --loudspeakers` would write."""
    sweeps, periods = sweeps_apart(scene.sweep)[1:], periods_apart(scene.period)[1:]
    if len(places) > len(sweeps):
        raise InputError(f"only {len(sweeps) + 1} sweeps keep apart in this band: widen it, or use fewer loudspeakers")
    return replace(scene, neighbours=tuple(map(Neighbour, places, sweeps, periods)), triggers=False)


_HOME = replace(FURNISHED_SCENES["living_room"], speed=0.6, odometry=True, odometry_drift=0.01)

FLOORS = {
    "small_flat": with_loudspeakers(
        replace(
            _HOME,
            room=Room.box(7.6, 4.3, 2.55),
            partitions=(Partition("x", 4.0, doorways=(1.2, 3.0)),),
            pieces=("sofa", "wardrobe", "dresser", "bookcase", "chair"),
            speaker=(0.7, 3.0, 1.1),
            loop_centre=(3.9, 2.1),
            loop_radii=(2.4, 1.0),
        ),
        [(6.4, 3.75, 1.65)],
    ),
    "four_rooms": with_loudspeakers(
        replace(
            _HOME,
            room=Room.box(11.0, 9.2, 2.55),
            partitions=(Partition("x", 5.8, doorways=(2.55, 7.05)), Partition("y", 4.8, doorways=(3.45, 8.15))),
            pieces=("sofa", "curtain") * 4 + ("bookcase", "wardrobe", "dresser") * 2,
            furniture=40,
            speaker=(2.3, 1.3, 1.2),
            loop_centre=(5.8, 4.8),
            loop_radii=(2.6, 2.5),
        ),
        [(9.2, 2.5, 1.6), (8.4, 8.0, 1.1), (1.9, 6.7, 1.5)],
    ),
}

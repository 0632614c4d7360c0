"""Ready-made scenes: one of each kind, and random ones."""

from dataclasses import replace

import numpy as np

from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.days import ordinary_day
from echo_localizer.sim.floor_plans import shaped_room
from echo_localizer.sim.floors import FLOORS
from echo_localizer.sim.furnished_scenes import FURNISHED_SCENES, random_furnished_scene
from echo_localizer.sim.rigs import random_tetrahedron, rounded
from echo_localizer.sim.route import Route, largest_loop
from echo_localizer.sim.scene import Scene
from echo_localizer.values import shown

_L_SHAPE = Room(((0, 0), (7.6, 0), (7.6, 3.4), (4.2, 3.4), (4.2, 6.5), (0, 6.5)), 2.7)
_SLANTED = Room(((0, 0), (6.3, -0.5), (7.2, 3.6), (3.1, 5.3), (-0.4, 4.0)), 2.9)

SCENES = {
    "office": Scene(),
    "ideal": Scene(ideal_speaker=True, scattering=0.0, furniture=0, snr_db=40),
    "cube": Scene(room=Room.box(4.2, 4.2, 4.2), speaker=(0.8, 2.9, 1.55)),
    "slanted": Scene(room=_SLANTED),
    "l_shape": Scene(room=_L_SHAPE, speaker=(1.4, 5.1, 1.1), loop_centre=(4.0, 1.7), loop_radii=(2.7, 1.0), speed=0.55),
    "corridor": Scene(room=Room.box(12.0, 1.9, 2.6), speaker=(3.7, 0.55, 1.65)),
    "hall": Scene(room=Room.box(13.0, 9.5, 4.8), speaker=(3.6, 6.9, 1.6), loop_radii=(3.6, 2.3), speed=0.9),
    "parked": Scene(parked_bursts=30),
    "kidnap": Scene(kidnaps=(30, 60)),
    "silence": Scene(silent=range(30, 45)),
    "blocked": Scene(blocked=(*range(15, 21), *range(35, 47), *range(70, 82))),
    "moved_speaker": Scene(moved_speaker=(1.1, 3.2, 1.45)),
    "drone": Scene(
        altitude=1.5, climb=0.45, tilt=0.3, loop_centre=(3.6, 2.0), loop_radii=(1.6, 1.2), snr_db=10, motor_whine=True
    ),
    "inaudible": Scene(sample_rate=96000, sweep=(20000.0, 38000.0, 0.01), air_loss=0.09, snr_db=25),
    "driving": Scene(moving=True, speed=0.8),
    "as_built": Scene(microphone_error=0.001, true_speed_of_sound=345.2),
    "late_trigger": Scene(trigger_latency=-0.021, trigger_jitter=0.002),
    "early_trigger": Scene(trigger_latency=0.026, trigger_jitter=0.002),
    "field": Scene(
        moving=True,
        microphone_error=0.001,
        true_speed_of_sound=344.3,
        trigger_latency=0.029,
        trigger_jitter=0.002,
        blocked=(*range(40, 44), *range(70, 76)),
        snr_db=15,
        motor_whine=True,
        speaker_axis=(0.7, -0.7, 0.0),
    ),
    **FURNISHED_SCENES,
}
SCENE_NAMES = (*SCENES, *FLOORS, "random", "random_furnished", "ordinary_day")


def named_scene(name: str, seed: int, bursts: int) -> Scene:
    """Any of SCENE_NAMES."""
    if name not in SCENE_NAMES:
        raise InputError(f"scene is {shown(name)}: it must be one of {', '.join(SCENE_NAMES)}")
    if scene := (SCENES | FLOORS).get(name):
        return replace(scene, seed=seed, bursts=bursts)
    if name == "ordinary_day":
        return ordinary_day(random_furnished_scene(seed, bursts))
    return random_scene(seed, bursts) if name == "random" else random_furnished_scene(seed, bursts)


def random_scene(seed: int, bursts: int = 100) -> Scene:
    """Any bare room, array, sweep, path and loudspeaker spot. The trigger is exact and the robot stops to listen."""
    if seed < 0:
        raise InputError(f"the seed is {seed}: give 0 or more")
    rng = np.random.default_rng(seed)
    room = _random_room(rng)
    centre, radii = largest_loop(room)
    sample_rate = int(rng.choice([44100, 48000, 48000, 96000]))
    band = [rng.uniform(1500, 5000), rng.uniform(14000, 24000 if sample_rate > 48000 else 20000)]
    start, end = np.round(band if rng.random() < 0.8 else band[::-1], -2)
    flying = rng.random() < 0.2
    scene = Scene(
        seed=seed,
        bursts=bursts,
        room=room,
        absorption=rng.uniform(0.15, 0.35),
        scattering=rng.uniform(0.08, 0.2),
        furniture=int(rng.integers(0, 9)),
        speaker=(*centre, room.height / 2),
        speaker_axis=(0.0, 0.0, 1.0) if rng.random() < 0.7 else rounded(rng.standard_normal(3)),
        sweep=(float(start), float(end), float(rng.choice([0.005, 0.01, 0.01, 0.02]))),
        sample_rate=sample_rate,
        microphones=random_tetrahedron(rng),
        snr_db=rng.uniform(17, 30),
        loop_centre=centre,
        loop_radii=(radii[0] * rng.uniform(0.6, 1), radii[1] * rng.uniform(0.6, 1)),
        altitude=rng.uniform(0.8, 1.3) if flying else rng.uniform(0.15, 0.45),
        climb=0.3 * flying,
        tilt=0.25 * flying,
        speed=rng.uniform(0.25, 0.8),
    )
    # Every phase of the route is avoided, since the one taken is drawn later.
    ways = np.vstack([Route(scene, rng).microphone_tracks[::4].mean(1) for _ in range(3)])
    spots = rng.uniform(*room.bounds, (500, 3))
    room_to_spare = np.minimum(room.clearance(spots) - 0.3, np.linalg.norm(spots[:, None] - ways, axis=2).min(1) - 0.6)
    return replace(scene, speaker=rounded(spots[np.minimum(room_to_spare, 0).argmax()]))


def _random_room(rng: np.random.Generator) -> Room:
    kind = rng.choice(["box", "small", "corridor", "hall", "slanted", "l_shape"], p=[0.3, 0.15, 0.15, 0.1, 0.2, 0.1])
    smallest, largest = {
        "small": ([2.6, 2.2, 2.3], [3.8, 3.2, 2.8]),
        "corridor": ([7.0, 1.6, 2.3], [15.0, 2.5, 3.2]),
        "hall": ([9.0, 7.0, 3.2], [15.0, 10.0, 5.5]),
    }.get(kind, ([4.8, 4.0, 2.4], [9.0, 7.0, 3.5]))
    return shaped_room(kind, rounded(rng.uniform(smallest, largest)), 0.6, (0.55, 0.75), rng)

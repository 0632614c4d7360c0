"""Puts a scene's furniture and small objects where they are in nobody's way."""

from collections.abc import Sequence

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.sim.chance import Chance
from echo_localizer.sim.furnished.boxes import Box, Solids
from echo_localizer.sim.furnished.furniture import arrange
from echo_localizer.sim.furnished.interior import Interior
from echo_localizer.sim.route import Route
from echo_localizer.sim.scene import Scene


def furnish(scene: Scene, route: Route, microphones: Array, speakers: Array) -> Interior:
    lane = route.lane()

    def with_more(boxes: Sequence[Box], names: Sequence[str], rng: np.random.Generator) -> list[Box]:
        return arrange(names, scene.room, boxes, lane, speakers, rng)

    heavy = [name for name in scene.pieces if name != "chair"]
    given = [*scene.boxes, *(box for wall in scene.partitions for box in wall.boxes(scene.room))]
    boxes = with_more(given, heavy, Chance.PIECES.rng(scene))
    # One after another, so that a larger share repeats the changes of a smaller one.
    placed, rng = boxes[len(given) :], Chance.REFURNISHING.rng(scene)
    for number in rng.permutation(len(placed))[: round(scene.refurnished * len(placed))]:
        boxes.remove(placed[number])
        boxes = with_more(boxes, [rng.choice(heavy)], rng)
    boxes = with_more(boxes, ["chair"] * (len(scene.pieces) - len(heavy)), Chance.CHAIRS.rng(scene))
    solids = Solids.of(boxes)
    if solids.clearance(speakers).min() <= 0:
        raise InputError("the loudspeaker is inside furniture or an inner wall: move it")
    if solids.clearance(route.microphone_tracks.reshape(-1, 3)).min() <= 0:
        raise InputError("the robot's microphones run into one of the scene's boxes: move that, or change the loop")
    if Solids.of(scene.body).clearance(microphones).min() <= 0:
        raise InputError("a microphone is inside the robot's body: raise it, or lower the body")
    return Interior(scene, boxes, Chance.WALLS.rng(scene))


def scatter_clutter(scene: Scene, route: Route, speakers: Array, rng: np.random.Generator) -> Array:
    """Objects stand out of the way of the robot and the loudspeaker; a crowded room gets fewer."""
    room = scene.room
    low, high = room.bounds
    spots = rng.uniform(low, np.minimum(high, [np.inf, np.inf, 1.7]), (30 * scene.furniture, 3))
    taken = np.vstack([route.microphone_tracks[::3].mean(1), speakers])
    free = np.linalg.norm(spots[:, None] - taken, axis=2).min(1) > 0.6
    return spots[free & (room.clearance(spots) > 0.15)][: scene.furniture]

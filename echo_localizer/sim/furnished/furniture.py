"""Kinds of furniture, and where they come to stand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.furnished.boxes import BURIED, Box, Solids

_TRIES = 40
_ELBOW_ROOM = 0.3  # metres between furniture and the robot's centre or the loudspeaker
_ASKEW = 0.015  # radians; nothing is pushed quite square against a wall
_PARTITION, _DOOR_WIDTH, _DOOR_HEIGHT = 0.11, 0.9, 2.03


@dataclass(frozen=True)
class _Kind:
    width: float
    depth: float
    heights: tuple[float, float]  # of its underside and its top
    material: str
    at_wall: bool = True


_KINDS = {
    "wardrobe": _Kind(1.1, 0.55, (0.0, 2.0), "wood"),
    "bookcase": _Kind(0.9, 0.3, (0.0, 1.85), "books"),
    "dresser": _Kind(1.3, 0.45, (0.0, 0.85), "wood"),
    "sofa": _Kind(2.0, 0.8, (0.0, 0.75), "cloth"),
    "curtain": _Kind(1.6, 0.1, (0.0, 2.25), "cloth"),
    "screen": _Kind(1.25, 0.06, (1.0, 1.75), "glass"),
    "desk": _Kind(1.4, 0.7, (0.72, 0.75), "wood"),
    "table": _Kind(1.1, 0.7, (0.7, 0.74), "wood", at_wall=False),
    "carton": _Kind(0.6, 0.45, (0.0, 0.55), "wood", at_wall=False),
    "chair": _Kind(0.48, 0.46, (0.4, 0.85), "cloth", at_wall=False),
}


def check_kinds(names: Sequence[str]) -> None:
    for name in names:
        if name not in _KINDS:
            raise InputError(f"{name!r} is not a piece of furniture: choose from {', '.join(_KINDS)}")


def arrange(
    names: Sequence[str], room: Room, standing: Sequence[Box], lane: Array, speakers: Array, rng: np.random.Generator
) -> list[Box]:
    """What is `standing`, and each named piece that finds a place clear of the robot's lane and the loudspeaker."""
    boxes = list(standing)
    grid = np.stack(np.meshgrid(np.linspace(-1, 1, 9), np.linspace(-1, 1, 5), 0.0), -1).reshape(-1, 3)
    for name in names:
        others = Solids.of(boxes)
        for _ in range(_TRIES):
            box = _somewhere(name, room, rng)
            solid = Solids.of([box])
            if min(solid.clearance(lane, from_above=True).min(), solid.clearance(speakers).min()) < _ELBOW_ROOM:
                continue
            footprint = solid.centres + (grid * solid.halves) @ solid.axes[0]
            if others.clearance(footprint, from_above=True).min() > 0.08 and room.clearance(footprint).min() > 0:
                boxes.append(box)
                break
    return boxes


def piece(name: str, x: float, y: float, yaw: float = 0.0) -> Box:
    kind = _KINDS[name]
    bottom, top = kind.heights
    return Box((float(x), float(y), (bottom + top) / 2), (kind.width, kind.depth, top - bottom), kind.material, yaw)


def along_wall(room: Room, margin: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """The x, y of a spot on a wall, `margin` from its ends if it is long enough, and the way into the room."""
    edges = np.roll(room.outline, -1, axis=0) - room.outline
    lengths = np.linalg.norm(edges, axis=1)
    wall = rng.choice(len(edges), p=lengths / lengths.sum())
    along = edges[wall] / lengths[wall]
    shift = rng.uniform(-1, 1) * max(lengths[wall] / 2 - margin, 0)
    return room.outline[wall] + edges[wall] / 2 + shift * along, np.array([-along[1], along[0]])


def inner_wall(room: Room, x: float, doorways: Sequence[float], axis: int = 0) -> tuple[Box, ...]:
    """A wall across the room at `x`, with a doorway centred on each given y. With `axis` 1, x and y change places."""

    def part(start: float, end: float, bottom: float, thickness: float) -> Box:
        (a, b), (wide, deep) = (x, (start + end) / 2), (thickness, end - start)
        level = ((b, a), (deep, wide)) if axis else ((a, b), (wide, deep))
        return Box((*level[0], (room.height + bottom) / 2), (*level[1], room.height - bottom), "plaster")

    low, high = room.bounds[0][1 - axis] - BURIED, room.bounds[1][1 - axis] + BURIED
    jambs = [low, *(y + side * _DOOR_WIDTH / 2 for y in sorted(doorways) for side in (-1, 1)), high]
    parts = [part(start, end, 0.0, _PARTITION) for start, end in zip(jambs[::2], jambs[1::2], strict=True)]
    # The lintel runs on inside the other parts: a seam would have soft edges, and let sound through.
    return (*parts, part(low, high, _DOOR_HEIGHT, _PARTITION - 0.002))


def _somewhere(name: str, room: Room, rng: np.random.Generator) -> Box:
    kind = _KINDS[name]
    if not kind.at_wall:
        x, y, _ = rng.uniform(*room.bounds)
        return piece(name, x, y, rng.uniform(0, np.pi))
    spot, inward = along_wall(room, kind.width / 2, rng)
    x, y = spot + (kind.depth / 2 + 0.03) * inward
    return piece(name, x, y, float(np.arctan2(-inward[0], inward[1])) + _ASKEW * rng.standard_normal())

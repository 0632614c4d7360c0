"""Random rooms that are not boxes."""

import numpy as np

from echo_localizer.geometry.room import Room
from echo_localizer.sim.scene import Point


def shaped_room(kind: str, size: Point, slant: float, arms: tuple[float, float], rng: np.random.Generator) -> Room:
    """`slanted` moves each corner by up to `slant`, `l_shape` keeps a share within `arms` each way; else a box."""
    x, y, z = size
    corners = np.array(Room.box(x, y, z).corners)
    if kind == "slanted":
        corners += rng.uniform(-slant, slant, (4, 2))
    elif kind == "l_shape":
        inner_x, inner_y = rng.uniform(*arms, 2) * [x, y]
        corners = np.array([[0, 0], [x, 0], [x, inner_y], [inner_x, inner_y], [inner_x, y], [0, y]])
    return Room(tuple((float(a), float(b)) for a, b in corners), z)

"""The convex space within some walls: all that a map tells of a room's shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog

from echo_localizer.arrays import Array

_OPEN_SIDE = 2.0  # metres to which the space reaches from `inside` where no wall closes it


@dataclass(frozen=True)
class Enclosure:
    """The points with normal . x < offset for every wall. `inside` is one of them."""

    normals: Array
    offsets: Array
    inside: Array

    def planes(self) -> tuple[Array, Array]:
        return self.normals, self.offsets

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest x, y, z."""
        distances = self.offsets - self.normals @ self.inside
        reaches = []
        for direction in np.vstack([-np.eye(3), np.eye(3)]):
            # Nearly parallel walls do meet, but far beyond anything that was heard.
            limits = (-4 * distances.max(), 4 * distances.max())
            reach = -linprog(-direction, self.normals, distances, bounds=limits, method="highs").fun
            reaches.append(reach if reach < 0.99 * limits[1] else _OPEN_SIDE)
        return self.inside - reaches[:3], self.inside + reaches[3:]

    def clearance(self, points: Array) -> Array:
        """How far each point (..., 3) is from the nearest wall; negative outside."""
        return (self.offsets - points @ self.normals.T).min(-1)

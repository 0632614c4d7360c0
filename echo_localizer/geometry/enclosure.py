"""The convex space within some walls: all that a map tells of a room's shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog

from echo_localizer.aliases import Array

_OPEN_SIDE = 0.5  # metres to which the space reaches from `inside` where a wall is missing, and may be anywhere


@dataclass(frozen=True)
class Enclosure:
    """The points with normal . x < offset for every wall. `inside` is one of them. The normals span the space."""

    normals: Array
    offsets: Array
    inside: Array

    def planes(self) -> tuple[Array, Array]:
        return self.normals, self.offsets

    @cached_property
    def open_sides(self) -> Array:
        """The directions, opposite to a wall, in which no wall is known."""
        distances = self.offsets - self.normals @ self.inside
        # Nearly parallel walls do meet, but far beyond anything that was heard.
        far = 4 * distances.max()
        return -self.normals[_reaches(-self.normals, self.normals, distances, far) > 0.9 * far]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest x, y, z."""
        reaches = _reaches(np.vstack([-np.eye(3), np.eye(3)]), *self._closed(), None)
        return self.inside - reaches[:3], self.inside + reaches[3:]

    def clearance(self, points: Array) -> Array:
        """How far each point (..., 3) is from the nearest wall or open side; negative outside."""
        normals, distances = self._closed()
        return (distances - (points - self.inside) @ normals.T).min(-1)

    def _closed(self) -> tuple[Array, Array]:
        """The normals of the walls and the open sides, and their distances from `inside`."""
        distances = np.r_[self.offsets - self.normals @ self.inside, np.full(len(self.open_sides), _OPEN_SIDE)]
        return np.vstack([self.normals, self.open_sides]), distances


def _reaches(directions: Array, normals: Array, distances: Array, limit: float | None) -> Array:
    """How far one can go in each direction within the planes, and within `limit` along each axis."""
    box = (-limit, limit) if limit else (None, None)
    return np.array([-linprog(-way, normals, distances, bounds=box, method="highs").fun for way in directions])

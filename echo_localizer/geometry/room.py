"""A room with upright walls, a level floor at z = 0 and a level ceiling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError

_SMALLEST, _LARGEST = 0.5, 100.0  # metres across
_MOST_CORNERS = 64


@dataclass(frozen=True)
class Room:
    """`corners` are x, y round the floor plan, in either direction."""

    corners: tuple[tuple[float, float], ...]
    height: float

    def __post_init__(self) -> None:
        if not 3 <= len(self.corners) <= _MOST_CORNERS or any(len(corner) != 2 for corner in self.corners):
            raise InputError(f"a floor plan needs 3 to {_MOST_CORNERS} corners, each an x and a y")
        size = np.r_[np.ptp(self.corners, axis=0), self.height]
        if not np.all((size >= _SMALLEST) & (size <= _LARGEST)):
            measures = " x ".join(f"{length:g}" for length in size)
            raise InputError(f"the room measures {measures}: give metres, from {_SMALLEST:g} to {_LARGEST:g} each way")
        starts, edges = self._edges()
        if np.linalg.norm(edges, axis=1).min() < 1e-6:
            raise InputError("the floor plan repeats a corner: list each corner once")
        ends = starts + edges
        straddles = _cross(edges[:, None], starts - starts[:, None]) * _cross(edges[:, None], ends - starts[:, None])
        if np.any((straddles < -1e-12) & (straddles.T < -1e-12)) or self.volume < 1e-6:
            raise InputError("the floor plan's walls cross: list the corners in their order round the room")

    @staticmethod
    def box(x: float, y: float, z: float) -> Room:
        """From the origin to the corner x, y, z."""
        if not min(x, y, z) > 0:
            raise InputError(f"the box measures {x:g} x {y:g} x {z:g}: give three lengths above zero, in metres")
        return Room(((0.0, 0.0), (x, 0.0), (x, y), (0.0, y)), z)

    @property
    def outline(self) -> Array:
        """The corners, anticlockwise."""
        corners = np.array(self.corners, float)
        return corners if _cross(corners, np.roll(corners, -1, axis=0)).sum() > 0 else corners[::-1]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest x, y, z."""
        return np.r_[self.outline.min(0), 0.0], np.r_[self.outline.max(0), self.height]

    @property
    def volume(self) -> float:
        return float(_cross(*self._edges()).sum() / 2 * self.height)

    @property
    def surface(self) -> float:
        return float(np.linalg.norm(self._edges()[1], axis=1).sum() * self.height + 2 * self.volume / self.height)

    def planes(self) -> tuple[Array, Array]:
        """Outward unit normals and offsets: the walls, the floor, the ceiling. Walls in one plane count once."""
        starts, edges = self._edges()
        normals = edges[:, ::-1] * [1, -1] / np.linalg.norm(edges, axis=1)[:, None]
        rows = np.column_stack([normals, np.zeros(len(edges)), (normals * starts).sum(1)])
        rows = np.vstack([rows, [0, 0, -1, 0], [0, 0, 1, self.height]])
        repeated = np.tril(np.abs(rows[:, None] - rows).max(2) < 1e-9, -1).any(1)
        return rows[~repeated, :3], rows[~repeated, 3]

    def clearance(self, points: Array) -> Array:
        """How far each point (..., 3) is from the nearest surface; negative outside the room."""
        starts, edges = self._edges()
        offsets = points[..., None, :2] - starts
        along = np.clip((offsets * edges).sum(-1) / (edges**2).sum(-1), 0, 1)
        distance = np.linalg.norm(offsets - along[..., None] * edges, axis=-1).min(-1)
        following = np.roll(offsets, -1, axis=-2)
        winding = np.arctan2(_cross(offsets, following), (offsets * following).sum(-1)).sum(-1)
        to_level = np.minimum(points[..., 2], self.height - points[..., 2])
        return np.minimum(np.where(winding > np.pi, distance, -distance), to_level)

    def _edges(self) -> tuple[Array, Array]:
        starts = self.outline
        return starts, np.roll(starts, -1, axis=0) - starts


def mirror_points(speaker: Array, normals: Array, offsets: Array) -> Array:
    """The loudspeaker's reflection in each plane normal . x = offset, in any dimension."""
    return speaker - 2 * (normals @ speaker - offsets)[:, None] * normals


def _cross(first: Array, second: Array) -> Array:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]

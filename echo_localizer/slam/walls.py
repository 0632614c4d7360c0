"""Which sources are first-order images, and the walls that they imply."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.arrays import Array
from echo_localizer.room_map import Wall

_NEAREST_IMAGE = 0.15  # metres from the loudspeaker; anything nearer is its own ringing
_APART = 0.5  # nearer sources follow the loudspeaker into any mirror, and so prove nothing
_BESIDE = 0.35
_SLACK = 0.06
_SQUARE = np.radians(4)
_AIMED_AT = 0.25  # log amplitude by which an image outdoes the others when the loudspeaker faces its wall
_UNRESOLVED, _PUSHED = 0.08, 0.025  # radians
_HIGHEST_ORDER = 4


def wall_between(speaker: Array, image: Array) -> Wall:
    normal = (image - speaker) / np.linalg.norm(image - speaker)
    return Wall(normal, float(normal @ (speaker + image) / 2))


def walls_of(speaker: Array, images: list[Array]) -> list[Wall]:
    """One for each first-order image.

    With the loudspeaker near the floor, a far image and its reflection there overlap in the echogram, and push each
    other aside by up to a degree. A wall that is that near to upright is taken to be upright.
    """
    offsets = [image - speaker for image in images]
    for far in offsets:
        for near in offsets:
            reach, beside = np.linalg.norm(far), np.linalg.norm(near)
            is_level = abs(near[2]) > 0.9 * beside
            if is_level and beside < _UNRESOLVED * reach and abs(far @ near) < _PUSHED * reach * beside:
                far -= near * (far @ near) / beside**2
    return [wall_between(speaker, speaker + offset) for offset in offsets]


def outer_walls(walls: list[Wall], speaker: Array, visited: Array) -> list[Wall]:
    """Those that the whole room lies in front of. Round an inner corner, it goes on behind a wall's plane."""
    feet = np.array([(speaker + wall.mirror(speaker)) / 2 for wall in walls]).reshape(-1, 3)
    inside = np.vstack([feet, visited])
    return [wall for wall in walls if (inside @ wall.normal < wall.offset + _SLACK).all()]


@dataclass(frozen=True)
class Constellation:
    """The sources, one a row, with what is known of each."""

    positions: Array
    errors: Array  # how far each may be off
    loudness: Array
    is_steady: Array  # enough to stand for a wall
    is_constant: Array  # heard from nearly everywhere
    speaker: int
    visited: Array  # where the robot has been

    def orders(self) -> list[int | None]:
        """How many reflections each source stands for, where that can be told. Those with one stand for the walls."""
        orders = np.full(len(self.positions), -1)
        orders[self.speaker] = 0
        walls = self._walls().values()
        for order in range(1, _HIGHEST_ORDER + 1):
            parents = np.flatnonzero(orders == order - 1)
            for wall in walls:
                found = self._mirrored(wall, parents)
                orders[found[(found >= 0) & (orders[found] < 0)]] = order
        return [order if order >= 0 else None for order in orders.tolist()]

    def _walls(self) -> dict[int, Wall]:
        origin = self.positions[self.speaker]
        distances = np.linalg.norm(self.positions - origin, axis=1)
        walls: dict[int, Wall] = {}
        for row in np.argsort(distances).tolist():
            if self.is_steady[row] and distances[row] > _NEAREST_IMAGE:
                wall = wall_between(origin, self.positions[row])
                if not any(self._has_parent_in(other, row) for other in walls.values()) and self._is_mirror(wall):
                    walls[row] = wall
        # In an obtuse corner, an image's image can be nearer than the last wall's own image.
        walls = {row: own for row, own in walls.items() if not any(self._has_parent_in(w, row) for w in walls.values())}
        kept: dict[int, Wall] = {}
        for row, own in walls.items():
            if not any(self._has_unheard_parent_in(other, row, own) for other in kept.values()):
                kept[row] = own
        # A loud source right beside the loudspeaker means a wall there, even if it is too blurred to be placed.
        is_beside = (distances > 0) & (distances < _BESIDE) & (self.loudness > self.loudness[self.speaker] - 1.2)
        towards = (self.positions - origin)[is_beside & self.is_constant] / distances[
            is_beside & self.is_constant, None
        ]
        kept = {row: own for row, own in kept.items() if distances[row] < _BESIDE or (towards @ own.normal < 0.8).all()}
        return {
            row: own
            for row, own in kept.items()
            if not (self._may_hide_a_wall(row, kept) or self._may_be_under_the_floor(own, kept))
        }

    def _is_mirror(self, wall: Wall) -> bool:
        """A wall mirrors the other images too; a chair does not."""
        is_inside = self.positions @ wall.normal < wall.offset - _NEAREST_IMAGE / 2
        is_apart = np.linalg.norm(self.positions - self.positions[self.speaker], axis=1) > _APART
        return bool((self._mirrored(wall, np.flatnonzero(is_inside & is_apart)) >= 0).sum() >= 2)

    def _has_parent_in(self, wall: Wall, row: int) -> bool:
        """Whether a source is another image's reflection in this wall."""
        is_behind = self.positions[row] @ wall.normal > wall.offset
        return bool(is_behind and self._mirrored(wall, np.array([row]))[0] not in (-1, row, self.speaker))

    def _has_unheard_parent_in(self, wall: Wall, row: int, own: Wall) -> bool:
        """Whether a source is likely the reflection in this wall of an image that was never heard."""
        position, visited = self.positions[row], self.visited
        if position @ wall.normal < wall.offset or (visited @ wall.normal > wall.offset).any():
            return False
        offset = wall.mirror(position) - self.positions[self.speaker]
        length = np.linalg.norm(offset)
        cosine, slack = abs(offset @ wall.normal) / length, _SQUARE + 2 * self.errors[row] / length
        if cosine < np.sin(slack) or cosine > np.cos(slack):
            return True  # else it would be chance that the unheard wall came out square to this one
        rays = position - visited
        bounces = visited + rays * ((own.offset - visited @ own.normal) / (rays @ own.normal))[:, None]
        return bool(len(visited) and (bounces @ wall.normal > wall.offset).mean() > 0.5)

    def _may_hide_a_wall(self, row: int, walls: dict[int, Wall]) -> bool:
        """Whether a source could be another wall's image, mirrored in a wall whose own image is not heard.

        That happens round a corner, and behind a loudspeaker that faces the other wall.
        """
        own = walls[row]
        cosines = {other: own.normal @ wall.normal for other, wall in walls.items()}
        firsts = [other for other, cos in cosines.items() if abs(cos) > np.sin(_SQUARE) and cos < np.cos(_SQUARE)]
        hidden = {other: wall_between(self.positions[other], self.positions[row]) for other in firsts}
        hidden = {other: wall for other, wall in hidden.items() if (self.visited @ wall.normal < wall.offset).all()}
        for other, wall in hidden.items():
            rest = np.array([each for each in walls if each not in (row, other)], int)
            found = self._mirrored(wall, rest)
            if ((found >= 0) & (found != rest)).sum() >= 2:
                return True  # the hidden wall mirrors the other walls' images
        if (self._mirrored(own, np.array(firsts, int)) >= 0).any():
            return False
        usual = np.median(self.loudness[list(walls)])
        return any(not self.is_constant[row] or self.loudness[other] > usual + _AIMED_AT for other in hidden)

    def _may_be_under_the_floor(self, own: Wall, walls: dict[int, Wall]) -> bool:
        """Heard from near the floor, a loudspeaker on it sounds like one in the middle of a room twice as high."""
        origin = self.positions[self.speaker]
        reach, heights = own.offset - origin @ own.normal, (origin - self.visited) @ own.normal
        opposite = [wall for wall in walls.values() if own.normal @ wall.normal < -np.cos(_SQUARE)]
        is_midway = any(abs(wall.offset - origin @ wall.normal - reach) < _BESIDE for wall in opposite)
        return bool(is_midway and len(heights) and heights.mean() > 0 and (np.abs(heights - 0.25) < 0.35).all())

    def _mirrored(self, wall: Wall, rows: Array) -> Array:
        """The row of the source at each one's reflection, or -1."""
        gaps = cdist(wall.mirror(self.positions[rows]), self.positions)
        found = gaps.argmin(1)
        return np.where(gaps.min(1) < _SLACK + 3 * np.hypot(self.errors[found], self.errors[rows]), found, -1)

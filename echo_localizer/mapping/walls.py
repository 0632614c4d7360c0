"""Which sources are first-order images, and the walls that they imply.

Most sources are images of images, and many of their parents are hidden. So a source stands for a wall only if that
wall mirrors other sources too, and no other wall could have made it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import BLEND, LEAN
from echo_localizer.room_map import Wall

_NEAREST_IMAGE = 0.1  # metres from the loudspeaker; anything nearer is its own ringing
_APART = 0.6  # nearer sources follow the loudspeaker into any mirror, and so prove nothing
_SLACK, _OUT_OF_SQUARE = 0.03, 0.012  # metres, and share of the distance, by which a reflection may miss its source
_SQUARE = np.radians(3)
_ONE_WAY, _AS_CLEAR = np.radians(12), 0.45
_VAGUEST = 0.04  # metres; the wall of a vaguer image could be 10 cm off
_AIMED_AT = 0.5  # log power
_DECK = 0.4  # metres from the array to a robot's edge
_STACKED_PAIRS = 5
_HIGHEST_ORDER = 4


def wall_between(speaker: Array, image: Array) -> Wall:
    normal = (image - speaker) / np.linalg.norm(image - speaker)
    return Wall(normal, float(normal @ (speaker + image) / 2))


def plumb(offset: Array, up: Array, is_folded: bool) -> Array:
    """An image's offset from the loudspeaker, made level or vertical if it is off by more than a builder leaves it.

    A flat array hardly tells the height of a far image. Beside a surface, one merges with its own reflection there.
    """
    vertical = up * (offset @ up)
    for part in (vertical, offset - vertical):
        if is_folded or _OUT_OF_SQUARE < np.linalg.norm(part) / np.linalg.norm(offset) < _SQUARE:
            return offset - part
    return offset


def plumb_line(positions: Array, up: Array) -> Array:
    """Which way is up, from a rough idea: the floor and the ceiling stack each source's images straight above it."""
    offsets = (positions[:, None] - positions).reshape(-1, 3)
    lengths = np.linalg.norm(offsets, axis=1)
    is_stacked = (lengths > 2 * _APART) & (offsets @ up > np.cos(4 * LEAN) * lengths)
    if is_stacked.sum() < _STACKED_PAIRS:
        return up
    found = np.median(offsets[is_stacked] / lengths[is_stacked, None], axis=0)
    found /= np.linalg.norm(found)
    return up if found @ up > np.cos(2 * _OUT_OF_SQUARE) else found


def sunk(offsets: Array, errors: Array, clarities: Array, up: Array) -> float:
    """How far the loudspeaker is below the source that passes for it, from which the others have these offsets.

    Its sound may reach the robot only over the edge of a desk. Its images in upright walls still show its height.
    """
    heights = offsets @ up
    away = np.linalg.norm(offsets - np.outer(heights, up), axis=1)
    is_level = (away > 2 * _APART) & (np.abs(heights) < _APART) & (errors < 2 * _VAGUEST)
    heights, slack = heights[is_level], (_SLACK + _OUT_OF_SQUARE * away + errors)[is_level]
    weights, is_off = clarities[is_level] / slack, np.abs(heights) > slack
    if is_off.sum() < 2 or weights @ is_off < 2 * (weights @ ~is_off):
        return 0.0
    return -float(np.average(heights[is_off], weights=weights[is_off]))


@dataclass(frozen=True)
class Constellation:
    """The sources, one a row, with the loudspeaker at the origin."""

    positions: Array
    errors: Array  # how far each may be off
    clarities: Array  # how loud and how often each is heard
    levels: Array  # the log of each one's power at a metre
    visited: Array  # where the array has been
    up: Array  # as the robot mostly has it
    height: float  # of the array over the base frame, which is not under the floor
    is_grounded: bool
    is_folded: bool  # a flat array hears what is below it as if above

    @cached_property
    def speaker_error(self) -> float:
        """Beside a surface, the loudspeaker blends with its image there."""
        return 3 * BLEND * ((np.linalg.norm(self.positions, axis=1) < _APART / 2).sum() > 1)

    def orders(self) -> list[int | None]:
        """How many reflections each source stands for, where that can be told. Those with one stand for the walls."""
        distances = np.linalg.norm(self.positions, axis=1)
        orders, walls = np.where(distances == 0, 0, -1), self._walls(distances)
        for order in range(1, _HIGHEST_ORDER + 1):
            parents = np.flatnonzero(orders == order - 1)
            for wall in walls.values():
                found = self._mirrored(wall, parents)
                orders[found[(found >= 0) & (orders[found] < 0)]] = order
        return [order if order >= 0 else None for order in orders.tolist()]

    def _walls(self, distances: Array) -> dict[int, Wall]:
        # One way, there is one wall: the nearest that is about as clear as any. Side lobes and furniture are less so.
        directions = self.positions / (distances[:, None] + 1e-9)
        clearest = (self.clarities * (directions @ directions.T > np.cos(_ONE_WAY)) * (distances > _NEAREST_IMAGE)).max(
            1
        )
        mirrors: dict[int, Wall] = {}
        for row in np.argsort(
            distances - _APART / 4 * self.clarities / (clearest + 1e-9)
        ).tolist():  # of twins, the clearer
            is_taken = any(wall.normal @ directions[row] > np.cos(_ONE_WAY) for wall in mirrors.values())
            if distances[row] > _NEAREST_IMAGE and not is_taken:
                wall = wall_between(np.zeros(3), self.positions[row])
                needed = self._witnesses_needed(wall, self.clarities[row] > _AS_CLEAR * clearest[row])
                if len(self._witnesses(wall)) >= needed and not self._has_parent(row, mirrors):
                    mirrors[row] = wall
        # In an obtuse corner, an image's image can be nearer than the last wall's own image.
        mirrors = {row: wall for row, wall in mirrors.items() if not self._has_parent(row, mirrors)}
        walls: dict[int, Wall] = {}
        for row, wall in mirrors.items():
            if not (self._may_have_hidden_parent(row, walls, mirrors) or self._may_hide_a_wall(row, mirrors)):
                walls[row] = wall
        return {
            row: wall
            for row, wall in walls.items()
            if self.errors[row] < _VAGUEST
            and self._may_stand(wall, walls)
            and not self._is_behind_the_speaker(wall, distances)
        }

    def _witnesses(self, wall: Wall) -> Array:
        """The sources that it mirrors onto sources. A wall has some; a chair has none."""
        is_inside = self.positions @ wall.normal < wall.offset - _NEAREST_IMAGE / 2
        rows = np.flatnonzero(is_inside & (np.linalg.norm(self.positions, axis=1) > _APART))
        return rows[self._mirrored(wall, rows) >= 0]

    def _witnesses_needed(self, wall: Wall, is_clear: bool) -> float:
        """Most walls are upright or level, and have a clear image. A near image does not show a wall's slant."""
        if is_clear and wall.offset > _APART and wall.normal @ self.up > np.cos(_SQUARE / 2):
            return 0  # nothing but a ceiling is straight above
        if _is_square(wall.normal @ self.up, 2 * _SQUARE):
            return 2 if is_clear else 6
        return 4 if is_clear and 2 * wall.offset > _APART else np.inf

    def _has_parent(self, row: int, walls: dict[int, Wall]) -> bool:
        """Whether a source is another image's reflection in one of these walls."""
        position = self.positions[row]
        return any(
            other != row
            and position @ wall.normal > wall.offset
            and (parent := self._mirrored(wall, np.array([row]))[0]) not in (-1, row)
            and self.positions[parent].any()
            for other, wall in walls.items()
        )

    def _may_have_hidden_parent(self, row: int, walls: dict[int, Wall], mirrors: dict[int, Wall]) -> bool:
        """Whether a source is likely the reflection, in one of these walls, of an image that was never heard."""
        position = self.positions[row]
        opposite = wall_between(position, -position)
        for other, wall in walls.items():
            # Two bounces between facing walls shift the loudspeaker as far one way as the other.
            is_facing = (
                wall.normal @ opposite.normal > np.cos(_SQUARE) and -position @ wall.normal > 2 * wall.offset + _APART
            )
            # The wall behind a loudspeaker is heard by way of the one that it faces, more than by itself.
            is_behind_it = wall.normal @ opposite.normal > np.cos(_SQUARE) and self._is_aimed_at(other, mirrors)
            if is_behind_it and self._mirrored(wall_between(np.zeros(3), position), np.array([other]))[0] < 0:
                return True
            if (
                is_facing
                and self._mirrored(opposite, np.array([row]))[0] >= 0 > self._mirrored(wall, np.array([row]))[0]
            ):
                return True
            if position @ wall.normal > wall.offset and (self.visited @ wall.normal < wall.offset).all():
                parent = wall.mirror(position)
                length = np.linalg.norm(parent) + 1e-9
                # Else it would be chance that the unheard wall came out square to this one.
                if _is_square(parent @ wall.normal / length, _SQUARE + 2 * self.errors[row] / length):
                    return True
        return False

    def _is_aimed_at(self, row: int, mirrors: dict[int, Wall]) -> bool:
        """Whether the loudspeaker sends more sound to this wall than to most."""
        return bool(self.levels[row] > np.median(self.levels[list(mirrors)]) + _AIMED_AT)

    def _may_hide_a_wall(self, row: int, walls: dict[int, Wall]) -> bool:
        """Whether a source could be another wall's image, mirrored in a wall whose own image is not heard."""
        position, own = self.positions[row], walls[row]
        for other, wall in walls.items():
            if other == row or np.linalg.norm(self.positions[other]) > np.linalg.norm(position):
                continue
            hidden = wall_between(self.positions[other], position)
            if hidden.offset < 0 or (self.visited @ hidden.normal > hidden.offset).any():
                continue
            theirs, mine = (set(self._witnesses(each).tolist()) - {other} for each in (hidden, own))
            if len(theirs) > len(mine) or (
                len(theirs) == len(mine)
                and not _is_square(own.normal @ wall.normal)
                and _is_square(hidden.normal @ wall.normal)
            ):
                return True
        return False

    def _is_behind_the_speaker(self, wall: Wall, distances: Array) -> bool:
        """A clear source right beside the loudspeaker means a surface there, even if it is too blurred to be placed."""
        heights = self.positions @ wall.normal
        is_beside = (distances > _SLACK) & (distances < min(_APART / 2, wall.offset)) & (heights > distances / 2)
        # The robot hears the loudspeaker and this wall, and so is not always beyond a surface that would hide the wall.
        is_beside &= heights / 2 > (self.visited @ wall.normal).min() if len(self.visited) else True
        # If it were so, the images on this line would repeat at that spacing, and none would lie halfway.
        depths = -heights
        is_between = (depths > np.cos(_SQUARE) * distances) & (np.abs(depths - 3 * wall.offset) < wall.offset - _APART)
        is_clear = self.clarities > _AS_CLEAR / 3 * self.clarities[distances.argmin()]
        return bool((is_beside & is_clear).any() and not is_between.any())

    def _may_stand(self, wall: Wall, walls: dict[int, Wall]) -> bool:
        slope = wall.normal @ self.up
        if abs(slope) > np.sin(2 * _SQUARE):
            heights = wall.offset - self.visited @ wall.normal
            is_on_board = slope < 0 and len(heights) and np.ptp(heights) < _APART / 4 and self._may_be_the_deck(wall)
            is_underground = slope < 0 and self.is_grounded and heights.mean() > self.height + _APART
            return not (is_on_board or is_underground or self.is_folded)
        # Any upright plane mirrors what is straight above and below the loudspeaker, even one across a hidden corner.
        witnesses = self.positions[self._witnesses(wall)]
        is_aside = np.linalg.norm(witnesses - np.outer(witnesses @ self.up, self.up), axis=1) > _APART
        upright = [
            other for other in walls.values() if other is not wall and abs(other.normal @ self.up) < np.sin(2 * _SQUARE)
        ]
        return bool(is_aside.any()) or any(_is_square(other.normal @ wall.normal) for other in upright)

    def _may_be_the_deck(self, wall: Wall) -> bool:
        """The robot's own deck is a mirror too, but only for sound that comes down steeply."""
        centre = self.visited.mean(0)
        rays, height = wall.mirror(self.positions[self._witnesses(wall)]) - centre, wall.offset - centre @ wall.normal
        depths = rays @ wall.normal
        aside = np.linalg.norm(rays - np.outer(depths, wall.normal), axis=1)
        if not 0 < height < _APART or abs(height - self.height) < _SLACK:  # then it is the base frame's floor
            return False
        return bool(height < max(self.height, _APART / 2) or (aside * height < _DECK * depths).all())

    def _mirrored(self, wall: Wall, rows: Array) -> Array:
        """The row of the source at each one's reflection, or -1."""
        images = wall.mirror(self.positions[rows])
        # A flat array hardly tells heights.
        weights = np.eye(3) - 0.75 * self.is_folded * np.outer(self.up, self.up)
        gaps = cdist(images @ weights, self.positions @ weights)
        found = gaps.argmin(1)
        slack = (
            _SLACK
            + _OUT_OF_SQUARE * np.linalg.norm(images, axis=1)
            + 2 * np.hypot(self.errors[found], self.errors[rows])
        )
        return np.where(gaps.min(1) < slack + self.speaker_error, found, -1)


def _is_square(cosine: Array | float, slack: float = _SQUARE) -> bool:
    """Whether two directions are parallel or at right angles."""
    return bool(abs(cosine) < np.sin(slack) or abs(cosine) > np.cos(slack))

"""Which sources are first-order images, and the walls that they imply.

Most sources are images of images, and many of their parents are hidden. So a source stands for a wall only if that
wall mirrors other sources too, and no other wall could have made it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import BLEND
from echo_localizer.room_map import Wall

_NEAREST_IMAGE = 0.1  # metres from the loudspeaker; anything nearer is its own ringing
APART = 0.6  # nearer sources follow the loudspeaker into any mirror, and so prove nothing
_SLACK, OUT_OF_SQUARE = 0.03, 0.012  # metres, and share of the distance, by which a reflection may miss its source
SQUARE = np.radians(3)
_ONE_WAY, _AS_CLEAR = np.radians(12), 0.45
VAGUEST = 0.04  # metres; the wall of a vaguer image could be 10 cm off
_AIMED_AT = 0.5  # log power
_DECK = 0.4  # metres from the array to a robot's edge
_HIGHEST_ORDER = 4
_LEVELLED = 8.0  # metres; a flat array that has a farther image too high has its bearing wrong as well
_AT_ITS_BACK = 2.0  # metres to the image in a wall that a loudspeaker stands before


def wall_between(speaker: Array, image: Array) -> Wall:
    normal = (image - speaker) / np.linalg.norm(image - speaker)
    return Wall(normal, float(normal @ (speaker + image) / 2))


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
        return 3 * BLEND * ((np.linalg.norm(self.positions, axis=1) < APART / 2).sum() > 1)

    @cached_property
    def heights(self) -> Array:
        return self.positions @ self.up

    @cached_property
    def plan(self) -> Array:
        """The positions, brought to the loudspeaker's level."""
        return self.positions - np.outer(self.heights, self.up)

    def slack(self, distances: Array | float) -> Array:
        """By which each source may miss the place that a square room gives it, so far from another."""
        return _SLACK + OUT_OF_SQUARE * distances + 2 * self.errors

    def about(self, speaker: Array) -> "Constellation":
        """With the loudspeaker there. The source that passed for it goes along, and nearer ones have no say."""
        distances = np.linalg.norm(self.positions, axis=1)
        positions = self.positions - speaker
        if self.is_folded:  # it hardly tells the heights of what is near its own plane
            is_level = (np.abs(self.heights) < np.maximum(APART, np.sin(_ONE_WAY) * distances)) & (
                distances < _LEVELLED
            )
            positions -= np.outer(is_level * (positions @ self.up), self.up)
        return replace(
            self,
            positions=positions * (distances > 0)[:, None],
            clarities=self.clarities * ((distances == 0) | (distances >= np.linalg.norm(speaker))),
            visited=self.visited - speaker,
        )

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
        is_one_way = (directions @ directions.T > np.cos(_ONE_WAY)) & (distances > _NEAREST_IMAGE)
        shares = self.clarities / ((self.clarities * is_one_way).max(1) + 1e-9)
        floor = self._floor()
        mirrors = dict(floor)
        for row in np.argsort(distances - APART / 4 * shares).tolist():  # of twins, the clearer
            is_taken = any(wall.normal @ directions[row] > np.cos(_ONE_WAY) for wall in mirrors.values())
            if distances[row] > _NEAREST_IMAGE and not is_taken:
                wall = wall_between(np.zeros(3), self.positions[row])
                needed = self._witnesses_needed(wall, shares[row] > _AS_CLEAR)
                if len(self._witnesses(wall)) >= needed and not self._has_parent(row, mirrors):
                    mirrors[row] = wall
        # In an obtuse corner, an image's image can be nearer than the last wall's own image.
        mirrors = {row: wall for row, wall in mirrors.items() if not self._has_parent(row, mirrors)}
        walls: dict[int, Wall] = {}
        for row, wall in mirrors.items():
            if not (self._may_have_hidden_parent(row, walls, mirrors) or self._may_hide_a_wall(row, mirrors)):
                walls[row] = wall
        return floor | {
            row: wall
            for row, wall in walls.items()
            if self.errors[row] < VAGUEST
            and self._may_stand(wall, walls)
            and not self._is_behind_the_speaker(wall, distances)
            and not self._is_behind_an_unheard_wall(wall)
            and not self._is_across_a_corner(row)
        }

    def _floor(self) -> dict[int, Wall]:
        """An image straight below needs no witness if its plane is where the robot's base is.

        If one about as clear lies a little deeper, the base frame is above the floor, and that plane is the deck.
        """
        if not (self.is_grounded and self.height > APART / 4) or self.is_folded:
            return {}
        under_base = (self.visited @ self.up).mean() - self.heights / 2 - self.height
        is_below = (np.linalg.norm(self.plan, axis=1) < -np.sin(SQUARE) * self.heights) & (
            self.heights < -_NEAREST_IMAGE
        )
        is_below &= (under_base > -2 * _SLACK) & (under_base < APART)
        is_below &= self.clarities > _AS_CLEAR * (self.clarities * is_below).max()
        row = int(np.where(is_below, under_base, -np.inf).argmax())
        is_floor = is_below[row] and under_base[row] < 2 * _SLACK and self.errors[row] < VAGUEST
        return {row: wall_between(np.zeros(3), self.positions[row])} if is_floor else {}

    def _is_behind_an_unheard_wall(self, wall: Wall) -> bool:
        """A loudspeaker sends little to the wall at its back. That wall still mirrors the images beside it.

        What comes from farther that way has met two walls.
        """
        depths = self.positions @ wall.normal
        feet = self.positions - np.outer(depths, wall.normal)
        aside = np.linalg.norm(feet, axis=1)
        slack = self.slack(aside)
        is_beside = (np.abs(depths) < slack) & (aside > APART)
        is_behind = (depths > 2 * slack) & (depths < min(2 * wall.offset - APART, _AT_ITS_BACK))
        is_behind &= depths / 2 > (self.visited @ wall.normal).max(initial=0)
        is_paired = (cdist(feet[is_beside], feet) < slack) & is_behind
        agree = np.abs(depths[:, None] - depths) < slack
        return bool(((is_paired @ agree).sum(0) >= 2).any())

    def _is_across_a_corner(self, row: int) -> bool:
        """Seen from above, a corner's image completes a rectangle with its two walls', even if neither is proven."""
        lengths = np.linalg.norm(self.plan, axis=1)
        is_side = (lengths > APART) & (self.errors < VAGUEST) & (self.clarities > self.clarities[row])
        sides, slack = self.plan[is_side], self.slack(lengths)[is_side]
        directions = sides / lengths[is_side, None]
        is_closed = cdist(self.plan[row] - sides, sides) < np.minimum.outer(slack, slack)
        return bool((is_closed & (np.abs(directions @ directions.T) < np.sin(SQUARE))).any())

    def _witnesses(self, wall: Wall) -> Array:
        """The sources that it mirrors onto sources. A wall has some; a chair has none."""
        is_inside = self.positions @ wall.normal < wall.offset - _NEAREST_IMAGE / 2
        rows = np.flatnonzero(is_inside & (np.linalg.norm(self.positions, axis=1) > APART))
        return rows[self._mirrored(wall, rows) >= 0]

    def _witnesses_needed(self, wall: Wall, is_clear: bool) -> float:
        """Most walls are upright or level, and have a clear image. A near image does not show a wall's slant."""
        if is_clear and wall.offset > APART and wall.normal @ self.up > np.cos(SQUARE / 2):
            return 0  # nothing but a ceiling is straight above
        if _is_square(wall.normal @ self.up, 2 * SQUARE):
            return 2 if is_clear else 6
        return 4 if is_clear and 2 * wall.offset > APART else np.inf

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
                wall.normal @ opposite.normal > np.cos(SQUARE) and -position @ wall.normal > 2 * wall.offset + APART
            )
            # The wall behind a loudspeaker is heard by way of the one that it faces, more than by itself.
            is_behind_it = wall.normal @ opposite.normal > np.cos(SQUARE) and self._is_aimed_at(other, mirrors)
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
                if _is_square(parent @ wall.normal / length, SQUARE + 2 * self.errors[row] / length):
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
        is_beside = (distances > _SLACK) & (distances < min(APART / 2, wall.offset)) & (heights > distances / 2)
        # The robot hears the loudspeaker and this wall, and so is not always beyond a surface that would hide the wall.
        is_beside &= heights / 2 > (self.visited @ wall.normal).min() if len(self.visited) else True
        # If it were so, the images on this line would repeat at that spacing, and none would lie halfway.
        depths = -heights
        is_between = (depths > np.cos(SQUARE) * distances) & (np.abs(depths - 3 * wall.offset) < wall.offset - APART)
        is_clear = self.clarities > _AS_CLEAR / 3 * self.clarities[distances.argmin()]
        return bool((is_beside & is_clear).any() and not is_between.any())

    def _may_stand(self, wall: Wall, walls: dict[int, Wall]) -> bool:
        slope = wall.normal @ self.up
        if abs(slope) > np.sin(2 * SQUARE):
            heights = wall.offset - self.visited @ wall.normal
            is_on_board = slope < 0 and len(heights) and np.ptp(heights) < APART / 4 and self._may_be_the_deck(wall)
            is_underground = slope < 0 and self.is_grounded and heights.mean() > self.height + APART
            return not (is_on_board or is_underground or self.is_folded)
        # Any upright plane mirrors what is straight above and below the loudspeaker, even one across a hidden corner.
        witnesses = self.positions[self._witnesses(wall)]
        is_aside = np.linalg.norm(witnesses - np.outer(witnesses @ self.up, self.up), axis=1) > APART
        upright = [
            other for other in walls.values() if other is not wall and abs(other.normal @ self.up) < np.sin(2 * SQUARE)
        ]
        return bool(is_aside.any()) or any(_is_square(other.normal @ wall.normal) for other in upright)

    def _may_be_the_deck(self, wall: Wall) -> bool:
        """The robot's own deck is a mirror too, but only for sound that comes down steeply."""
        centre = self.visited.mean(0)
        rays, height = wall.mirror(self.positions[self._witnesses(wall)]) - centre, wall.offset - centre @ wall.normal
        depths = rays @ wall.normal
        aside = np.linalg.norm(rays - np.outer(depths, wall.normal), axis=1)
        if not 0 < height < APART or abs(height - self.height) < _SLACK:  # then it is the base frame's floor
            return False
        return bool(height < max(self.height, APART / 2) or (aside * height < _DECK * depths).all())

    def _mirrored(self, wall: Wall, rows: Array) -> Array:
        """The row of the source at each one's reflection, or -1."""
        images = wall.mirror(self.positions[rows])
        # A flat array hardly tells heights.
        weights = np.eye(3) - 0.75 * self.is_folded * np.outer(self.up, self.up)
        gaps = cdist(images @ weights, self.positions @ weights)
        found = gaps.argmin(1)
        slack = (
            _SLACK
            + OUT_OF_SQUARE * np.linalg.norm(images, axis=1)
            + 2 * np.hypot(self.errors[found], self.errors[rows])
        )
        return np.where(gaps.min(1) < slack + self.speaker_error, found, -1)


def _is_square(cosine: Array | float, slack: float = SQUARE) -> bool:
    """Whether two directions are parallel or at right angles."""
    return bool(abs(cosine) < np.sin(slack) or abs(cosine) > np.cos(slack))

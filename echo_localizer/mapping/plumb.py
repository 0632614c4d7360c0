"""Which way is up in a map, and walls that are squared up to it."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import LEAN
from echo_localizer.mapping.walls import APART, OUT_OF_SQUARE, SQUARE

_STACKED_PAIRS = 5


def plumb(offset: Array, up: Array, is_folded: bool) -> Array:
    """An image's offset from the loudspeaker, made level or vertical if it is off by more than a builder leaves it.

    A flat array hardly tells the height of a far image. Beside a surface, one merges with its own reflection there.
    """
    vertical = up * (offset @ up)
    for part in (vertical, offset - vertical):
        if is_folded or OUT_OF_SQUARE < np.linalg.norm(part) / np.linalg.norm(offset) < SQUARE:
            return offset - part
    return offset


def plumb_line(positions: Array, up: Array) -> Array:
    """Which way is up, from a rough idea: the floor and the ceiling stack each source's images straight above it."""
    offsets = (positions[:, None] - positions).reshape(-1, 3)
    lengths = np.linalg.norm(offsets, axis=1)
    is_stacked = (lengths > 2 * APART) & (offsets @ up > np.cos(4 * LEAN) * lengths)
    if is_stacked.sum() < _STACKED_PAIRS:
        return up
    found = np.median(offsets[is_stacked] / lengths[is_stacked, None], axis=0)
    found /= np.linalg.norm(found)
    return up if found @ up > np.cos(2 * OUT_OF_SQUARE) else found

"""The echogram's shades and marks, for whatever draws them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.records import Fix, Miss

ECHOGRAM_COLUMNS = 350
PAPER, INK = np.array([255, 255, 255]), np.array([8, 32, 72])


class Shading(NamedTuple):
    first: int  # the burst in the first column
    darkness: Array  # from 0 to 1: a column for each burst, and rows from range 0 to `farthest`
    farthest: float
    marks: Array  # burst and range of each source that was matched


def shade(results: Sequence[Fix | Miss], echograms: Sequence[Array | None], max_range: float) -> Shading | None:
    """Of the last bursts only. Thinning a long run instead would tear the echoes' tracks apart."""
    columns = min(len(echograms), ECHOGRAM_COLUMNS)
    first, heard = len(results) - columns, [each for each in echograms[-columns:] if each is not None]
    if not heard:
        return None
    levels = np.full((len(heard[0]), columns), np.nan)
    levels[:, [each is not None for each in echograms[-columns:]]] = -np.abs(np.transpose(heard))
    fixes = [(index, fix) for index, fix in enumerate(results[first:], first) if isinstance(fix, Fix)]
    marks = np.reshape([(index + 0.5, distance) for index, fix in fixes for distance in fix.ranges], (-1, 2))
    step = max_range / len(levels)
    if len(marks):  # the far end, where nothing was matched, would only squeeze the rest
        levels = levels[: int(1.25 * np.percentile(marks[:, 1], 99) / step) + 10]
    floor = np.clip(np.median(levels, axis=0), -60, -10)
    return Shading(first, np.clip(np.nan_to_num(1 - levels / floor), 0, 1), step * len(levels), marks)

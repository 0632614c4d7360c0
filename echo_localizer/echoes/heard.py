"""Sharp ranges of sources whose rough ranges are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.arrays import Array
from echo_localizer.echoes.arrivals import peak_offset
from echo_localizer.echoes.echogram import Echogram

_STENCIL = np.array([-0.6, 0.0, 0.6])[:, None, None]  # in pulse widths
# Real microphones differ this much in how loud and how early they find one echo.
_LEVEL_SPREAD = 0.12
_ENVELOPE_SPREAD = 0.08  # in pulse widths


@dataclass(frozen=True)
class Heard:
    """One row for each source."""

    ranges: Array  # to each microphone; their mean comes from the envelope, their differences from the phase
    snr: Array  # power over the floor at one microphone
    level: Array  # amplitude, on a scale of the burst's own
    unlikeness: Array  # how much the microphones' pulses differ; about 1 for a clean echo

    @staticmethod
    def joined(parts: list[Heard]) -> Heard:
        columns = ((part.ranges, part.snr, part.level, part.unlikeness) for part in parts)
        return Heard(*map(np.concatenate, zip(*columns, strict=True)))

    def __len__(self) -> int:
        return len(self.snr)

    def __getitem__(self, rows: Array | slice) -> Heard:
        return Heard(self.ranges[rows], self.snr[rows], self.level[rows], self.unlikeness[rows])


def range_gaps(ranges: Array, others: Array) -> Array:
    """Between each row of one and each row of the other, the largest difference at any microphone."""
    return cdist(ranges, others, "chebyshev")


def listen(echogram: Echogram, ranges: Array) -> Heard:
    """Moves each row of ranges to where the envelopes peak together and the phases agree."""
    pulse, count = echogram.pulse, ranges.shape[1]
    reach = _STENCIL * pulse.width
    for _ in range(2):
        values = echogram.values(ranges)
        turn = np.angle(values * values.sum(1, keepdims=True).conj())
        ranges = ranges - (turn - turn.sum(1, keepdims=True) / count) / pulse.carrier
        heights = np.abs(echogram.envelopes(ranges + reach))
        shift = peak_offset(*heights.sum(2))[:, None] * reach[2]
        ranges = ranges + shift

    level = heights[1].sum(1) / count + 1e-30
    snr = level**2 / echogram.floor_at(ranges[:, 0])
    slopes = (heights[2] - heights[0]) / (level[:, None] * 2 * _STENCIL[2] * np.exp(-(_STENCIL[2] ** 2) / 2))
    noise = 0.5 / (snr + 1e-9)
    uneven = ((heights[1] / level[:, None] - 1) ** 2).sum(1) / (noise + _LEVEL_SPREAD**2)
    skewed = ((slopes - slopes.sum(1, keepdims=True) / count) ** 2).sum(1) / (noise + _ENVELOPE_SPREAD**2)
    return Heard(ranges, snr, level, (uneven + skewed) / (2 * count - 2))

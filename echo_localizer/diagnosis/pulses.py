"""Telling the burst from other sound: the matched filter makes a lone pulse of it, and spreads all else."""

import math

import numpy as np
from scipy import ndimage

from echo_localizer.aliases import Array

CELL_S = 0.002  # longer than sound takes to cross an array
# A pulse's power over the floor around it. Noise, however sudden, gets there once in about e**18 samples.
STANDS_ALONE = 18.0
_ROUNDING = 1e-7  # of the highest power: what digital silence turns into
_EDGE = 0.2  # of the loudest floor nearby, so that the edge of a sudden noise is no pulse
_FLOOR_SAMPLES = 100  # independent ones, which give a floor to a seventh
_FEWEST_CELLS, _MOST_CELLS = 5, 41


def peaks_and_floors(power: Array, cell: int) -> Array:
    """Two rows: in each `cell` of steps, the highest power and that of the noise, both summed over the first axis."""
    count = power.shape[-1] // cell
    cells = power[..., : count * cell].reshape(*power.shape[:-1], count, cell)
    thinned = cells[..., :: max(1, cell // 32)]
    medians = np.partition(thinned, thinned.shape[-1] // 2)[..., thinned.shape[-1] // 2]
    return np.stack([cells.max(-1).sum(0, float), medians.sum(0, float) / math.log(2)])


def crests(levels: Array, bandwidth: float) -> Array:
    """For each cell of peaks_and_floors, its peak over the floor around it."""
    around = int(np.clip(_FLOOR_SAMPLES / (bandwidth * CELL_S), _FEWEST_CELLS, _MOST_CELLS)) | 1
    usual = ndimage.median_filter(levels[1], (1,) * (levels.ndim - 2) + (around,), mode="mirror")
    edge = _EDGE * ndimage.maximum_filter1d(levels[1], _FEWEST_CELLS)
    return levels[0] / (np.maximum(usual, edge) + _ROUNDING * levels[0].max(-1, keepdims=True) + 1e-30)


def are_pulses(crests: Array) -> Array:
    """Early echoes that crowd each other stand lower, and noise as seldom makes three of half the height."""
    halves = crests > STANDS_ALONE / 2
    return (crests > STANDS_ALONE) | halves & (
        ndimage.convolve1d(halves.astype(int), np.ones(_FEWEST_CELLS, int), mode="constant") >= 3
    )

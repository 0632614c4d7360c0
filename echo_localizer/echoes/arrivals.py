"""Peaks of the echogram, one microphone at a time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import Echogram, phasors, power_of

_THRESHOLD = 2.0  # power over the floor; noise passes too, and the sorting weeds it out
_OVER_BACKGROUND = 20.0  # power that noise alone does not reach
_OVER_A_BANG = 10.0  # and that the peaks of a short noise seldom do, over the floor which it raises
_ONSET = 0.3  # amplitude, relative to the loudest, of the first arrival that counts as the burst


@dataclass(frozen=True)
class Arrivals:
    """One microphone's peaks, nearest first."""

    ranges: Array
    snr: Array  # power over the floor
    power: Array
    values: Array  # the analytic signal


def find_arrivals(echogram: Echogram, nearest: float, farthest: float, most: int = 64) -> list[Arrivals]:
    """The `most` clearest peaks of each microphone between two ranges."""
    first = max(1, int((nearest - echogram.start) / echogram.step))
    last = max(first, min(echogram.baseband.shape[1] - 1, int((farthest - echogram.start) / echogram.step)))
    baseband, floor = echogram.baseband[:, first - 1 : last + 1], echogram.floor[first:last]
    power = power_of(baseband)
    middle = power[:, 1:-1]
    rows, index = np.nonzero((middle > power[:, :-2]) & (middle >= power[:, 2:]) & (middle > _THRESHOLD * floor))
    peaks = middle[rows, index]
    offsets = peak_offset(power[rows, index], peaks, power[rows, index + 2])
    ranges, snr = echogram.start + (first + index + offsets) * echogram.step, peaks / floor[index]
    values = baseband[rows, index + 1] * phasors(echogram.pulse.carrier * (ranges - echogram.start))
    found = []
    for start, end in pairwise(np.searchsorted(rows, np.arange(len(power) + 1))):
        keep = start + np.sort(np.argsort(-snr[start:end])[:most])
        found.append(Arrivals(ranges[keep], snr[keep], peaks[keep], values[keep]))
    return found


def audible_channels(echogram: Echogram) -> Array:
    """Which microphones heard more than noise."""
    return np.asarray(echogram.power.max(1) > _OVER_BACKGROUND * echogram.background)


def dead_channels(echogram: Echogram) -> Array:
    """Microphones that hear nothing where the others hear the burst well, as long as four others are left."""
    if len(echogram.baseband) <= 4:
        return np.zeros(len(echogram.baseband), bool)
    crests = echogram.power.max(1) / (echogram.power.mean(1) + 1e-30)
    is_dead = (crests < _OVER_BACKGROUND) & (np.median(crests) > 2 * _OVER_BACKGROUND)
    return np.asarray(is_dead & ((~is_dead).sum() >= 4))


def first_arrivals(echogram: Echogram, earliest: float = -np.inf) -> Array:
    """For each microphone, the range of the first peak that is not much fainter than the loudest, and is no noise.

    What comes before `earliest` is the burst before, which dies away: a new one must rise above it.
    """
    power, rows = echogram.power, np.arange(len(echogram.power))
    first = int(np.clip((earliest - echogram.start) / echogram.step, 1, power.shape[1] - 2))
    loudest, before = power[:, first:-1].max(1), power[:, : first - 1].max(1, initial=0)
    least = np.clip(before, _ONSET**2 * loudest, (1 - _ONSET) ** 2 * loudest)
    least = np.minimum(np.maximum(least, _OVER_BACKGROUND * echogram.background), loudest)[:, None]
    steps = first + np.flatnonzero((power[:, first:-1] >= least).any(0))
    clarity = power[:, steps] / echogram.floor[steps] * (power[:, steps] >= np.maximum(least, power[:, steps + 1]))
    index = steps[(clarity >= np.minimum(_ONSET * clarity.max(1, keepdims=True), _OVER_A_BANG)).argmax(1)]
    offset = peak_offset(power[rows, index - 1], power[rows, index], power[rows, index + 1])
    return echogram.start + (index + offset) * echogram.step


def peak_offset(before: Array, at: Array, after: Array) -> Array:
    """Where the bell through three evenly spaced heights peaks, in steps from the middle one; at most 1."""
    before, at, after = np.log(before + 1e-30), np.log(at + 1e-30), np.log(after + 1e-30)
    slope = (after - before) / 2
    return slope / np.maximum(2 * at - before - after, np.abs(slope) + 1e-12)

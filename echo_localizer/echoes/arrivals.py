"""Peaks of the echogram, one microphone at a time."""

from dataclasses import dataclass

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.echogram import Echogram

_THRESHOLD = 2.5  # power over the floor; noise passes too, and the sorting weeds it out
_CLEAR = 8.0
_OVER_BACKGROUND = 20.0  # power that noise alone does not reach
_ONSET = 0.3  # amplitude, relative to the loudest, of the first arrival that counts as the burst


@dataclass(frozen=True)
class Arrivals:
    """One microphone's peaks, nearest first."""

    ranges: Array
    snr: Array  # power over the floor
    power: Array


def find_arrivals(echogram: Echogram, nearest: float, farthest: float, most: int = 64) -> list[Arrivals]:
    """The `most` clearest peaks of each microphone between two ranges."""
    first = max(1, int((nearest - echogram.start) / echogram.step))
    last = max(first, min(echogram.baseband.shape[1] - 1, int((farthest - echogram.start) / echogram.step)))
    found = []
    for power in np.abs(echogram.baseband) ** 2:
        middle = power[first:last]
        is_peak = (middle > power[first - 1 : last - 1]) & (middle >= power[first + 1 : last + 1])
        index = first + np.flatnonzero(is_peak & (middle > _THRESHOLD * echogram.floor[first:last]))
        snr = power[index] / echogram.floor[index]
        # In the quiet before the burst, noise peaks stand out as much as faint echoes do later.
        loud = np.maximum.accumulate(power[index] > _ONSET**2 * power[index].max(initial=0))
        keep = np.flatnonzero(loud | (snr > _CLEAR))
        keep = np.sort(keep[np.argsort(-snr[keep])[:most]])
        index = index[keep]
        offset = peak_offset(power[index - 1], power[index], power[index + 1])
        found.append(Arrivals(echogram.start + (index + offset) * echogram.step, snr[keep], power[index]))
    return found


def is_audible(echogram: Echogram, arrivals: list[Arrivals]) -> bool:
    """Whether most microphones heard more than noise."""
    loud = [each.power.max(initial=0) > _OVER_BACKGROUND * echogram.background for each in arrivals]
    return 2 * sum(loud) > len(loud)


def first_arrivals(echogram: Echogram) -> Array:
    """For each microphone, the range of the first peak that is not much fainter than the loudest."""
    amplitude = np.abs(echogram.baseband)
    middle = amplitude[:, 1:-1]
    loudest = middle.max(1, keepdims=True)
    least = np.minimum(np.maximum(_ONSET * loudest, np.sqrt(_OVER_BACKGROUND * echogram.background)), loudest)
    loud = (middle >= least) & (middle >= amplitude[:, 2:])
    index, rows = 1 + loud.argmax(1), np.arange(len(amplitude))
    offset = peak_offset(amplitude[rows, index - 1], amplitude[rows, index], amplitude[rows, index + 1])
    return echogram.start + (index + offset) * echogram.step


def peak_offset(before: Array, at: Array, after: Array) -> Array:
    """Where the bell through three evenly spaced heights peaks, in steps from the middle one; at most 1."""
    before, at, after = np.log(before + 1e-30), np.log(at + 1e-30), np.log(after + 1e-30)
    slope = (after - before) / 2
    return slope / np.maximum(2 * at - before - after, np.abs(slope) + 1e-12)

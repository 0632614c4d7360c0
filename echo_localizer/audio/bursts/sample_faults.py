"""Faults that show in a window's samples."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.records import Reason

_CLIPPED_RUN = 3
_CLIPPED_PAIRS = 4  # near the Nyquist frequency, the runs are shorter
_BLOCK_S = 0.01
_DEAD_BLOCKS = 3
_AUDIBLE = 1e-3  # of full scale
_FAINT = 0.005  # of the loudest microphone: beyond any difference in gain


def find_fault(samples: Array, rate: int, rail: float) -> tuple[Reason, int] | None:
    """The first fault, and the microphone that has it."""
    starts = np.arange(0, samples.shape[1], round(_BLOCK_S * rate))
    highs, lows = np.maximum.reduceat(samples, starts, axis=1), np.minimum.reduceat(samples, starts, axis=1)
    peaks = np.maximum(highs, -lows).max(axis=1)
    if not np.isfinite(peaks).all():
        return Reason.BAD_SAMPLES, int(np.isfinite(peaks).argmin())
    for microphone in np.flatnonzero(peaks >= rail):
        if _is_clipped(samples[microphone], rail):
            return Reason.CLIPPED, int(microphone)

    swings = highs.astype(float) - lows
    faint = swings.max(axis=1) < _FAINT * swings.max()
    # Digital silence is a fault only while another microphone hears something.
    dead = (swings == 0) & (swings.max(axis=0) > _AUDIBLE)
    for microphone in np.flatnonzero(faint | dead.any(axis=1)):
        if faint[microphone] or _has_run(np.flatnonzero(dead[microphone]), _DEAD_BLOCKS):
            return Reason.SILENT_MICROPHONE, int(microphone)
    return None


def _is_clipped(channel: Array, rail: float) -> bool:
    level = np.abs(channel)
    if level.max() > 1:  # floats that pass full scale were not held to it
        return False
    at_rail = np.flatnonzero(level >= rail)
    return int((np.diff(at_rail) == 1).sum()) >= _CLIPPED_PAIRS or _has_run(at_rail, _CLIPPED_RUN)


def _has_run(indices: Array, length: int) -> bool:
    return bool((indices[length - 1 :] - indices[: 1 - length] == length - 1).any())

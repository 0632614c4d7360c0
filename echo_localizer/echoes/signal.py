"""The emitted burst."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array

_FADE_SHARE = 0.1

Signals = Array | Sequence[Array]  # the only loudspeaker's burst, or each one's


def each_signal(signals: Signals) -> tuple[Array, ...]:
    return (signals,) if isinstance(signals, np.ndarray) and signals.ndim == 1 else tuple(signals)


def sweep(start_hz: float, end_hz: float, duration: float, sample_rate: float) -> Array:
    """A linear sweep of amplitude 1 that fades in and out, so that it does not click."""
    time = np.arange(round(duration * sample_rate)) / sample_rate
    cycles = start_hz * time + (end_hz - start_hz) * time**2 / (2 * duration)
    fade = np.minimum(1, np.minimum(time, duration - time) / (_FADE_SHARE * duration))
    return (1 - np.cos(np.pi * fade)) / 2 * np.sin(2 * np.pi * cycles)


def occupied_band(signal: Array, sample_rate: float) -> tuple[float, float]:
    """The lowest and highest frequency of the signal, leaving out its faint skirts."""
    size = max(4096, 2 * len(signal))
    energy = np.cumsum(np.abs(np.fft.rfft(signal, size)) ** 2)
    low, high = np.searchsorted(energy / energy[-1], [0.001, 0.999]) * sample_rate / size
    return float(low), float(high)


def leaks(signals: Sequence[Array], cell: int) -> Array:
    """The power that each column's signal makes in each row's matched filter, over that in its own.

    The last axis says by how many `cell`s of samples the true pulse follows the leak; its middle is 0.
    """
    reach = -(-max(map(len, signals)) // cell)
    size = (2 * reach + 1) * cell
    spectra = np.array([fft.rfft(signal, size) for signal in signals])
    rows = (np.roll(np.abs(fft.ifft(own * spectra.conj(), size)) ** 2, size // 2, 1) for own in spectra)
    powers = np.array([row.reshape(len(signals), -1, cell).max(2) for row in rows])
    return powers / np.diag(powers.max(2))[:, None]

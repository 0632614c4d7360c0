"""The emitted burst."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from echo_localizer.arrays import Array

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


def cross_talk(signals: Sequence[Array]) -> Array:
    """The peak power that each column's signal makes in each row's matched filter, over what it makes in its own."""
    size = fft.next_fast_len(2 * max(map(len, signals)), real=True)
    spectra = np.array([fft.rfft(signal, size) for signal in signals])
    peaks = np.array([np.abs(fft.ifft(spectra * own.conj(), size)).max(1) ** 2 for own in spectra])
    return peaks / np.diag(peaks)

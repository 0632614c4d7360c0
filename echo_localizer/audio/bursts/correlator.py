"""A coarse matched filter: is the burst there, and about when? The echoes are the localizer's business."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.diagnosis.pulses import CELL_S, peaks_and_floors

STANDS_OUT = 5.0  # a burst's level over the median level around it; noise stays under 3


class Correlator:
    def __init__(self, signals: Sequence[Array], rate: int):
        self.signals, self.signal_size = signals, max(map(len, signals))
        self.cell = round(CELL_S * rate)  # samples
        self.cell_ns = self.cell * 1e9 / rate
        self._centred = [(signal - signal.mean()).astype(np.float32) for signal in signals]
        self._filters: dict[int, Array] = {}

    def spectrum(self, samples: Array) -> tuple[Array, int]:
        """The positive frequencies of each row's correlation with each signal, and the transform's size."""
        size = fft.next_fast_len(samples.shape[-1], real=True)
        if size not in self._filters:
            self._filters[size] = np.array([fft.rfft(signal, size).conj() for signal in self._centred])
        return fft.rfft(samples, size)[..., None, :] * self._filters[size], size

    def loud_places(self, samples: Array) -> Array:
        """About where, in samples, the first signal's loudest bursts begin."""
        levels = self.levels_and_floors(samples)[0, 0]
        return (np.flatnonzero(levels > max(levels.max() / 2, STANDS_OUT * np.median(levels))) + 0.5) * self.cell

    def levels_and_floors(self, samples: Array) -> Array:
        """The power, over all rows, of each signal's burst, begun in each cell; and the noise's. NaN counts as 0."""
        known = np.abs(samples) < 1e10
        samples = np.where(known, samples, np.float32(0))
        mean = samples.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
        spectrum, size = self.spectrum((samples - mean.astype(np.float32)) * known)
        cells = (samples.shape[1] - self.signal_size) // self.cell
        envelope = np.abs(fft.ifft(spectrum, size)[..., : cells * self.cell])
        return peaks_and_floors(envelope.astype(float) ** 2, self.cell)

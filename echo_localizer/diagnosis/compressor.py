"""A plain matched filter for the tests of the sound. It keeps the channels as they are, and learns nothing."""

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.diagnosis.pulses import CELL_S
from echo_localizer.echoes.signal import occupied_band

_PARTS = 32  # of a band, each of which is brought to the same level
_EMPTY = 0.003  # of the loudest part's level: a part that is fainter is not brought up
_FADED = 1 / 16  # of the band, at either edge
_FINE = 8  # times the signal's length: its spectrum is then smooth enough to interpolate


class Compressor:
    def __init__(self, signal: Array, rate: int):
        self.signal, self.rate = signal, rate
        self.band = occupied_band(signal, rate)
        size = fft.next_fast_len(_FINE * len(signal))
        self._hertz, self._spectrum = fft.rfftfreq(size, 1 / rate), fft.rfft(signal, size)

    def phases(self, hertz: Array) -> Array:
        """The signal's, as complex numbers of length 1."""
        spectrum = np.interp(hertz, self._hertz, self._spectrum)
        return (spectrum / (np.abs(spectrum) + 1e-30)).astype(np.complex64)

    def compress(self, samples: Array) -> tuple[Array, int]:
        """Each row's complex envelope, and how many of its steps make a cell."""
        hertz, spectrum = even_spectrum(samples, self.rate, *self.band)
        # A band with hard edges rings: the direct sound would fill the cells around it, and pass for echoes.
        inwards = np.minimum(np.arange(len(hertz)), np.arange(len(hertz))[::-1]) + 0.5
        fade = np.sin(np.pi / 2 * np.minimum(inwards / (_FADED * len(hertz)), 1)).astype(np.float32) ** 2
        return envelopes(spectrum * fade * self.phases(hertz).conj(), hertz[1] - hertz[0])

    @property
    def bandwidth(self) -> float:
        return self.band[1] - self.band[0]


def even_spectrum(samples: Array, rate: int, low: float, high: float) -> tuple[Array, Array]:
    """The frequencies in a band and each row's spectrum there, with one filter on all rows that flattens it."""
    size = fft.next_fast_len(samples.shape[1], real=True)
    first = max(1, min(round(low * size / rate), size // 2 - _PARTS))
    width = max(1, (round(high * size / rate) - first) // _PARTS)
    centred = np.asarray(samples - samples.mean(1, keepdims=True), np.float32)
    fade = np.linspace(0, 1, min(round(CELL_S * rate), samples.shape[1]), dtype=np.float32) ** 2  # an edge is a click
    centred[:, : len(fade)] *= fade
    centred[:, -len(fade) :] *= fade[::-1]
    spectrum = fft.rfft(centred, size)[:, first : first + width * _PARTS]
    levels = np.abs(spectrum).reshape(len(samples), _PARTS, width).mean((0, 2))
    gains = np.interp(
        np.arange(width * _PARTS), (np.arange(_PARTS) + 0.5) * width, 1 / (levels + _EMPTY * levels.max() + 1e-20)
    )
    return (first + np.arange(width * _PARTS)) * rate / size, spectrum * gains.astype(np.float32)


def envelopes(spectrum: Array, bin_hz: float) -> tuple[Array, int]:
    """The rows in time, at two steps a pulse width, and how many steps make a cell."""
    steps = fft.next_fast_len(2 * spectrum.shape[-1])
    return fft.ifft(spectrum, steps, norm="forward"), max(1, round(CELL_S * steps * bin_hz))

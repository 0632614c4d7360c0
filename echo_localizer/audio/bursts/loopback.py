"""The exact instant of emission, from a channel that carries the loudspeaker's own signal."""

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.audio.bursts.correlator import Correlator

_STANDS_OUT = 10.0  # the envelope's peak over its median


def find_emission(correlator: Correlator, channel: Array, expected: float, reach: float) -> float | None:
    """The sample, with its fraction, at which the burst nearest to `expected` begins. None if none is within reach.

    It is the envelope's peak, which neither an inverted channel nor a phase shift moves.
    """
    (spectrum,), size = correlator.spectrum(channel - channel.mean())
    envelope = np.abs(fft.ifft(spectrum, size))[: len(channel) - correlator.signal_size]
    low, high = max(0, round(expected - reach) - 1), round(expected + reach) + 2
    strong = low + np.flatnonzero(envelope[low:high] > max(0.7 * envelope.max(), _STANDS_OUT * np.median(envelope)))
    if not len(strong):
        return None
    nearest = strong[np.abs(strong - expected).argmin()]
    low = max(0, nearest - correlator.signal_size // 2)
    peak = float(low + envelope[low : nearest + correlator.signal_size // 2 + 1].argmax())

    turns = 2j * np.pi * np.arange(len(spectrum)) / size
    for _ in range(3):  # Newton's method on the band-limited power
        terms = spectrum * np.exp(turns * peak)
        value, slope, bend = terms.sum(), (terms * turns).sum(), (terms * turns**2).sum()
        peak -= float(np.clip((slope / value).real / (abs(slope / value) ** 2 + (bend / value).real), -0.5, 0.5))
    return peak

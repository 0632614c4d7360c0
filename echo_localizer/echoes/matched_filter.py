"""From a burst's audio to its echogram."""

from functools import lru_cache, partial

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.echoes.compression import Compression
from echo_localizer.echoes.echogram import Echogram, noise_floor, power_of
from echo_localizer.records import QUIET_LEAD_S, Burst

_SUBBANDS = 16
_OVERSAMPLING = 4
_TONE = 4.0  # a bin this far above its subband's median holds a motor's tone
_DIFFUSE_SHARE = 0.5  # of the loudspeaker's sound, the part that disturbs an echo as noise does
_FAINT = 0.03  # where a loudspeaker gives less than this share of its usual power, its phase is not to be trusted
_MEMORY = 20  # bursts over which spectra are averaged


class MatchedFilter:
    """Compresses each echo of the signal into a short pulse.

    It learns the loudspeaker's colour and the noise's, and leans on the frequencies at which the burst is clearest.
    """

    def __init__(self, signal: Array, sample_rate: float):
        self._length, self._rate = len(signal), sample_rate
        self._compression = lru_cache(maxsize=4)(partial(Compression, signal, sample_rate))
        self._spectra = np.zeros((2, _SUBBANDS))  # the whole window's, and the quiet lead's
        self._count = 0
        self._log_gains: Array | float = 0.0

    def apply(self, burst: Burst, speed_of_sound: float) -> Echogram:
        """Range 0 is the burst's expected emission."""
        samples = np.asarray(burst.samples, np.float32)
        samples = samples - samples.mean(1, keepdims=True)
        size = fft.next_fast_len(samples.shape[1] + 64, real=True)
        compression = self._compression(size)
        spectrum = fft.rfft(samples, size)[:, compression.bins] * compression.inverse
        self._count = min(self._count + 1, _MEMORY)
        gains = self._even_gains(spectrum)
        spectrum *= gains

        power = power_of(spectrum).mean(0)
        typical = _subband_medians(power)
        ceiling = _TONE * _for_each_bin(typical, len(power))
        notches = np.where(power > ceiling, ceiling / _TONE / (power + 1e-30), 1)
        sound, noise = self._learn(typical / samples.shape[1], self._quiet_spectrum(samples, gains, size))
        disturbance = _DIFFUSE_SHARE * sound + noise + _FAINT * np.sort(sound)[-_SUBBANDS // 4]
        weight = compression.taper * _for_each_bin(np.sqrt(sound) / disturbance, len(power))
        pulse, centre = compression.pulse(weight * _for_each_bin(np.sqrt(sound), len(power)), speed_of_sound)

        steps = fft.next_fast_len(_OVERSAMPLING * len(power))
        shifted = np.zeros((len(samples), steps), np.complex64)
        spectrum *= (weight * notches).astype(np.float32)
        shifted[:, : len(power) - centre], shifted[:, steps - centre :] = spectrum[:, centre:], spectrum[:, :centre]
        whole_echoes = max(8, (samples.shape[1] - self._length) * steps // size)
        baseband = np.ascontiguousarray(fft.ifft(shifted, overwrite_x=True, norm="forward")[:, :whole_echoes])
        step = speed_of_sound * size / self._rate / steps
        floor = noise_floor(baseband, pulse.width / step)
        return Echogram(baseband, floor, -burst.lead * speed_of_sound, step, pulse)

    def _even_gains(self, spectrum: Array) -> Array:
        """A column of factors that bring the channels to one level."""
        levels = np.log(np.abs(spectrum).mean(1) + 1e-20)
        self._log_gains = self._log_gains + (levels.mean() - levels - self._log_gains) / self._count
        return np.exp(self._log_gains)[:, None].astype(np.float32)

    def _quiet_spectrum(self, samples: Array, gains: Array, size: int) -> Array:
        lead = samples[:, : round(QUIET_LEAD_S * self._rate)]
        window = np.hanning(lead.shape[1]).astype(np.float32)
        compression = self._compression(size)
        spectrum = fft.rfft(lead * window * gains, size)[:, compression.bins] * compression.inverse
        return _subband_medians(power_of(spectrum).mean(0)) / (window @ window)

    def _learn(self, heard: Array, noise: Array) -> tuple[Array, Array]:
        """The loudspeaker's power in each subband, and the noise's."""
        # Relative to the burst's own level, so that one bang does not colour the next bursts.
        self._spectra += (np.stack([heard, noise]) / (heard.mean() + 1e-30) + 1e-9 - self._spectra) / self._count
        heard, noise = self._spectra
        return np.maximum(heard - noise, 0.05 * heard), noise


def _subband_medians(power: Array) -> Array:
    subbands = np.sort(power.take(_subbands(len(power))[0]))
    return subbands[:, subbands.shape[1] // 2]


def _for_each_bin(subbands: Array, bins: int) -> Array:
    return np.interp(_subbands(bins)[1], np.arange(_SUBBANDS), subbands)


@lru_cache(maxsize=64)
def _subbands(bins: int) -> tuple[Array, Array]:
    """A row of bins for each subband, and each bin's place among them."""
    rows = np.linspace(0, bins - 1, max(1, bins // _SUBBANDS) * _SUBBANDS).astype(int).reshape(_SUBBANDS, -1)
    return rows, np.linspace(-0.5, _SUBBANDS - 0.5, bins)

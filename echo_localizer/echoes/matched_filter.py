"""From a burst's audio to its echogram."""

from functools import lru_cache

import numpy as np
from scipy import fft

from echo_localizer.arrays import Array
from echo_localizer.echoes.channels import ChannelBalance
from echo_localizer.echoes.echogram import OUTLINE, Echogram, Pulse, noise_floor
from echo_localizer.echoes.signal import occupied_band
from echo_localizer.records import QUIET_LEAD_S, Burst

_SUBBANDS = 16
_OVERSAMPLING = 4
# Kaiser parameter by bandwidth. 4 puts side lobes 30 dB down for a pulse a third wider, which a narrow band cannot afford.
_TAPER = (6000, 12000), (2.5, 4.0)
_TONE = 4.0  # a bin this far above its subband's median holds a motor's tone
_DIFFUSE_SHARE = 0.5  # of the loudspeaker's sound, the part that disturbs an echo as noise does
_FAINT = 0.03  # where a loudspeaker gives less than this share of its usual power, its phase is not to be trusted
_MEMORY = 20  # bursts over which spectra are averaged


class MatchedFilter:
    """Compresses each echo of the signal into a short pulse.

    It learns the loudspeaker's colour and the noise's, and leans on the frequencies at which the burst is clearest.
    """

    def __init__(self, signal: Array, sample_rate: float):
        self._signal, self._rate = signal, sample_rate
        self._band = occupied_band(signal, sample_rate)
        self._inverse = lru_cache(maxsize=4)(self._design_inverse)
        self._spectra = np.zeros((2, _SUBBANDS))  # the whole window's, and the quiet lead's
        self._count = 0
        self.balance = ChannelBalance()

    def apply(self, burst: Burst, speed_of_sound: float) -> Echogram:
        """Range 0 is the burst's expected emission."""
        samples = np.asarray(burst.samples, np.float32)
        samples = samples - samples.mean(1, keepdims=True)
        size = fft.next_fast_len(samples.shape[1] + 64, real=True)
        bins, inverse, lags = self._inverse(size)
        spectrum = fft.rfft(samples, size)[:, bins]
        gains = self.balance.gains(spectrum)
        spectrum *= gains

        power = _power(spectrum).mean(0)
        typical = _subband_medians(power)
        place = np.linspace(-0.5, _SUBBANDS - 0.5, len(power))
        ceiling = _TONE * np.interp(place, np.arange(_SUBBANDS), typical)
        notches = np.where(power > ceiling, ceiling / _TONE / (power + 1e-30), 1)
        heard, noise = self._learn(typical / samples.shape[1], self._quiet_spectrum(samples * gains))
        sound = np.maximum(heard - noise, 0.05 * heard)
        faint = _FAINT * np.sort(sound)[-_SUBBANDS // 4]
        weight = np.interp(place, np.arange(_SUBBANDS), np.sqrt(sound) / (_DIFFUSE_SHARE * sound + noise + faint))
        shape = weight * np.interp(place, np.arange(_SUBBANDS), np.sqrt(sound)) * np.abs(inverse)
        shape /= shape.sum()

        index = np.arange(len(shape))
        centre = round(float(shape @ index))
        steps = fft.next_fast_len(_OVERSAMPLING * len(shape))
        shifted = np.zeros((len(samples), steps), np.complex64)
        shifted[:, index - centre] = spectrum * (inverse * weight * notches).astype(np.complex64)
        step = speed_of_sound * size / self._rate / steps
        whole_echoes = max(8, (samples.shape[1] - len(self._signal)) * steps // size)
        baseband = np.ascontiguousarray(fft.ifft(shifted, overwrite_x=True, norm="forward")[:, :whole_echoes])

        per_bin = 2 * np.pi * self._rate / size / speed_of_sound
        offsets = index - shape @ index
        spread = shape @ offsets**2
        # The Doppler effect turns each frequency's phase in proportion to the frequency and to when it is emitted.
        turned = (bins.start + index) * lags
        coarse = slice(None, None, max(1, len(shape) // 32))
        pulse = Pulse(
            carrier=(bins.start + centre) * per_bin,
            width=1 / (per_bin * np.sqrt(spread)),
            envelope_lag=float(shape @ (offsets * turned) / spread),
            phase_lag=float(shape @ turned / (bins.start + centre)),
            outline=np.exp(1j * np.outer(OUTLINE, (index - centre)[coarse] / np.sqrt(spread)))
            @ shape[coarse]
            / shape[coarse].sum(),
        )
        floor = noise_floor(baseband, pulse.width / step)
        return self.balance.uninvert(Echogram(baseband, floor, -burst.lead * speed_of_sound, step, pulse))

    def _design_inverse(self, size: int) -> tuple[slice, Array, Array]:
        """The band's bins, the tapered filter that undoes the signal's phase, and when each bin is emitted."""
        low, high = (round(edge * size / self._rate) for edge in self._band)
        bins = slice(max(low, 1), max(high, low + 2 * _SUBBANDS))
        spectrum = fft.rfft(self._signal, size)[bins]
        power = _power(spectrum) + 0.01 * _power(spectrum).mean()
        timed = fft.rfft(self._signal * np.arange(len(self._signal)) / self._rate, size)[bins]
        inverse = (
            np.kaiser(len(spectrum), np.interp(self._band[1] - self._band[0], *_TAPER))
            * spectrum.conj()
            / np.sqrt(power)
        )
        return bins, inverse, (timed * spectrum.conj()).real / power

    def _quiet_spectrum(self, samples: Array) -> Array:
        lead = samples[:, : round(QUIET_LEAD_S * self._rate)]
        window = np.hanning(lead.shape[1]).astype(np.float32)
        size = fft.next_fast_len(4 * len(window), real=True)
        power = _power(fft.rfft(lead * window, size)[:, self._inverse(size)[0]]).mean(0)
        return _subband_medians(power) / (window @ window)

    def _learn(self, heard: Array, noise: Array) -> Array:
        self._count = min(self._count + 1, _MEMORY)
        # Relative to the burst's own level, so that one bang does not colour the next bursts.
        self._spectra += (np.stack([heard, noise]) / (np.median(heard) + 1e-30) + 1e-9 - self._spectra) / self._count
        return self._spectra


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def _subband_medians(power: Array) -> Array:
    each = max(1, len(power) // _SUBBANDS)
    return np.sort(power.take(np.linspace(0, len(power) - 1, each * _SUBBANDS).astype(int)).reshape(-1, each))[
        :, each // 2
    ]

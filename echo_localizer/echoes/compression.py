"""The filter that turns the emitted signal into a short pulse, before anything is known of loudspeaker or noise."""

import numpy as np
from scipy import fft, ndimage

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import OUTLINE, Pulse, phasors, power_of
from echo_localizer.echoes.signal import occupied_band

_FEWEST_BINS = 32
# Kaiser parameter by bandwidth. 4 puts side lobes 30 dB down for a pulse a third wider: too dear in a narrow band.
_TAPER = (6000, 12000), (2.5, 4.0)
_DEEPEST_DIP = 0.05  # power, relative to the frequencies around, down to which the signal's ripple is evened out


class Compression:
    """For the bins of a real FFT of one size."""

    def __init__(self, signal: Array, sample_rate: float, size: int):
        low, high = occupied_band(signal, sample_rate)
        self._bin_hz = sample_rate / size
        first = max(round(low / self._bin_hz), 1)
        self.bins = slice(first, max(round(high / self._bin_hz), first + _FEWEST_BINS))
        spectrum = fft.rfft(signal, size)[self.bins]
        power = power_of(spectrum)
        around = ndimage.uniform_filter1d(power, max(1, len(power) // 16)) + 0.01 * power.mean()
        divisor = power + _DEEPEST_DIP * around
        self.inverse = (spectrum.conj() * np.sqrt(around) / divisor).astype(np.complex64)
        self.taper = np.kaiser(len(spectrum), np.interp(high - low, *_TAPER))
        timed = fft.rfft(signal * np.arange(len(signal)) / sample_rate, size)[self.bins]
        self._emitted_at = (timed * spectrum.conj()).real / (power + 0.01 * around)

    def pulse(self, amplitudes: Array, speed_of_sound: float) -> tuple[Pulse, int]:
        """The pulse whose spectrum has these amplitudes, and which of the bins its carrier is."""
        shape, index = amplitudes / amplitudes.sum(), np.arange(len(amplitudes))
        offsets = index - shape @ index
        centre, spread = round(float(shape @ index)), np.sqrt(shape @ offsets**2)
        per_bin = 2 * np.pi * self._bin_hz / speed_of_sound
        # The Doppler effect turns each frequency's phase in proportion to the frequency and to when it is emitted.
        turned = (self.bins.start + index) * self._emitted_at
        coarse = slice(None, None, max(1, len(shape) // _FEWEST_BINS))
        waves = phasors(np.outer(OUTLINE, (index[coarse] - centre) / spread))
        pulse = Pulse(
            carrier=(self.bins.start + centre) * per_bin,
            width=1 / (per_bin * spread),
            envelope_lag=float(shape @ (offsets * turned) / spread**2),
            phase_lag=float(shape @ turned / (self.bins.start + centre)),
            outline=waves @ shape[coarse] / shape[coarse].sum(),
        )
        return pulse, centre

"""The burst as it leaves the loudspeaker in each direction, at any instant."""

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.sim.scene import Scene

_DIRECTIONS = 37  # from the axis to the back
_OVERSAMPLING = 16  # linear interpolation then errs by under 0.5 %
_LEAD = 8  # samples before the emission, where a band-limited burst is not quite zero
_RINGING_S = 0.0008
_BANDS = 4


class Loudspeaker:
    def __init__(self, scene: Scene):
        signal, self._sample_rate = scene.signal(), scene.sample_rate
        self._axis = np.array(scene.speaker_axis) / np.linalg.norm(scene.speaker_axis)
        self._length = _LEAD + len(signal) + round(_RINGING_S * scene.sample_rate)
        size = fft.next_fast_len(2 * self._length, real=True)
        spectrum = fft.rfft(np.r_[np.zeros(_LEAD), signal], size)
        if scene.ideal_speaker:
            spectra = spectrum[None]
        else:
            angles = np.linspace(0, np.pi, _DIRECTIONS)[:, None]
            spectra = spectrum * _response(fft.rfftfreq(size, 1 / scene.sample_rate), angles)
        fine = _OVERSAMPLING * fft.irfft(spectra, size * _OVERSAMPLING)[:, : self._length * _OVERSAMPLING]
        fine[:, [0, -1]] = 0  # times outside the table are clipped to its ends
        self.peak = float(np.abs(fine).max())
        self.sideways = fine[len(fine) // 2, _LEAD * _OVERSAMPLING :: _OVERSAMPLING].astype(np.float32)
        # Value and slope in one number make one look-up do for both.
        self._table = (fine + 1j * np.diff(fine, append=0.0)).astype(np.complex64)
        # A sweep plays one frequency at a time, so a gentle filter is a gain that changes along it.
        self.bands = np.geomspace(max(min(scene.sweep[:2]), 1.0), max(scene.sweep[:2]) + 1.0, _BANDS)
        pitches = np.interp(np.arange(2 * self._length) - _LEAD, [0, len(signal)], scene.sweep[:2])
        self._blend = np.array([np.interp(pitches, self.bands, band) for band in np.eye(_BANDS)], np.float32)

    def mix(self, size: int, arrivals: Array, rates: Array, levels: Array, departures: Array) -> Array:
        """`size` samples that hold a copy of the burst for each path.

        A copy starts `arrivals` seconds after the first sample and is played at its Doppler rate. Its level is
        one number, or one for each of `bands`.
        """
        directions, width = self._table.shape
        cosines = departures @ self._axis / np.linalg.norm(departures, axis=1)
        rows = np.rint(np.arccos(np.clip(cosines, -1, 1)) / np.pi * (directions - 1)).astype(np.int32)
        starts = arrivals * self._sample_rate - _LEAD / rates
        first = np.ceil(starts)
        steps = np.arange(int(self._length / rates.min(initial=1.0)) + 1)
        stride = (_OVERSAMPLING * rates).astype(np.float32)[:, None]
        places = ((first - starts).astype(np.float32)[:, None] + steps.astype(np.float32)) * stride
        np.minimum(places, width - 1, out=places)
        whole = np.floor(places)
        found = self._table.ravel().take(whole.astype(np.int32) + width * rows[:, None])
        levels = levels.astype(np.float32)
        envelopes = levels[:, None] if levels.ndim == 1 else levels @ self._blend[:, : len(steps)]
        copies = (found.real + (places - whole) * found.imag) * envelopes
        targets = first.astype(int)[:, None] + _LEAD + steps
        return np.bincount(targets.ravel(), copies.ravel(), size + _LEAD)[_LEAD : size + _LEAD]


def _response(frequencies: Array, angles: Array) -> Array:
    """A small driver: no bass, two resonances, and treble that fades off the axis."""

    def resonance(centre: float, quality: float) -> Array:
        s = 1j * frequencies / centre
        return s / quality / (s**2 + s / quality + 1)

    bass = 1j * frequencies / (1j * frequencies + 300)
    corners = 3200 + 18000 * ((1 + np.cos(angles)) / 2) ** 2
    return bass * (1 + 0.7 * resonance(4200, 2.0) + 0.4 * resonance(11000, 3.0)) / (1 + 1j * frequencies / corners)

"""Is the burst that is heard another than the one in the parameters?

Other bursts are tried as matched filters: the stated one at the pitches that mistaken sample rates give, and all linear
and logarithmic sweeps. One is believed if it makes a lone pulse that is several times as high as the stated one's.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.diagnosis.compressor import Compressor, envelopes, even_spectrum
from echo_localizer.diagnosis.pulses import STANDS_ALONE, crests, peaks_and_floors

_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
_LOWEST_HZ, _NARROWEST_HZ = 200.0, 500.0
# Times the stated burst's pulse power. Of all the sweeps, one fits even diffuse sound fairly well.
_DECISIVE_PITCH, _DECISIVE_SWEEP = 1.7, 2.5
_MEMORY = 4  # windows
_AS_GOOD = 0.6  # of another's power: with this much, the likelier kind of burst is taken
_ALIKE = 0.04  # share by which motion and a loudspeaker can change a sweep's pace
_CLICK_S = 0.001
_BAND_EDGES = 64
_SEARCH_PARTS = (32, 16, 8, 4, 2, 1)
# The phase, against frequency, of a sweep that takes one second over each hertz, or over each factor of e.
_SHAPES: dict[str, Callable[[Array], Array]] = {
    "linear": lambda hertz: -np.pi * hertz**2,
    "logarithmic": lambda hertz: -2 * np.pi * hertz * (np.log(hertz) - 1),
}


@dataclass(frozen=True)
class Candidate:
    """A burst that may be the one that is heard."""

    shape: str  # of a sweep; empty for the stated burst
    pace: float  # a sweep's seconds for a unit of its shape; the stated burst's factor of pitch
    band: tuple[float, float]
    power: float  # of its pulse, over the mean
    crest: float

    def is_like(self, other: "Candidate") -> bool:
        return self.shape == other.shape and abs(self.pace / other.pace - 1) < _ALIKE

    @property
    def seconds(self) -> float:
        """Of a sweep; negative if it falls."""
        low, high = self.band
        return self.pace * (high - low if self.shape == "linear" else math.log(high / low))


class SignalTest:
    """Other sounds resemble a sweep now and then, so two of the last few windows must agree."""

    def __init__(self, compressor: Compressor, parameter: str = "signal_file"):
        self._compressor, self._parameter = compressor, parameter
        self._suspects: deque[Candidate | None] = deque(maxlen=_MEMORY)
        self.finding = ""  # what is heard instead, and the cure

    def examine(self, samples: Array) -> bool:
        """Returns whether this window holds the other burst. Takes some tens of milliseconds."""
        suspect = self._other_burst(samples[[np.argsort(samples.std(1))[len(samples) // 2]]])
        is_confirmed = any(suspect and earlier and earlier.is_like(suspect) for earlier in self._suspects)
        self._suspects.append(suspect)
        if suspect and is_confirmed:
            self.finding = self._describe(suspect)
        elif not any(self._suspects):
            self.clear()
        return is_confirmed

    def clear(self) -> None:
        self._suspects.clear()
        self.finding = ""

    @property
    def is_undecided(self) -> bool:
        return any(self._suspects) and not self.finding

    def _other_burst(self, row: Array) -> Candidate | None:
        rate = self._compressor.rate
        hertz, (spectrum,) = even_spectrum(row, rate, _LOWEST_HZ, rate / 2)
        pitches = {pitch for other in _RATES if other != rate for pitch in (rate / other, other / rate)}
        stated = self._pitched(hertz, spectrum, 1.0)
        pitched = max((self._pitched(hertz, spectrum, pitch) for pitch in pitches), key=_power)
        swept = _best_sweep(hertz, spectrum)
        best = pitched if pitched.power > _AS_GOOD * swept.power else swept
        decisive = _DECISIVE_SWEEP if best.shape else _DECISIVE_PITCH
        if best.power <= decisive * stated.power or best.crest < STANDS_ALONE:
            return None
        if best.shape and (abs(best.seconds) < _CLICK_S or best.is_like(self._stated_as_sweep)):
            return None
        return best

    def _pitched(self, hertz: Array, spectrum: Array, pitch: float) -> Candidate:
        low, high = self._compressor.band
        inside = slice(*np.searchsorted(hertz, [pitch * low, pitch * high]))
        if len(hertz[inside]) * (hertz[1] - hertz[0]) < min(_NARROWEST_HZ, (high - low) / 2):
            return Candidate("", pitch, (low, high), 0.0, 0.0)
        return _rated(
            "", pitch, hertz[inside], spectrum[inside] * self._compressor.phases(hertz[inside] / pitch).conj()
        )

    @cached_property
    def _stated_as_sweep(self) -> Candidate:
        signal, rate = self._compressor.signal, self._compressor.rate
        spectrum = fft.rfft(signal, 4 * len(signal))[1:].astype(np.complex64)
        return _best_sweep(fft.rfftfreq(4 * len(signal), 1 / rate)[1:], spectrum)

    def _describe(self, heard: Candidate) -> str:
        rate = self._compressor.rate
        if heard.shape:
            first, last = heard.band if heard.pace > 0 else heard.band[::-1]
            return (
                f"it is a {heard.shape} sweep, heard from about {first / 1e3:.1f} to {last / 1e3:.1f} kHz in "
                f"{1e3 * abs(heard.seconds):.3g} ms: set {self._parameter} to what is played, "
                "or play what echo-localizer signal writes with these parameters"
            )
        card, player = round(rate / heard.pace), round(rate * heard.pace)
        causes = [f"the microphones likely run at {card} Hz, not at sample_rate {rate}"] * (card in _RATES)
        if player in _RATES:
            causes.append(f"a {rate} Hz burst is played at {player} Hz")
        else:
            causes.append(f"a {card} Hz burst is played at {rate} Hz")
        direction = "high" if heard.pace > 1 else "low"
        return (
            f"it is {100 * abs(heard.pace - 1):.1f} % too {direction} in pitch, so a sample rate is wrong: "
            + ", or ".join(causes)
        )


def _power(candidate: Candidate) -> float:
    return candidate.power


def _rated(shape: str, pace: float, hertz: Array, compressed: Array) -> Candidate:
    envelope, cell = envelopes(compressed[None], hertz[1] - hertz[0])
    levels = peaks_and_floors(np.abs(envelope) ** 2, cell)
    top = levels[0].argmax()
    crest = crests(levels, hertz[-1] - hertz[0])[top]
    return Candidate(shape, pace, (hertz[0], hertz[-1]), levels[0, top] / len(hertz), crest)


def _best_sweep(hertz: Array, spectrum: Array) -> Candidate:
    linear, logarithmic = (_fit_sweep(shape, hertz, spectrum) for shape in _SHAPES)
    return linear if linear.power > _AS_GOOD * logarithmic.power else logarithmic


def _fit_sweep(shape: str, hertz: Array, spectrum: Array) -> Candidate:
    """Narrow parts of the band are sharp over a wide range of paces. Each doubling of their width quarters it."""
    phase, bin_hz = _SHAPES[shape](hertz), hertz[1] - hertz[0]
    bend = abs(np.diff(phase, 2)[len(hertz) // 4]) / bin_hz**2
    pace = 0.0
    for parts in _SEARCH_PARTS:
        width = len(hertz) // parts
        step = 3 * np.pi / bend / (width * bin_hz) ** 2
        # A fast sweep does not show in narrow parts, so the search also begins anew at each width.
        paces = step * np.union1d(np.arange(-8, 9), round(pace / step) + np.arange(-5, 6))
        tried = (spectrum * _undoing(paces[:, None] * phase))[:, : parts * width].reshape(len(paces), parts, width)
        power = np.abs(fft.ifft(tried, fft.next_fast_len(3 * width // 2))) ** 2
        pace = paces[(power**2).sum((1, 2)).argmax()]

    compressed = spectrum * _undoing(pace * phase)
    envelope = np.abs(fft.ifft(compressed, fft.next_fast_len(4 * len(hertz))))
    in_step = compressed * _undoing(-2 * np.pi * np.arange(len(hertz)) * envelope.argmax() / len(envelope))
    edges = np.linspace(0, len(hertz), _BAND_EDGES + 1).astype(int)
    sums = np.r_[0, np.cumsum(in_step)][edges]
    widths = edges - edges[:, None]
    gain = np.abs(sums - sums[:, None]) ** 2 / np.where(widths > 1, widths, np.inf)
    inside = slice(*edges[list(np.unravel_index(gain.argmax(), gain.shape))]) if gain.any() else slice(None)
    return _rated(shape, float(pace) or 1e-30, hertz[inside], compressed[inside])


def _undoing(angles: Array) -> Array:
    """exp(-i angles), several times faster in single precision."""
    single = (angles - math.tau * np.rint(angles / math.tau)).astype(np.float32)
    return np.cos(single) - 1j * np.sin(single)

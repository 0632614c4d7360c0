"""Sharp ranges and levels of sources whose rough ranges are known, each heard with the others taken away."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import PULSE_REACH, Echogram, Pulse, phasors, power_of
from echo_localizer.echoes.rig import Rig

_STENCIL = np.array([-0.6, 0.0, 0.6])[:, None, None]  # in pulse widths
_SCAN = np.linspace(-4, 4, 11)[:, None]
_FLOOR_WEIGHT = 3.0  # microphones' worth of trust in the floor, against the scatter that the microphones show
# A real echo is not quite the pulse: it leaves this share of its amplitude behind, fading over so many widths.
_LEFT_OVER, _RINGING = 0.15, 5.0


@dataclass(frozen=True)
class Heard:
    """One row for each source."""

    ranges: Array  # to each microphone; their mean comes from the envelope, their differences from the phase
    snr: Array  # power of the microphones' coherent sum over the floor; diffuse sound gives 1 on average
    amplitudes: Array  # complex, on a scale of the burst's own

    def __len__(self) -> int:
        return len(self.snr)

    def __getitem__(self, rows: Array | slice) -> Heard:
        return Heard(self.ranges[rows], self.snr[rows], self.amplitudes[rows])


def listen(echogram: Echogram, rig: Rig, ranges: Array, expected_snr: Array, spread: Array | None = None) -> Heard:
    """Moves each row of ranges to where the envelopes peak and the phases agree.

    Where two sources explain one echo, it goes to the one that is expected to be louder. A row whose mean range has
    a `spread` of more than half a pulse is first slid along to the likeliest peak.
    """
    pulse, floor = echogram.pulse, echogram.floor_at(ranges @ rig.mean)
    if spread is not None:
        ranges = _slid(echogram, rig, ranges, floor, spread)
    values = echogram.envelopes(ranges + _STENCIL * pulse.width) * phasors(pulse.carrier * (ranges - echogram.start))
    values, floor = _separated(values, floor, ranges, expected_snr, pulse, rig)

    # A microphone's phase counts by its amplitude, so that many faint ones average out.
    sizes = np.abs(values[1]) * rig.live
    turns = np.angle(values[1] * (values[1] @ rig.mean).conj()[:, None])
    turns *= np.minimum(sizes / (sizes @ rig.mean + 1e-30)[:, None], 1)
    turns -= (turns @ rig.mean)[:, None]
    values = values * phasors(-turns @ rig.gradient @ rig.gradient.T)
    amplitudes = values @ rig.mean
    before, at, after = np.log(np.abs(amplitudes) + 1e-30)
    step = _STENCIL[2, 0, 0]
    curvature = np.clip((2 * at - before - after) / step**2, 0.6, 1.4)
    shift = np.clip((after - before) / (2 * step * curvature), -1.5, 1.5)
    peak = amplitudes[1] * np.exp(curvature * np.minimum(shift**2, 1) / 2)
    snr = rig.count * power_of(peak) / local_floor(values[1], floor, rig)
    return Heard(ranges + (pulse.width * shift)[:, None] - turns / pulse.carrier, snr, peak)


def local_floor(values: Array, floor: Array, rig: Rig) -> Array:
    """The floor, or more where the microphones disagree: then other echoes cross this one at some of them."""
    scatter = rig.count * (power_of(values) @ rig.mean - power_of(values @ rig.mean))
    return np.maximum(floor, (_FLOOR_WEIGHT * floor + scatter) / (_FLOOR_WEIGHT + rig.count - 1))


def left_over(gaps: Array, pulse: Pulse, rig: Rig) -> Array:
    """The share of an echo's power that adds to the floor of a source at these range gaps (..., microphones)."""
    return rig.count * (_LEFT_OVER * np.exp(np.abs(gaps) / (-_RINGING * pulse.width)) @ rig.mean) ** 2


def without(echogram: Echogram, heard: Heard) -> Echogram:
    """What is left when these echoes are taken away."""
    pulse, (microphones, steps) = echogram.pulse, echogram.baseband.shape
    reach = int(PULSE_REACH * pulse.width / echogram.step)
    index = np.round((heard.ranges - echogram.start) / echogram.step).astype(int)[..., None]
    index = np.clip(index + np.arange(-reach, reach + 1), 0, steps - 1)
    peaks = heard.amplitudes[:, None] * phasors(pulse.carrier * (echogram.start - heard.ranges))
    echoes = peaks[..., None] * pulse.envelope(echogram.start + index * echogram.step - heard.ranges[..., None])
    rest = echogram.baseband.copy()
    index += steps * np.arange(microphones)[:, None]
    np.subtract.at(rest.reshape(-1), index.ravel(), echoes.astype(rest.dtype).ravel())
    return replace(echogram, baseband=rest)


def _slid(echogram: Echogram, rig: Rig, ranges: Array, floor: Array, spread: Array) -> Array:
    width = echogram.pulse.width
    vague = np.flatnonzero(spread > width / 2)
    if not len(vague):
        return ranges
    shifts = width * _SCAN
    snr = rig.count * power_of(echogram.values(ranges[vague] + shifts[..., None]) @ rig.mean) / floor[vague]
    # Loudness counts less and less, or a loud neighbour would draw every faint source onto itself.
    merit = 4 * np.log1p(snr / 4) - (shifts / spread[vague]) ** 2 / 2
    ranges = ranges.copy()
    ranges[vague] += shifts[merit.argmax(0)]
    return ranges


def _separated(
    values: Array, floor: Array, ranges: Array, expected_snr: Array, pulse: Pulse, rig: Rig
) -> tuple[Array, Array]:
    """Each source's values less its neighbours' echoes, and its floor with what those leave behind."""
    means = ranges @ rig.mean
    own, other = np.nonzero(np.abs(means[:, None] - means) < rig.aperture / 2 + 2 * _RINGING * pulse.width)
    gaps = ranges[own] - ranges[other]
    near = (np.abs(gaps).min(1) < 2 * _RINGING * pulse.width) & (own != other)
    own, other, gaps = own[near], other[near], gaps[near]
    if not len(own):
        return values, floor
    overlap = pulse.envelope(gaps + _STENCIL * pulse.width) * phasors(pulse.carrier * gaps)
    gram = np.diag(1 + 1 / expected_snr).astype(complex)
    gram[own, other] = overlap[1] @ rig.mean
    amplitudes = np.linalg.solve(gram, values[1] @ rig.mean)
    first = np.concatenate([[0], (own[1:] != own[:-1]).nonzero()[0] + 1])
    values[:, own[first]] -= np.add.reduceat(overlap * amplitudes[other, None], first, axis=1)
    return values, floor + np.bincount(own, power_of(amplitudes)[other] * left_over(gaps, pulse, rig), len(floor))

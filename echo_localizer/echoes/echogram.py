"""What each microphone heard, as a function of the length of the sound's path."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from echo_localizer.aliases import Array

PULSE_REACH = 3.5  # widths beyond which a pulse is too faint to matter
OUTLINE = np.linspace(-PULSE_REACH, PULSE_REACH, 41)
_FLOOR_BLOCK = 40  # pulse widths over which the floor is taken
_SIDE_LOBES = 1e-3  # power that a loud arrival spreads over its block


@dataclass(frozen=True)
class Pulse:
    """The shape of one echo after the matched filter."""

    carrier: float  # radians a metre
    width: float  # metres; the envelope is about exp(-(offset / width)**2 / 2)
    # A moving microphone shifts the envelope and the phase as if it had travelled this much longer, in seconds.
    envelope_lag: float
    phase_lag: float
    outline: Array  # the complex envelope at OUTLINE widths from its peak

    def envelope(self, offsets: Array) -> Array:
        return np.interp(offsets, OUTLINE * self.width, self.outline, 0, 0)


@dataclass(frozen=True)
class Echogram:
    """The analytic matched-filter output, stored without its carrier so that it interpolates well."""

    baseband: Array  # one complex row for each microphone
    floor: Array  # power of noise and diffuse sound at each step
    start: float  # range of the first step, metres
    step: float
    pulse: Pulse

    @property
    def end(self) -> float:
        return self.start + self.step * (self.baseband.shape[1] - 1)

    @cached_property
    def power(self) -> Array:
        return power_of(self.baseband)

    @cached_property
    def background(self) -> float:
        """The floor where the room is quiet."""
        floors = np.sort(self.floor[::64])
        return float(floors[len(floors) // 10])

    def values(self, ranges: Array) -> Array:
        """The analytic signal at ranges (..., microphones)."""
        return self.envelopes(ranges) * phasors(self.pulse.carrier * (ranges - self.start))

    def envelopes(self, ranges: Array) -> Array:
        """The complex envelope at ranges (..., microphones)."""
        microphones, steps = self.baseband.shape
        place = np.minimum(np.maximum((ranges - self.start) / self.step, 0), steps - 1.001)
        whole = place.astype(np.intp)
        index = whole + steps * np.arange(microphones)
        before = self.baseband.take(index)
        return before + (self.baseband.take(index + 1) - before) * (place - whole).astype(np.float32)

    def floor_at(self, ranges: Array) -> Array:
        return self.floor.take(((ranges - self.start) / self.step).astype(np.intp), mode="clip")

    def levels(self, max_range: float, steps: int) -> Array:
        """The loudest level in each of `steps` from range 0 to max_range, in dB relative to the peak."""
        power = self.power.mean(0)
        edges = (np.linspace(0, max_range, steps + 1) - self.start) / self.step
        peaks = np.maximum.reduceat(power, np.clip(edges, 0, len(power) - 1).astype(int))[:-1]
        peaks[(edges[:-1] < 0) | (edges[:-1] >= len(power))] = 0
        return 10 * np.log10(np.maximum(peaks / max(peaks.max(), 1e-30), 1e-8))


def power_of(values: Array) -> Array:
    return values.real**2 + values.imag**2


def phasors(angles: Array) -> Array:
    """exp(i angles), several times faster in single precision."""
    single = angles.astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(single), np.sin(single)
    return result


def noise_floor(baseband: Array, steps_a_width: float) -> Array:
    """The mean power of what is not an echo, from block medians, which echoes hardly move."""
    microphones, steps = baseband.shape
    block = min(max(4, round(_FLOOR_BLOCK * steps_a_width)), steps)
    blocks = steps // block
    cut = baseband[:, : blocks * block].reshape(microphones, blocks, block)[:, :, ::2]
    ranked = np.sort(power_of(cut).swapaxes(0, 1).reshape(blocks, -1))
    level = ranked[:, ranked.shape[1] // 2] / np.log(2) + _SIDE_LOBES * ranked[:, -1] + 1e-6 * ranked.max() + 1e-30
    return np.interp(np.arange(steps), (np.arange(blocks) + 0.5) * block, level)

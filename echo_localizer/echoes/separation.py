"""Listening to known sources whose echoes overlap: each is heard with the others taken away."""

from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.echogram import PULSE_REACH, Echogram, noise_floor, phasors
from echo_localizer.echoes.heard import Heard, listen

_LEFT_OVER = 0.03  # share of a neighbour's power that subtracting it leaves behind
_LEAST_FLOOR = 0.4  # of the floor before; beside a loud echo, what its subtraction leaves is more than the median
_SURE_RIDGE, _UNSURE_RIDGE = 0.02, 0.5


@dataclass(frozen=True)
class _Separated(Echogram):
    """The baseband holds what no source explains. Row i of any ranges asked for gets source i's echo back."""

    ranges: Array
    amplitudes: Array  # of each source's envelope at each microphone

    def envelopes(self, ranges: Array) -> Array:
        return super().envelopes(ranges) + self.amplitudes * self.pulse.envelope(ranges - self.ranges)


def listen_apart(echogram: Echogram, ranges: Array, is_sure: Array) -> tuple[Heard, Echogram]:
    """As `listen`, for all sources at once; also returns the echogram without them.

    Where a sure and an unsure source explain the same echo, the sure one takes it.
    """
    pulse, (count, microphones) = echogram.pulse, ranges.shape
    gaps = ranges.T[:, :, None] - ranges.T[:, None]
    pairs = np.nonzero(np.abs(gaps) < PULSE_REACH * pulse.width)
    _, own, other = pairs
    overlap = pulse.envelope(gaps[pairs]) * phasors(pulse.carrier * gaps[pairs])
    gram = np.diag(microphones * np.where(is_sure, _SURE_RIDGE, _UNSURE_RIDGE)).astype(complex)
    np.add.at(gram, (own, other), overlap)
    amplitudes = np.linalg.solve(gram, echogram.values(ranges).sum(1))
    power = np.abs(amplitudes) ** 2
    amplitudes *= power / (power + echogram.floor_at(ranges[:, 0]) / microphones)
    envelopes = amplitudes[:, None] * phasors(pulse.carrier * (echogram.start - ranges))

    reach = int(PULSE_REACH * pulse.width / echogram.step)
    steps = echogram.baseband.shape[1]
    index = np.round((ranges - echogram.start) / echogram.step).astype(int)[..., None] + np.arange(-reach, reach + 1)
    index = np.clip(index, 0, steps - 1)
    echoes = envelopes[..., None] * pulse.envelope(echogram.start + index * echogram.step - ranges[..., None])
    rest = echogram.baseband.copy()
    np.subtract.at(
        rest.reshape(-1), (index + steps * np.arange(microphones)[:, None]).ravel(), echoes.astype(rest.dtype).ravel()
    )

    floor = np.maximum(noise_floor(rest, pulse.width / echogram.step), echogram.floor * _LEAST_FLOOR)
    heard = listen(_Separated(rest, floor, echogram.start, echogram.step, pulse, ranges, envelopes), ranges)
    crowding = np.bincount(own, (own != other) * power[other] * np.abs(overlap) ** 2, count) / microphones
    snr = 1 / (1 / (heard.snr + 1e-9) + _LEFT_OVER * crowding / heard.level**2)
    return replace(heard, snr=snr), replace(echogram, baseband=rest, floor=floor)

"""Finds and flips microphones that are wired the wrong way round."""

from dataclasses import replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.arrivals import first_arrivals
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.hearing import clarity
from echo_localizer.echoes.rig import Rig

_MEMORY = 20
_TRUST_IN_WIRING = 0.3  # in bursts' worth of evidence
_CLEAR = 10.0  # power over the floor at which a first arrival's phase counts
_DECISIVE, _DISMISSED = 0.5, -2.0  # summed log ratios of how well the echoes sort
_SURE = 3
_RETRY_EVERY = 25  # bursts


class Polarity:
    """An arrival has the same phase at its peak on all microphones, unless one is inverted or another echo overlaps.

    So the first arrival's phases only raise a suspicion. It holds if the echoes sort better with the suspects flipped.
    """

    def __init__(self, rig: Rig):
        self._rig = rig
        self.inverted = np.zeros(len(rig.microphones), bool)  # relative to most of the channels
        self._agreement = np.zeros((len(self.inverted),) * 2)
        self._leads: dict[bytes, float] = {}
        self._count = self._confirmations = 0

    def confirm(self) -> None:
        """A burst gave a pose. After a few, the wiring is known."""
        self._confirmations += 1

    def correct(self, echogram: Echogram, clock_is_known: bool) -> Echogram:
        if self._confirmations < _SURE:
            self._review(echogram, clock_is_known)
        return _flipped(echogram, self.inverted) if self.inverted.any() else echogram

    def _review(self, echogram: Echogram, clock_is_known: bool) -> None:
        self._count += 1
        suspects = self._suspects(echogram)
        lead = self._leads.get(suspects.tobytes(), 0.0)
        if (suspects != self.inverted).any() and (lead > _DISMISSED or self._count % _RETRY_EVERY == 0):
            new, old = (
                clarity(_flipped(echogram, each), self._rig, clock_is_known) for each in (suspects, self.inverted)
            )
            lead = self._leads[suspects.tobytes()] = max(lead + float(np.log(new / old)), _DISMISSED)
            if lead > _DECISIVE:
                self.inverted, self._leads = suspects, {}

    def _suspects(self, echogram: Echogram) -> Array:
        ranges = first_arrivals(echogram)
        values = echogram.values(ranges)
        is_clear = bool((np.abs(values) ** 2 > _CLEAR * echogram.floor_at(ranges)).all())
        phases = np.exp(1j * np.angle(values))
        self._agreement = self._agreement * (1 - 1 / _MEMORY) + is_clear * np.outer(phases, phases.conj()).real
        signs = np.linalg.eigh(self._agreement + _TRUST_IN_WIRING)[1][:, -1] < 0
        return signs if 2 * signs.sum() + signs[0] <= len(signs) else ~signs


def _flipped(echogram: Echogram, channels: Array) -> Echogram:
    return replace(echogram, baseband=np.where(channels[:, None], -echogram.baseband, echogram.baseband))

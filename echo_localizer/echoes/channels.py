"""Evens out microphones that differ in gain or in polarity."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.arrivals import first_arrivals
from echo_localizer.echoes.echogram import Echogram

_MEMORY = 20
_TRUST_IN_WIRING = 0.3  # in bursts' worth of evidence
_CLEAR = 10.0  # power over the floor at which a first arrival's phase counts


class ChannelBalance:
    """Learns each channel's gain and sign from the bursts themselves."""

    def __init__(self) -> None:
        self._levels: Array | float = 0.0
        self._count = 0
        self._agreement: Array | float = 0.0
        self.inverted: Array = np.zeros(0, bool)  # relative to most of the channels

    def gains(self, spectrum: Array) -> Array:
        """A column of factors that bring the channels to one level."""
        levels = np.log(np.abs(spectrum).mean(1) + 1e-20)
        self._count = min(self._count + 1, _MEMORY)
        self._levels = self._levels + (levels - levels.mean() - self._levels) / self._count
        return np.exp(-self._levels)[:, None].astype(np.float32)

    def uninvert(self, echogram: Echogram) -> Echogram:
        """Flips inverted channels in place. An arrival has the same phase at its peak on every sound microphone."""
        ranges = first_arrivals(echogram)
        values = echogram.values(ranges)
        clear = bool((np.abs(values) ** 2 > _CLEAR * echogram.floor_at(ranges)).all())
        phases = np.exp(1j * np.angle(values))
        self._agreement = self._agreement * (1 - 1 / _MEMORY) + clear * np.outer(phases, phases.conj()).real
        # The more cycles a pulse holds, the less its peak tells of their phase.
        trust = _TRUST_IN_WIRING * max(1, echogram.pulse.width * echogram.pulse.carrier / 6) ** 3
        signs = np.linalg.eigh(self._agreement + trust)[1][:, -1] < 0
        self.inverted = signs if 2 * signs.sum() + signs[0] <= len(signs) else ~signs
        echogram.baseband[self.inverted] *= -1
        return echogram

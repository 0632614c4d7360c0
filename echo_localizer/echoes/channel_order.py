"""Notices microphones that are plugged in the wrong order.

Most arrays are not far from their own mirror image, so two swapped channels would give a mirrored room that hangs
together well enough to be believed.
"""

from itertools import combinations, permutations

import numpy as np

from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.hearing import clarity
from echo_localizer.echoes.rig import Rig

_TELLING = 5.0  # clarity under which a burst says nothing of the order
_TIE, _CLEARER = 0.02, 0.3  # mean log ratio by which another order must sort the echoes better
_ENOUGH, _MEMORY = 2, 10  # bursts


class ChannelOrder:
    """Sorts the first bursts' echoes under every order, until the stated one has held."""

    def __init__(self, rig: Rig):
        self._rigs = [Rig(rig.microphones[list(order)]) for order in _orders(len(rig.microphones))]
        self._clarities = np.zeros(len(self._rigs))
        self._count = 0

    @property
    def is_wrong(self) -> bool:
        return bool(self._clarities.max() > self._clarities[0] + _CLEARER)

    def review(self, echogram: Echogram, clock_is_known: bool) -> None:
        is_ahead = self._clarities.max() < self._clarities[0] + _TIE
        if not self.is_wrong and self._count >= (_ENOUGH if is_ahead else _MEMORY):
            return
        clarities = np.array([clarity(echogram, rig, clock_is_known) for rig in self._rigs])
        if clarities.max() > _TELLING:
            self._count = min(self._count + 1, _MEMORY)
            self._clarities += (np.log(clarities) - self._clarities) / self._count


def _orders(count: int) -> list[tuple[int, ...]]:
    """The stated order first. Beyond four microphones, only single swaps."""
    if count == 4:
        return list(permutations(range(count)))
    swaps = [(0, 0), *combinations(range(count), 2)]
    return [tuple({a: b, b: a}.get(index, index) for index in range(count)) for a, b in swaps]

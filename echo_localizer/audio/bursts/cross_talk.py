"""A burst shows faintly in other loudspeakers' matched filters too, and must not be taken for theirs."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from echo_localizer.aliases import Array
from echo_localizer.echoes.signal import leaks

# Air and walls take the treble. Of two sweeps with a fifth of their band left, each leaks this much more.
_NARROWED = 25.0


class CrossTalk:
    def __init__(self, signals: Sequence[Array], cell: int):
        energies = np.array([signal @ signal for signal in signals])
        # However narrow its band, a burst is clearest in its own filter.
        most = (np.outer(energies, 1 / energies) * (1 - np.eye(len(signals))))[..., None]
        self._shares = np.minimum(_NARROWED * ndimage.maximum_filter1d(leaks(signals, cell), 3), most)

    def explains(self, levels: Array, numbers: Array, cells: Array) -> Array:
        """For these cells of these loudspeakers' levels: whether a neighbour's burst may have made the level."""
        reach = self._shares.shape[-1] // 2
        around = levels.take(cells[:, None] + np.arange(-reach, reach + 1), axis=1, mode="clip").swapaxes(0, 1)
        return np.asarray(levels[numbers, cells] < (self._shares[numbers] * around).max((1, 2)))

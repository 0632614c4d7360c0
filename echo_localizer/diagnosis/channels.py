"""Is each channel a microphone of its own, and not a copy or a mix of others?

Echoes come from all sides, so microphones that are apart share little of them at one instant. Wires share all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echo_localizer.arrays import Array

_LOUD_SHARE = 4  # one cell in so many, the loudest, is heard: there the burst's echoes outweigh the noise
_MOST_CELLS = 200
_COPY = 0.02  # of what a microphone has of its own in a diffuse field; a channel with less has nothing
_MIXED = 0.4  # correlation, beyond that of a diffuse field
_RIDGE = 1e-5
_PART = 0.05  # weight in a mix, under which a channel is not named


@dataclass(frozen=True)
class Likeness:
    """What the channels have in common."""

    correlations: Array  # with no delay

    @staticmethod
    def of(envelope: Array, cell: int) -> "Likeness":
        """From a Compressor's output. Each cell counts alike, so that the direct sound is only one of many."""
        cells = envelope[:, : envelope.shape[1] // cell * cell].reshape(len(envelope), -1, cell)
        power = (np.abs(cells) ** 2).mean(2)
        levels = (power / (power.mean(1, keepdims=True) + 1e-30)).mean(0)
        loud = np.argsort(-levels)[: min(max(1, len(levels) // _LOUD_SHARE), _MOST_CELLS)]
        even = (cells[:, loud] / np.sqrt(levels[loud, None] + 1e-30)).reshape(len(envelope), -1).astype(complex)
        products = (even @ even.conj().T).real
        sizes = np.sqrt(products.diagonal()) + 1e-30
        correlations = products / sizes / sizes[:, None]
        np.fill_diagonal(correlations, 1)
        return Likeness(correlations)

    @staticmethod
    def in_diffuse_sound(microphones: Array, band: tuple[float, float], speed_of_sound: float) -> "Likeness":
        spacings = np.linalg.norm(microphones[:, None] - microphones, axis=2)
        return Likeness(np.sinc(2 * spacings[..., None] * np.linspace(*band, 400) / speed_of_sound).mean(2))

    def among(self, rows: Sequence[int]) -> "Likeness":
        return Likeness(self.correlations[np.ix_(rows, rows)])

    @property
    def own_shares(self) -> Array:
        """Of each channel's power, what no mix of the others gives."""
        return 1 / self._inverse.diagonal()

    def copies(self, expected: "Likeness", names: Sequence[int]) -> str:
        """Which channels hold nothing of their own; empty if all do."""
        empty = np.flatnonzero(self.own_shares < _COPY * expected.own_shares)
        if not len(empty):
            return ""
        twins = 1 - self.correlations**2 < _COPY * (1 - expected.correlations**2) + _RIDGE
        if groups := sorted({tuple(np.flatnonzero(row).tolist()) for row in twins if row.sum() > 1}):
            return "; ".join(
                f"channels {listed([names[k] for k in group])} are copies of each other" for group in groups
            )
        mix = self._most_shared(empty)
        weights = np.abs(self._inverse[mix] / self._inverse[mix, mix])
        parts = [names[row] for row in np.flatnonzero(weights > _PART).tolist() if row != mix]
        return f"channel {names[mix]} is a mix of channels {listed(parts)}"

    def mixes(self, expected: "Likeness", names: Sequence[int]) -> str:
        """The two channels that share the most beyond what their spacing explains; empty if it is little."""
        excess = np.abs(self.correlations) - np.abs(expected.correlations)
        first, second = sorted(divmod(int(excess.argmax()), len(excess)))
        if excess[first, second] < _MIXED:
            return ""
        return (
            f"channels {names[first]} and {names[second]} share their echoes with no delay, as mixes do: "
            f"their correlation is {abs(self.correlations[first, second]):.2f}"
        )

    def least_its_own(self, expected: "Likeness") -> int | None:
        """The row to leave out first, where it is not known which microphone each is. None if all may be ones."""
        apart = ~np.eye(len(expected.correlations), dtype=bool)
        is_mixed = (np.abs(self.correlations) > np.abs(expected.correlations[apart]).max() + _MIXED).sum(1) > 1
        rows = np.flatnonzero(is_mixed | (self.own_shares < _COPY * expected.own_shares.min()))
        return self._most_shared(rows) if len(rows) else None

    def _most_shared(self, rows: Array) -> int:
        """Of channels that give each other, the mix is the one that is like all the rest. Of copies, it is the last."""
        shared = (self.correlations[rows] ** 2).sum(1)
        return int(rows[shared > shared.max() - _COPY][-1])

    @property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.correlations + _RIDGE * np.eye(len(self.correlations)))


def listed(numbers: Sequence[int]) -> str:
    words = [str(number) for number in numbers]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))

"""Is each channel a microphone of its own, and not a copy or a mix of others?

Microphones that are apart share little, at one instant, of sound that comes from all sides. But in a dry room most of
it comes from one side, and two that it reaches together share it as wires do. Two things tell these apart: such sound
is shared by the other pairs too, each at its own delay; and wires also share the quiet between the echoes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array

_LOUD_SHARE = 4  # one cell in so many, the loudest, is heard: there the burst's echoes outweigh the noise
_MOST_CELLS = 200
_COPY = 0.02  # of what a microphone has of its own in a diffuse field; a channel with less has nothing
_MIXED = 0.4  # correlation, beyond what sound gives two microphones
_RIDGE = 1e-5
_PART = 0.05  # weight in a mix, under which a channel is not named


@dataclass(frozen=True)
class Likeness:
    """What the channels have in common."""

    correlations: Array  # of the loud sound, with no delay
    unexplained: Array  # how much each pair shares beyond what the sound's direction can account for

    @staticmethod
    def of(envelope: Array, cell: int) -> "Likeness":
        """From a Compressor's output. Each cell counts alike, so that the direct sound is only one of many."""
        cells = envelope[:, : envelope.shape[1] // cell * cell].reshape(len(envelope), -1, cell)
        power = (np.abs(cells) ** 2).mean(2)
        levels = (power / (power.mean(1, keepdims=True) + 1e-30)).mean(0)
        by_level, count = np.argsort(-levels), min(max(1, len(levels) // _LOUD_SHARE), _MOST_CELLS)
        even = cells / np.sqrt(levels[:, None] + 1e-30)
        loud, loud_coherence = _correlations(even[:, by_level[:count]])
        quiet, quiet_coherence = _correlations(even[:, by_level[-2 * count :]])
        # Loud sound that all pairs share with no delay may come from straight above a flat array. Noise is taken for
        # a wave only as far as some pair needs a delay to share it.
        by_delay_alone = np.sqrt(np.maximum(quiet_coherence**2 - quiet**2, 0)).max()
        in_quiet = _beyond(quiet, min(_of_usual_pair(quiet_coherence), by_delay_alone))
        return Likeness(loud, np.maximum(_beyond(loud, _of_usual_pair(loud_coherence)), in_quiet))

    @staticmethod
    def in_diffuse_sound(microphones: Array, band: tuple[float, float], speed_of_sound: float) -> "Likeness":
        spacings = np.linalg.norm(microphones[:, None] - microphones, axis=2)
        correlations = np.sinc(2 * spacings[..., None] * np.linspace(*band, 400) / speed_of_sound).mean(2)
        return Likeness(correlations, np.zeros_like(correlations))

    @staticmethod
    def usual(several: Sequence["Likeness"]) -> "Likeness":
        return Likeness(*np.median([(each.correlations, each.unexplained) for each in several], axis=0))

    def among(self, rows: Sequence[int]) -> "Likeness":
        return Likeness(self.correlations[np.ix_(rows, rows)], self.unexplained[np.ix_(rows, rows)])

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
        """The two channels that share the most beyond what their spacing and the sound explain; empty if little."""
        excess = np.minimum(np.abs(self.correlations) - np.abs(expected.correlations), self.unexplained)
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
        excess = np.minimum(np.abs(self.correlations) - np.abs(expected.correlations[apart]).max(), self.unexplained)
        np.fill_diagonal(excess, 0)
        is_mixed = excess.max(1) > _MIXED
        rows = np.flatnonzero(is_mixed | (self.own_shares < _COPY * expected.own_shares.min()))
        return self._most_shared(rows) if len(rows) else None

    def _most_shared(self, rows: Array) -> int:
        """Of channels that give each other, the mix is the one that is like all the rest. Of copies, it is the last."""
        shared = (self.correlations[rows] ** 2).sum(1)
        return int(rows[shared > shared.max() - _COPY][-1])

    @property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.correlations + _RIDGE * np.eye(len(self.correlations)))


def _correlations(cells: Array) -> tuple[Array, Array]:
    """Of each pair of rows, over all cells: their correlation with no delay, and their coherence, at any delays."""
    spectra = fft.fft(cells.astype(complex)).transpose(2, 0, 1)
    products = spectra @ spectra.conj().transpose(0, 2, 1)  # by frequency
    powers = products.real.diagonal(axis1=1, axis2=2) + 1e-30
    sizes, count = np.sqrt(powers.sum(0)), cells.shape[1]
    at_once = products.real.sum(0) / sizes / sizes[:, None]
    np.fill_diagonal(at_once, 1)
    shared = (np.abs(products) ** 2).sum(0) / (powers.T @ powers)
    beyond_chance = (count * shared - 1) / max(count - 1, 1)
    return at_once, np.sqrt(np.maximum(beyond_chance, 0))


def _beyond(correlations: Array, coherence: float) -> Array:
    """What exceeds the coherence of the sound itself, measured against the part of the sound that is not coherent."""
    return (np.abs(correlations) - coherence) / np.sqrt(max(1 - coherence**2, _COPY))


def _of_usual_pair(values: Array) -> float:
    return float(np.median(values[np.triu_indices(len(values), 1)])) if len(values) > 1 else 0.0


def listed(numbers: Sequence[int]) -> str:
    words = [str(number) for number in numbers]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))

"""The map's sources, and how far each has earned trust."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.cayley_menger import squared_distances

CONFIRMED = 3  # places from which a source must have been heard
ESTABLISHED = 12  # after this many, silence means that it is hidden, not that it is a ghost
MATURE = 15  # places after which a map's walls can be relied on
FAINT = 1.0  # evidence
_BESIDE_M, _TIE_M = 0.8, 0.05
_MEMORY, _SHORT_MEMORY = 15, 5

_FIELDS = np.dtype(
    [
        ("id", int),
        ("is_loaded", bool),  # it came with a map, and is never forgotten
        ("position", float, 3),
        ("covariance", float, (3, 3)),  # relative to the other sources
        ("size", float, 3),  # standard deviations along its axes, least first
        ("hits", int),  # places from which it was heard
        ("chances", int),  # places at which it was listened for
        ("silence", int),  # bursts since it was last heard
        ("reliability", float),  # recent share of hits
        ("evidence", float),  # that it has given of late
        ("best_evidence", float),  # the most that that has been
        ("loudness", float),  # log of its amplitude at one metre, relative to the others
        ("led", int),  # places at which it came first
        ("trailed", int),  # places at which a confirmed source came before it
    ]
)


class Landmarks:
    """A table with one row a source, in rising order of id."""

    def __init__(self) -> None:
        self.rows = np.zeros(0, _FIELDS)
        self.places = 0  # from which the map was made
        self._next_id = 0

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, field: str) -> Array:
        return self.rows[field]

    @property
    def trusted(self) -> Array:
        """Which sources a pose may rest on. A new map has nothing better than its first sources."""
        return (self["hits"] >= min(CONFIRMED, (self.places + 1) // 2 + (self.places > 1))) | self._may_be_speaker

    @property
    def _may_be_speaker(self) -> Array:
        """The direct sound may be blocked just when the map is new, and must not be taken for a ghost then."""
        return (self["led"] > 0) & (self["trailed"] == 0) & (self["silence"] < 2 * _MEMORY)

    @property
    def speaker(self) -> int:
        """The row of the loudspeaker: no echo comes before the direct sound."""
        doubt = 1 + self["trailed"] / (1 + self["led"] / 100)  # a rare slip must not add up over hours
        return int(np.argmax(self.trusted * (0.1 + self["led"]) / doubt**2))

    def rows_of(self, ids: Array) -> tuple[Array, Array]:
        """Which of these ids are still in the map, and the rows of those."""
        rows = np.minimum(np.searchsorted(self["id"], ids), len(self) - 1)
        present = self["id"][rows] == ids
        return present, rows[present]

    def add(self, positions: Array, covariances: Array, ids: Array | None = None) -> Array:
        """Returns the new rows' numbers."""
        new = np.zeros(len(positions), _FIELDS)
        new["id"] = self._next_id + np.arange(len(new)) if ids is None else ids
        new["position"], new["covariance"], new["size"] = positions, covariances, _sizes(covariances)
        self._next_id = int(new["id"].max(initial=self._next_id - 1)) + 1
        self.rows = np.concatenate([self.rows, new])
        return np.arange(len(self) - len(new), len(self))

    def move(self, shifts: Array, covariances: Array) -> None:
        self["position"][:] += shifts
        self["covariance"][:], self["size"][:] = covariances, _sizes(covariances)

    def note_silence(self, heard: Array) -> None:
        self["silence"][:] += 1
        self["silence"][heard] = 0

    def note_place(self, heard: Array, ranges: Array, levels: Array, evidence: Array) -> None:
        """Counts a burst from a new place, at which these rows were heard at these ranges and levels, and so surely."""
        self.places += 1
        self["chances"][:] += 1
        self["hits"][heard] += 1
        hit = np.zeros(len(self))
        hit[heard] = 1
        self["reliability"][:] += (hit - self["reliability"]) / np.minimum(self["chances"], _MEMORY)

        hit[heard] = evidence
        self["evidence"][:] += (hit - self["evidence"]) / np.clip(self["chances"], 2, _SHORT_MEMORY)
        self["best_evidence"][:] = np.maximum(self["best_evidence"], self["evidence"])

        loudness, known = np.log(levels * np.maximum(ranges, 0.1)), self["hits"][heard] > 1
        loudness -= np.median((loudness - self["loudness"][heard])[known]) if known.any() else loudness.max()
        self["loudness"][heard] += (loudness - self["loudness"][heard]) / np.minimum(self["hits"][heard], _MEMORY)

        leaders = levels > np.where(self.trusted[heard], 0.2, 0.5) * levels.max()
        # What is left beside a much louder source, once that is subtracted, can seem to come before it.
        is_beside = squared_distances(self["position"][heard]) < _BESIDE_M**2
        leaders &= ~(is_beside & (levels > 2 * levels[:, None])).any(1)
        if leaders.any():
            first = ranges[leaders].min()
            self["led"][heard[ranges == first]] += 1
            self["trailed"][heard[ranges > first + _TIE_M]] += 1

    def ghosts(self, most: int) -> Array:
        """Which rows to forget: those that stopped being heard, and the faintest beyond `most`."""
        hits = self["hits"]
        unconfirmed = (hits < CONFIRMED) & (self["silence"] > hits)
        faded = (hits < ESTABLISHED) & (self["reliability"] < 0.4) & (self["silence"] > hits + 1)
        # Furniture passes for a faint source along a stretch of the path. A faint true one is no loss either.
        passed = (self["best_evidence"] < FAINT) & (self["reliability"] < 0.3) & (self["silence"] > _SHORT_MEMORY)
        gone = (unconfirmed | faded | passed) & ~self._may_be_speaker
        # A newcomer has given no evidence yet, and may take the place of a faint source only.
        worth = np.maximum(self["evidence"] + self["best_evidence"] / 2, FAINT * (hits < CONFIRMED))
        worth = np.where(gone, -1, np.where(self["is_loaded"], np.inf, worth))
        gone[np.argsort(worth)[: max(0, len(self) - most)]] = True
        return gone & ~self["is_loaded"]


def _sizes(covariances: Array) -> Array:
    return np.sqrt(np.abs(np.linalg.eigvalsh(covariances)))

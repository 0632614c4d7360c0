"""The map's table of sources."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import AUDIBLE, CERTAIN, INDELIBLE, LONGEST_DETOUR, PROOF, SURPRISE, WANDERING
from echo_localizer.evidence.likelihood import evidence
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.tracking.fit import Fit

USUAL_SNR, _FAINTEST = 10.0, 4.0
_UNKNOWN_PLACES = 8  # that count beside those visited
_REMEMBERED_PLACES = 1000  # over which the reliability is taken, so that it follows the furniture
_FADED = 0.1  # reliability
_WORTH_KEEPING = 0.3  # chance that it was heard

_COLUMNS = np.dtype(
    [
        ("id", int),
        ("position", float, 3),
        ("detour", float),  # as in Landmarks
        ("covariance", float, (3, 3)),  # if all other sources are right
        ("existence", float),  # log odds that it is a fixed point, and not a ghost or a passing scatterer
        ("hits", float),  # in how many different places it was heard,
        ("trials", float),  # and listened for
        ("snr", float),
        ("level", float),  # the log of its power at a metre, on average
        ("scatter", float),
        ("inherited", float, (3, 3)),  # root of the lasting error of the surest pose that it was heard from
        ("stated_position", float, 3),  # a loaded map's word,
        ("stated_precision", float, (3, 3)),  # and its weight: zero for a source that was found since
    ]
)


class Sources:
    """In order of id. A column is read and written as sources["name"]."""

    def __init__(self) -> None:
        self.rows = np.zeros(0, _COLUMNS)
        self.next_id = 0

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Array:
        return self.rows[column]

    def __setitem__(self, column: str, values: Array | float) -> None:
        self.rows[column] = values

    def copy(self) -> "Sources":
        other = Sources()
        other.rows, other.next_id = self.rows.copy(), self.next_id
        return other

    @property
    def is_loaded(self) -> Array:
        return np.asarray(self["stated_precision"][:, 0, 0] > 0)

    @property
    def reliability(self) -> Array:
        """The share of places from which each is heard."""
        return (self["hits"] + AUDIBLE * _UNKNOWN_PLACES) / (self["trials"] + _UNKNOWN_PLACES)

    @property
    def is_established(self) -> Array:
        return np.asarray(self["existence"] > -np.log(SURPRISE))

    @property
    def is_indelible(self) -> Array:
        """Proven beyond what any silence can undo. It may be heard from elsewhere, or on another day."""
        return np.asarray(self["existence"] >= INDELIBLE)

    @property
    def is_fixed(self) -> Array:
        """Whether it keeps its place. A blend, a side lobe or an edge that bends the sound does not."""
        return np.asarray(self["scatter"] < WANDERING)

    @property
    def is_image(self) -> Array:
        return np.asarray((self["detour"] < LONGEST_DETOUR) | self.is_loaded)

    def is_proven(self, places: float) -> Array:
        """Established, or as near to that as so few places allow; and the loudspeaker or an image of it."""
        return np.asarray((self.is_established | (self["existence"] > PROOF * places / 2 - 2)) & self.is_image)

    def update(self, model: RangeModel, fit: Fit, audibility: Array, novelty: float) -> Array:
        """Takes in a believed burst. Returns the rows of those that were likely heard."""
        presence, found = fit.presence, fit.comparison
        # A newcomer gets no credit for being hidden.
        audibility = np.where(self.is_established, audibility, np.maximum(audibility, AUDIBLE))
        proof = np.minimum(evidence(audibility, fit.ratios), PROOF)
        # From the same place, an echo proves nothing anew, but the silence of one that was just found does.
        proof *= np.where((proof < 0) & ~self.is_established, max(novelty, AUDIBLE), novelty)
        self["existence"] = np.clip(self["existence"] + proof, np.where(self.is_indelible, INDELIBLE, -np.inf), CERTAIN)
        kept = 1 - novelty / _REMEMBERED_PLACES
        self["hits"], self["trials"] = kept * self["hits"] + novelty * presence, kept * self["trials"] + novelty
        self["snr"] *= (np.maximum(fit.heard.snr, _FAINTEST) / self["snr"]) ** (presence / np.clip(self["hits"], 2, 5))

        # Between adjustments, each source is filtered by itself.
        rows = np.flatnonzero(presence > _WORTH_KEEPING)
        by_source = -found.jacobian[rows, :, :3] @ fit.state.pose.rotation.T
        variances = found.noise[rows] + np.outer(self["scatter"][rows], model.errors())
        weighted = by_source.swapaxes(1, 2) * (novelty * presence[rows, None] / variances)[:, None]
        before = self["covariance"][rows]
        after = np.linalg.solve(np.eye(3) + before @ weighted @ by_source, before)
        self["covariance"][rows] = after
        self["position"][rows] += (after @ weighted @ found.residuals[rows, :, None])[..., 0]
        return rows

    def inherit(self, ids: Array, root: Array, known_ids: int) -> None:
        """From the pose at which these were heard. Those from `known_ids` on were found there."""
        rows = self.find(ids)[0]
        is_surer = (ids >= known_ids) | ((root**2).sum() < (self["inherited"][rows] ** 2).sum((1, 2)))
        self["inherited"][rows[is_surer]] = root

    def fold(self) -> None:
        """Lifts those that have strayed under a flat array's plane, z = 0, to the place above that sounds the same."""
        is_under, mirror = self["position"][:, 2] < 0, np.array([1, 1, -1])
        self["position"][is_under] *= mirror
        self["covariance"][is_under] *= np.outer(mirror, mirror)

    def forget(self, is_suspect: Array, limit: int, speaker: int, places: float) -> None:
        """Drops those that hardly exist or wander far, unproven suspects, and the least worth over the limit.

        Those on trial have a limit of their own, or a full map could learn nothing new.
        """
        is_kept = self.is_established | ((self["existence"] > np.log(SURPRISE)) & ~is_suspect)
        is_kept &= (self["scatter"] < 2 * WANDERING) | self.is_loaded | (np.arange(len(self)) == speaker)
        is_proven = self.is_proven(places)
        is_kept = self.best(is_kept & is_proven, limit, speaker) | self.best(is_kept & ~is_proven, limit, speaker)
        if not is_kept.all():
            self.rows = self.rows[is_kept]

    def best(self, is_chosen: Array, limit: int, speaker: int) -> Array:
        """Up to `limit` of the chosen: the loudspeaker, the loaded ones, the surest, and last those that have faded."""
        ranked = np.lexsort(
            (-self["existence"], ~self.is_loaded, self.reliability < _FADED, np.arange(len(self)) != speaker)
        )
        return np.isin(np.arange(len(self)), ranked[is_chosen[ranked]][:limit])

    def add(self, **columns: Array | float) -> Array:
        """Returns the new sources' ids."""
        new = np.zeros(len(np.asarray(columns["position"])), _COLUMNS)
        new["id"], new["scatter"] = self.next_id + np.arange(len(new)), 1
        for name, values in columns.items():
            new[name] = values
        self.rows = np.concatenate([self.rows, new])
        self.next_id = max(self.next_id, int(new["id"].max(initial=-1)) + 1)
        return new["id"]

    def find(self, ids: Array) -> tuple[Array, Array]:
        """The row of each id, and whether it is still there."""
        rows = np.minimum(np.searchsorted(self["id"], ids), len(self) - 1)
        return rows, self["id"][rows] == ids if len(self) else rows >= 0

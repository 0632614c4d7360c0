"""Where each source was heard, and so where it is expected to be."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import AUDIBLE, NEAREST, NEVER_SURE, PATCH
from echo_localizer.mapping.keyframes import Keyframe, sightings_of
from echo_localizer.mapping.sources import Sources

_FAMILIAR_PATCHES = 2
_FAINT = 0.1  # of a burst's clearest source; what is fainter and earlier has to prove that it is no ghost


@dataclass(frozen=True)
class Audibility:
    """A row for each keyframe, and a column for each source."""

    places: Array = field(default_factory=lambda: np.zeros((0, 3)))
    hits: Array = field(default_factory=lambda: np.zeros((0, 0)))
    trials: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @staticmethod
    def of(frames: list[Keyframe], sources: Sources) -> Audibility:
        owners, ids, sightings = sightings_of(frames)
        rows, is_there = sources.find(ids)
        presence = np.zeros((len(frames), len(sources)))
        presence[owners[is_there], rows[is_there]] = sightings[is_there, 0]
        weights, known = np.array([(frame.weight, frame.known_ids) for frame in frames]).T[..., None]
        places = np.array([frame.state.pose.position for frame in frames])
        return Audibility(places, weights * presence, weights * (sources["id"] < known))

    def extended(self, frame: Keyframe, presence: Array) -> Audibility:
        """By one keyframe, with the sources unchanged."""
        rows = frame.state.pose.position, frame.weight * presence, np.full(len(presence), frame.weight)
        return Audibility(
            *(
                np.concatenate([old, new[None]])
                for old, new in zip((self.places, self.hits, self.trials), rows, strict=True)
            )
        )

    def at(self, position: Array | None, sources: Sources) -> Array:
        """Each source's share of hits about a position. Far from the keyframes, it follows from its share overall."""
        hits, trials = sources.reliability, 1.0
        if position is not None and len(self.places):
            nearness = np.exp(((self.places - position) ** 2).sum(1) / (-2 * PATCH**2))
            # What is known to be heard about here says less and less about a place metres away.
            familiar = 1.0 if sources.is_loaded.any() else nearness.max() ** (1 / _FAMILIAR_PATCHES**2)
            hits = hits * (familiar + (1 - familiar) * AUDIBLE) + nearness @ self.hits
            # Where a clear source was not known yet, it would likely have been found if it had been heard.
            unfound = AUDIBLE * np.outer(self.trials.max(1, initial=0), sources.is_established)
            trials = 1 + nearness @ np.maximum(self.trials, unfound)
        return np.clip(hits / trials, *NEVER_SURE)

    def speaker(self, sources: Sources, is_proven: Array) -> int:
        """Of the sources that come first whenever they are heard, the row of the one that keeps its place best."""
        is_heard = self.hits > self.trials / 2
        levels = is_heard * (is_proven | sources.is_established) * sources["snr"]
        paths = np.linalg.norm(self.places[:, None] - sources["position"], axis=2) + sources["detour"]
        is_real = (levels > _FAINT * levels.max(1, keepdims=True)) | (is_heard & sources.is_indelible)
        first = np.where(is_real, paths, np.inf).min(1, keepdims=True)
        leads = ((levels > 0) & (paths < first + NEAREST)).sum(0)
        merit = (
            (leads / (is_heard.sum(0) + 1)) ** 8 * np.sqrt(leads * sources["snr"]) / np.maximum(sources["scatter"], 1)
        )
        return int((merit / (1 + ~sources.is_image * 9)).argmax())

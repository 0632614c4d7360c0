"""Tells a map that is of no more use from a place that it does not cover."""

import numpy as np

from echo_localizer.diagnosis.reasons import has_sources
from echo_localizer.echoes.sorting import Sound
from echo_localizer.evidence.constants import AUDIBLE, BY_CHANCE, RISK, SOURCE_WORTH, SURPRISE
from echo_localizer.records import Reason
from echo_localizer.tracking.fit import count_clear
from echo_localizer.tracking.hypotheses import Hypotheses
from echo_localizer.tracking.transitions import Track

_STRANGERS = 1.5  # clear sources that a sound map may lack, beyond those that it has


class MapTest:
    """The map is blamed for clear sound that it lacks, unless the robot was heard to leave it."""

    def __init__(self) -> None:
        self._odds = 0.0  # log, that the map no longer fits; Page's cumulative sum
        self._best = 0.0  # log likelihood of any fit
        self._has_left = False
        self._misses = 1  # in a row

    def confirm(self, track: Track, is_sharp: bool) -> None:
        """A track that fades out, grows vague or rises from the floor is at the edge of what is mapped."""
        likelihood = track.fit.log_likelihood if track.fit else 0.0
        self._odds, self._misses, self._best = 0.0, 0, max(self._best, likelihood)
        self._has_left = not is_sharp or track.is_aloft or likelihood < max(AUDIBLE * self._best, 10 * SOURCE_WORTH)

    def reason(self, hypotheses: Hypotheses, sound: Sound, has_searched: bool) -> Reason:
        """For a burst that no explanation has won. Until it `has_searched`, the map is not blamed."""
        track = next(iter(hypotheses.tracks), None)
        allowed = np.inf if self._has_left else _STRANGERS
        explained, unexplained = count_clear(track.fit if track else None, sound)
        shifted = max(track.fit.shifted or 0, 0) / SOURCE_WORTH if track and track.fit else 0
        change = unexplained + shifted - explained - allowed
        self._odds = float(np.clip(self._odds + change, 0, -2 * np.log(RISK)))
        # A loudspeaker that is moved is as clear at once as it was. Sound that is poor first has been left behind.
        self._has_left |= self._best > 0 and not self._odds and not hypotheses.suspects_a_move
        self._misses += 1
        has_moved = track and _shows_a_move(track) and not self._has_left
        # One burst may have been spoilt. A loudspeaker that was moved stays so.
        if self._misses > 1 and (has_moved or (has_searched and self._odds > -np.log(RISK))):
            return Reason.MAP_MISFIT
        rivals = [each.weight for each in hypotheses.tracks if each.fit and each.weight > np.log(SURPRISE)]
        if len(rivals) > 1 and np.logaddexp.reduce(rivals) > np.log1p(-RISK):
            return Reason.AMBIGUOUS
        return Reason.NO_MATCH if has_sources(sound) else Reason.TOO_FEW_SOURCES


def _shows_a_move(track: Track) -> bool:
    """With no jump to go by, the shifted echoes must be beyond what unmapped images can pass for."""
    needed = -np.log(RISK) if track.was_moved else 2 * BY_CHANCE
    return track.fit is not None and (track.fit.shifted or 0) > needed and track.weight_if_moved > np.log1p(-SURPRISE)

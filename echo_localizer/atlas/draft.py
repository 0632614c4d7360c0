"""A map that nobody has seen yet, and that may therefore be given up."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from echo_localizer.atlas.lasting import LastingError
from echo_localizer.atlas.submap import Predicted, Recorded, Submap
from echo_localizer.diagnosis.reasons import lacks_parallax, not_ready, starting
from echo_localizer.evidence.constants import (
    BASELINE,
    COHERENCE,
    FIRST_MARGIN,
    FOUNDING,
    LOST_S,
    MATURE,
    PATCH,
    SPEED,
    TRIAL,
)
from echo_localizer.records import Reason
from echo_localizer.tracking.effort import Reach
from echo_localizer.tracking.transitions import Track
from echo_localizer.tracking.unaided import is_tied

_REPLAYED = 3  # bursts: more would outlast a period


class Draft:
    def __init__(self, new_submap: Callable[[], Submap], is_for_calibration: bool = False):
        """One that `is_for_calibration` is never ready, and is not given up for that."""
        self._new_submap, self._is_for_calibration = new_submap, is_for_calibration
        self.submap = new_submap()
        self.track: Track | None = None  # that the last burst was believed in
        self.is_escorted = False  # it takes over from another loudspeaker's map, and known motion bears its way out
        self._pending: tuple[Predicted, Track] | None = None  # believed, and not yet mapped
        self._missed: list[Recorded] = []  # since the last burst that was believed
        self._tied_at = 0.0  # how far it had come when its echoes last held it
        self._has_slipped = self._is_grown = self._has_been_sharp = False
        self._vague_since = np.inf  # in trials
        self._one_has_failed = False  # before this one, after a way that should have done for a start
        self._of_late = LastingError()
        self._trials = 1  # that this one is given to become sharp

    def follow(self, recorded: Recorded, burst: Predicted) -> Reason | None:
        """Why this burst's pose could not go out, if it could not."""
        submap = self.submap
        self.track = submap.weigh(burst)
        if self.track is None or submap.is_off_its_floor(self.track):
            self.track = None
            return self._miss(recorded, burst)
        if self._is_torn(self.track):
            self.start_afresh()
            return starting(burst.sound)
        self._pending, self._missed = (burst, self.track), []
        self._of_late.note(self.track)
        reason = self._shortcoming(burst, self.track)
        self._has_been_sharp |= reason is None
        is_vague = reason in (Reason.IMPRECISE, Reason.COPLANAR) and not self._has_been_sharp
        # One that its echoes have held all the way is sound, however faint they are. The first pose's margin wanes.
        may_lie_askew = self._has_slipped and not submap.is_safe()
        is_vague = is_vague and (reason is Reason.COPLANAR or lacks_parallax(submap.mapper) or may_lie_askew)
        self._vague_since = min(self._vague_since, self._progress) if is_vague else np.inf
        due = max(self._trials * (1 + lacks_parallax(submap.mapper)), self._vague_since + 1 / 2)
        # A map that stays vague over a long way has likely begun with a mistake. The next one gets longer.
        if self._progress > due and not self._is_for_calibration:
            self._trials *= 2
            self.start_afresh()
        return reason

    def withdraw(self) -> None:
        """The last burst is not to be mapped after all."""
        self._pending = None

    def update_map(self) -> None:
        if self._pending:
            pending, self._pending = self._pending, None
            self.submap.map(*pending)
        if not len(self.submap.mapper.sources):
            self.start_afresh()

    def start_afresh(self) -> None:
        self._one_has_failed |= self.submap.mapper.extent > BASELINE
        self.submap, self.track, self._pending, self._missed = self._new_submap(), None, None, []
        self._tied_at, self._vague_since = 0.0, np.inf
        self._has_slipped = self._is_grown = self._has_been_sharp = self.is_escorted = False

    def rescale(self, speed_of_sound: float) -> None:
        self.submap.mapper.rescale(speed_of_sound)
        self._missed = []

    @property
    def is_mature(self) -> bool:
        return self._has_been_sharp and self.submap.mapper.places > MATURE

    @property
    def _progress(self) -> float:
        """In trials. Slow bursts need a longer way, and fast ones more places."""
        return min(self.submap.mapper.way / TRIAL[0], self.submap.mapper.places / TRIAL[1])

    def _is_torn(self, track: Track) -> bool:
        """Whether it has come through a place where the echoes told too little: what follows would lie askew."""
        mapper = self.submap.mapper
        if track.fit is not None and is_tied(track.fit, track.ground, mapper.doubt.pose):
            self._tied_at = mapper.way
            self._is_grown |= not lacks_parallax(mapper) and mapper.extent > BASELINE
            return False
        # The robot's own motion carries a map past a shadow, and no farther.
        is_carried = track.follows_on and mapper.way < self._tied_at + PATCH
        self._has_slipped |= mapper.way > self._tied_at + PATCH
        return self._is_grown and not is_carried and not self._is_for_calibration

    def _shortcoming(self, burst: Predicted, track: Track) -> Reason | None:
        submap = self.submap
        if submap.layout.is_symmetric and not track.is_guided:
            return Reason.AMBIGUOUS
        evidence = track.fit.log_likelihood if track.fit else 0.0
        if reason := not_ready(submap.mapper, burst.sound, evidence, self.is_escorted):
            return reason
        # Where one map stayed vague, a young one that seems sharp on faint sound is more likely lucky than right.
        is_proven = self._trials == 1 or self._progress >= 1 or evidence > 2 * max(FOUNDING[1])
        margin = 1.0 if self.is_escorted else float(np.interp(self._progress, [1, 2], [FIRST_MARGIN, 1]))
        is_sure = is_proven and submap.is_safe(margin)
        # Maps fail at the edge of the sound. A frame that begins at a lucky spot there may never reach the room.
        if is_sure and self._one_has_failed and not self.is_escorted:
            self._of_late.carry_to(track)
            is_sure = submap.is_safe()
        return None if is_sure and not self._is_for_calibration else Reason.IMPRECISE

    def _miss(self, recorded: Recorded, burst: Predicted) -> Reason:
        if self.submap.layout.is_symmetric:  # a new map would be the same
            return Reason.AMBIGUOUS
        self._missed.append(recorded)
        # The less there is to lose, the sooner it is given up.
        if sum(each.seconds for each in self._missed) > min(self.submap.mapper.places * COHERENCE / SPEED, LOST_S):
            self._start_over()
        return starting(burst.sound)

    def _start_over(self) -> None:
        """From the latest bursts since it lost the robot, unless the time is needed for another map."""
        count = _REPLAYED if self._missed[-1].reach is Reach.ANYWHERE else 1
        missed = [replace(each, reach=min(each.reach, Reach.NEARBY)) for each in self._missed[-count:]]
        self.start_afresh()
        for recorded in missed:
            if not self._map_at_once(recorded) and len(self.submap.mapper.frames) < 2:
                self.start_afresh()
                self._map_at_once(recorded)

    def _map_at_once(self, recorded: Recorded) -> bool:
        burst = self.submap.predict(recorded)
        track = self.submap.weigh(burst)
        if track is None or self.submap.is_off_its_floor(track):
            return False
        self._pending = burst, track
        self.update_map()
        return True

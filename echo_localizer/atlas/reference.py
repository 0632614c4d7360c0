"""The map whose poses go out. It sharpens and grows, but only by bursts that its own echoes tie to it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from echo_localizer.atlas.guard import Guard
from echo_localizer.atlas.lasting import LastingError
from echo_localizer.atlas.submap import Predicted, Submap
from echo_localizer.diagnosis.map_fit import MapTest
from echo_localizer.evidence.constants import ALERT_LIMIT, LOST_S, RISK, STEADY
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.history import History, Sighting
from echo_localizer.mapping.keyframes import Statement
from echo_localizer.mapping.merging import take_over
from echo_localizer.mapping.published_frame import MapFrame
from echo_localizer.mapping.survey import completed
from echo_localizer.records import Fix, Reason
from echo_localizer.room_map import RoomMap
from echo_localizer.tracking.ground_plane import GroundPlane
from echo_localizer.tracking.transitions import Track
from echo_localizer.tracking.unaided import bursts_worth, is_recognized, is_tied


class Reference:
    def __init__(self, submap: Submap, frame: MapFrame, history: History | None, loaded: RoomMap | None = None):
        self.submap, self.frame, self._history, self._loaded = submap, frame, history, loaded
        self._guesses_its_floor = bool(submap.mapper.floor and submap.mapper.floor.height is None)
        self.track: Track | None = None  # that won the last burst
        self._of_late = LastingError()
        self._misses = 0  # bursts in a row that no track has won
        self._on_trial = 0.0  # bursts until the one that has is steady
        self.refusals = 0  # of changes that would have moved or emptied it
        self._guard, self._map_test = Guard(submap.mapper, frame), MapTest()
        self._pending: tuple[Predicted, Track, Statement | None] | None = None  # to be mapped

    @staticmethod
    def load(room_map: RoomMap, submap: Submap, frame: MapFrame, history: History | None) -> Reference:
        """Into an empty submap."""
        whole = completed(room_map)
        frame.adopt(room_map, whole)
        submap.layout.load(whole)
        return Reference(submap, frame, history, whole)

    @staticmethod
    def found(submap: Submap, frame: MapFrame, history: History | None, first: Track) -> Reference:
        """On a draft's map, at its first fix."""
        reference = Reference(submap, frame, history)
        reference._map_test.confirm(first, is_sharp=True)
        return reference

    @property
    def is_loaded(self) -> bool:
        return self._loaded is not None

    def locate(self, burst: Predicted) -> Reason | None:
        """Why this burst gives no pose, if it does not."""
        submap = self.submap
        track = self.track = submap.weigh(burst)
        is_steady = self._is_steady(burst, track)
        if track is None or track.fit is None:
            if submap.layout.is_symmetric:
                return Reason.AMBIGUOUS
            return self._map_test.reason(submap.hypotheses, burst.sound, submap.rota.has_tried_each_search)
        if submap.is_off_its_floor(track) and self._guesses_its_floor:
            self._reconsider_floor(track)
        self._of_late.note(track)
        self._of_late.carry_to(track)
        # After a break, or at the end of a long vague way, a burst could start a second map, askew to this one.
        is_sure = track.unmapped_s < LOST_S and is_tied(track.fit, track.ground, submap.mapper.doubt.pose)
        if not is_sure and submap.mapper.reaches(track.belief.state.pose.position):
            is_sure = is_recognized(track.fit, track.ground, RISK, submap.mapper.is_proven)
        is_sure = is_sure and is_steady and not submap.is_off_its_floor(track)
        is_sharp = is_sure and submap.is_safe()
        self._map_test.confirm(track, is_sharp)
        if not is_sure:
            return Reason.IMPRECISE
        self._pending = burst, track, None
        if submap.layout.is_symmetric and not track.is_guided:
            return Reason.AMBIGUOUS
        return None if is_sharp else Reason.IMPRECISE

    def _is_steady(self, burst: Predicted, track: Track | None) -> bool:
        """After a break, a track must outlast the chance peaks that may have placed it. Clear echoes shorten that."""
        if track is None or track.fit is None:
            self._misses += 1
            return False
        if self._misses > 1 or not track.follows_on:
            self._on_trial = STEADY
        self._misses = 0
        if self._on_trial > 0:
            of_beat, is_proven = self.submap.of_beat(burst, track), self.submap.mapper.is_proven
            self._on_trial -= bursts_worth(track.fit, track.ground, of_beat, is_proven, self.is_loaded)
        return self._on_trial <= 0

    def _reconsider_floor(self, track: Track) -> None:
        """In another array's map a flat one takes its first height for the floor, until it comes to the frame's."""
        if GroundPlane(self.frame.array_in_base.position[2]).is_within_reach(track.belief):
            self.submap.mapper.begin_on(GroundPlane(None))
            self._guard = Guard(self.submap.mapper, self.frame)

    def withdraw(self) -> None:
        """The last burst is not to be mapped after all."""
        self._pending = None

    def publish(self, burst: Predicted, track: Track) -> Fix:
        mapper = self.submap.mapper
        sighting = Sighting.of(track, burst.tick, mapper.sources["id"])
        if self._history:
            self._history.add(sighting)
        fix = self.frame.fix(sighting, mapper)
        stated = Statement(self.frame.motion @ track.belief.state.pose, fix.covariance[:3, :3])
        self._pending = burst, track, stated
        return fix

    def vague_fix(self) -> Fix | None:
        """Of a burst that is believed, and is to be mapped, although its pose may not go out."""
        if self._pending is None:
            return None
        (burst, track, _), mapper = self._pending, self.submap.mapper
        return self.frame.fix(Sighting.of(track, burst.tick, mapper.sources["id"]), mapper)

    def update_map(self) -> None:
        if self._pending is None:
            return
        pending, self._pending, mapper = self._pending, None, self.submap.mapper
        track, as_heard = pending[1], pending[1].belief
        self.submap.map(*pending)
        if not mapper.was_adjusted:
            return
        if not self.is_loaded:
            self.frame.hold(mapper.frames)
        if not self._guard.accepts():
            track.belief, self.refusals = as_heard, self.refusals + 1

    def would_yield_to(self, other: Submap) -> bool:
        """The emission time is what a map knows least well. A loaded map's geometry stands."""
        return not self.is_loaded and other.mapper.doubt.emission < self.submap.mapper.doubt.emission

    def hand_over(self, successor: Submap, motion: Pose) -> None:
        """Goes on with a sharper map of the same loudspeaker, in the same frame. `motion` takes this one's to it."""
        take_over(successor.mapper, self.submap.mapper, motion)
        self.frame.motion = self.frame.motion @ motion.inverse()
        stated = [frame.stated.covariance for frame in self.submap.mapper.frames if frame.stated]
        vaguest = max(stated, key=np.trace, default=(ALERT_LIMIT[0] / 4) ** 2 * np.eye(3))
        for frame in successor.mapper.frames:
            frame.stated = Statement(self.frame.motion @ frame.state.pose, vaguest)
        if self._history:
            self._history.move(motion)
        successor.layout.revise()
        self.submap, self._guard = successor, Guard(successor.mapper, self.frame)

    def hint(self, base: Pose) -> None:
        self.submap.tracker.hint(self.frame.motion.inverse() @ base @ self.frame.array_in_base)

    def room_map(self) -> RoomMap:
        mapper = self.submap.mapper
        if self._loaded and not (mapper.grows and mapper.frames):
            return self._loaded
        room_map = replace(self.submap.layout.room_map(self.frame.motion), scale_error=self.frame.scale_error)
        return replace(room_map, array_plane=self._loaded.array_plane) if self._loaded else room_map

    def smoothed_trajectory(self) -> Iterator[Fix]:
        mapper = self.submap.mapper
        sightings = self._history.refit(mapper) if self._history and mapper.frames else ()
        return (self.frame.fix(sighting, mapper) for sighting in sightings)

"""Echograms in, fixes and misses out. atlas/phases.py says which maps a burst is held against."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from echo_localizer.atlas.draft import Draft
from echo_localizer.atlas.overlap import Overlap
from echo_localizer.atlas.phases import Event, Phase, after
from echo_localizer.atlas.reference import Reference
from echo_localizer.atlas.submap import Predicted, Recorded, Submap
from echo_localizer.config import Config
from echo_localizer.diagnosis.axes import AxesTest
from echo_localizer.diagnosis.reasons import bears_out_rig
from echo_localizer.diagnosis.shifts import ChannelOrder, ShiftWatch
from echo_localizer.diagnosis.wiring import WiringTest
from echo_localizer.echoes.arrivals import audible_channels, dead_channels, first_arrivals
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.rig import rig_of
from echo_localizer.evidence.constants import AIR_ERROR, LOST_S, OVERLAP, SPEAKER_DISTANCE
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.history import History
from echo_localizer.mapping.published_frame import MapFrame
from echo_localizer.records import Burst, Fix, Miss, Odometry, Reason
from echo_localizer.room_map import RoomMap
from echo_localizer.tracking.effort import Reach
from echo_localizer.tracking.fit import count_clear
from echo_localizer.tracking.motion import at_array
from echo_localizer.tracking.transitions import Track

_PATIENCE = 2  # bursts in a row that no track wins, after which the wiring is doubted
_REFUTING = 2  # more clear echoes in their mapped places than out of them
_SHORTEST_PERIOD_S, _LONGEST_PERIOD_S = 0.02, 1.0


class Estimator:
    def __init__(
        self,
        config: Config,
        room_map: RoomMap | None,
        keeps_history: bool = False,
        is_calibrating: bool = False,
        channels: ChannelOrder | None = None,
    ):
        """While it `is_calibrating`, it trusts the wiring and doubts the rig, and publishes nothing."""
        self._config, self._is_calibrating = config, is_calibrating
        self._rig = rig_of(config)
        self._speed_of_sound, self._air_error = config.speed_of_sound, AIR_ERROR[0]
        self._wiring = WiringTest(self._rig, config.speed_of_sound / config.sample_rate)
        self._channels = channels or ChannelOrder(config)
        self._shifts, self._shifts_beside = ShiftWatch(self._channels), ShiftWatch(self._channels)
        self._axes, self._overlap = AxesTest(), Overlap()
        self._history = History() if keeps_history else None
        self._last_stamp_ns = self._unmatched = 0
        self._has_lost_channels = False  # and no track has gone on smoothly since
        self._lost_s = 0.0  # of bursts that were heard, since the last fix
        self._beside: tuple[Recorded, bool] | None = None  # a burst that the draft is yet to hear, and if it gave a fix
        self.echogram: Echogram | None = None  # the last burst's, with range 0 at its emission
        self.phase = Phase.SEARCHING if room_map else Phase.STARTING
        self.draft = None if room_map else Draft(self._new_submap, is_calibrating)
        self.reference: Reference | None = None
        if room_map:
            self.reference = Reference.load(room_map, self._new_submap(), self._new_frame(), self._history)
            self.reference.submap.mapper.grows = config.update_map

    @property
    def leader(self) -> Reference | Draft:
        """The map whose word counts."""
        leader = self.reference or self.draft
        assert leader, "every phase has a map"
        return leader

    def step(self, burst: Burst, echogram: Echogram, odometry: Odometry | None) -> Fix | Miss:
        as_wired = self._record(burst, self._channels.corrected(echogram), odometry)
        tests_wiring = self._wiring.is_open
        if tests_wiring and self.phase is Phase.EXPLORING:  # the test and the search are dear, and take turns
            tests_wiring = self.leader.submap.rota.has_just_searched
            as_wired = replace(as_wired, reach=Reach.NEARBY if tests_wiring else Reach.ANYWHERE)
        recorded, predicted = self._predict(as_wired)
        if 2 * audible_channels(echogram).sum() <= self._rig.count:
            return Miss(burst.stamp_ns, Reason.NO_SIGNAL)
        if tests_wiring and self._wiring.review(predicted.sound):
            if self.draft:
                self.draft.start_afresh()
            recorded, predicted = self._predict(as_wired)
        changes = self._channels.changes
        result = self._locate(recorded, predicted)
        is_fix = isinstance(result, Fix)
        self._lost_s = 0.0 if is_fix else self._lost_s + recorded.seconds
        miss = Event.LONG_MISS if self._lost_s > LOST_S else Event.MISS
        self._advance(Event.FIX if is_fix else miss)
        spare = min(self.leader.submap.rota.spare, Reach.PREDICTED if self._wiring.is_open else Reach.NEARBY)
        is_for_draft = self.reference and self.draft and spare > Reach.NOWHERE and self._channels.changes == changes
        self._beside = (replace(recorded, reach=spare), is_fix) if is_for_draft else None
        return result

    def update_map(self) -> None:
        """Maps the last burst, if it was believed. That comes after its pose, which need not wait for it."""
        self.leader.update_map()
        if not self.reference and bears_out_rig(self.leader.submap.mapper):
            self._wiring.confirm()
        if self._beside and self.reference and self.draft:
            (recorded, is_fix), self._beside = self._beside, None
            self._explore(self.reference, self.draft, recorded, is_fix)

    def adopt_air(self, speed_of_sound: float, is_measured: bool) -> float:
        """Returns the speed that the map is drawn with. Once that is out it stays, and the stretch follows the air."""
        mapper = self.leader.submap.mapper
        if speed_of_sound != self._speed_of_sound and not (self.reference and mapper.frames):
            if self.reference:
                mapper.rescale(speed_of_sound)
            if self.draft:
                self.draft.rescale(speed_of_sound)
            self._speed_of_sound = speed_of_sound
        self._air_error = AIR_ERROR[is_measured]
        return self._speed_of_sound

    def adopt_wiring(self, proven: "Estimator") -> None:
        """That of another loudspeaker's estimator, which has given poses with it."""
        self._wiring.inverted = proven._wiring.inverted.copy()
        self._wiring.confirm()

    def hint(self, pose: Pose) -> None:
        if self.reference:
            self.reference.hint(pose)

    def room_map(self) -> RoomMap | None:
        return self.reference.room_map() if self.reference else None

    def smoothed_trajectory(self) -> Iterator[Fix]:
        return self.reference.smoothed_trajectory() if self.reference else iter(())

    def _new_submap(self) -> Submap:
        return Submap(self._rig, self._speed_of_sound, self._config.max_sources, self._is_calibrating)

    def _new_frame(self) -> MapFrame:
        return MapFrame(self._rig.centre, self._rig.is_flat, self._config.two_d_mode)

    def _advance(self, event: Event) -> None:
        self.phase = after(self.phase, event)
        if self.phase is not Phase.REJOINING:
            self._overlap = Overlap()
        self.draft = (self.draft or Draft(self._new_submap)) if self.phase.has_draft else None

    def _record(self, burst: Burst, echogram: Echogram, odometry: Odometry | None) -> Recorded:
        period, self._last_stamp_ns = (burst.stamp_ns - self._last_stamp_ns) * 1e-9, burst.stamp_ns
        period = period if period > _SHORTEST_PERIOD_S else np.inf
        is_live = ~dead_channels(echogram)
        self._has_lost_channels |= bool((self._rig.live & ~is_live).any())
        for rig in (self._rig, *(each.submap.rig for each in (self.reference, self.draft) if each)):
            rig.use(is_live)
        return Recorded(
            stamp_ns=burst.stamp_ns,
            is_exact=burst.uncertainty == 0,
            seconds=min(period, _LONGEST_PERIOD_S),
            echogram=echogram,
            # Its sound begins nearer to its own stamp than to the last one.
            onset=median(first_arrivals(echogram, SPEAKER_DISTANCE - period * self._speed_of_sound / 2).tolist()),
            odometry=at_array(odometry, self._rig.centre) if odometry else None,
            # Beyond the range that sound travels between two bursts, the next one drowns the echoes.
            farthest=min(self._config.max_range, period * self._speed_of_sound),
        )

    def _predict(self, as_wired: Recorded) -> tuple[Recorded, Predicted]:
        recorded = replace(as_wired, echogram=self._wiring.corrected(as_wired.echogram))
        predicted = self.leader.submap.predict(recorded)
        self.echogram = predicted.sound.echogram
        return recorded, predicted

    def _locate(self, recorded: Recorded, burst: Predicted) -> Fix | Miss:
        leader = self.leader
        reason = leader.locate(burst) if isinstance(leader, Reference) else leader.follow(recorded, burst)
        track = leader.track
        if self._doubts_wiring(burst, track, is_sure=reason is None):
            if self.reference:  # a draft goes on, as it may bear the wiring out after all
                self.reference.withdraw()
            if fault := self._wiring.fault:
                return Miss(recorded.stamp_ns, Reason.RIG_MISFIT, fault.describe(self._channels.config))
            reason = reason or Reason.NO_MATCH
        elif track and (words := self._fault_of_axes(burst, track, is_sharp=reason is None)):
            return Miss(recorded.stamp_ns, Reason.RIG_MISFIT, words)
        elif track and (self._shifts.is_unsure or self._axes.is_unsure):
            reason = reason or Reason.IMPRECISE
        if track and self._has_lost_channels:  # a shift may have put idle inputs in their place, and scrambled the rest
            self._has_lost_channels = not track.follows_on
            if self._has_lost_channels and self.reference:
                self.reference.withdraw()
                reason = reason or Reason.NO_MATCH
        # A whole room has been mapped anew, and the reference knows no place in it.
        if reason is Reason.NO_MATCH and self.phase is Phase.EXPLORING and self.draft and self.draft.is_mature:
            reason = Reason.MAP_MISFIT
        if reason or not track:
            return Miss(recorded.stamp_ns, reason or Reason.NO_MATCH)
        if self.reference is None:
            frame = self._new_frame()
            frame.begin(track.belief.state.pose, leader.submap.layout.plumb_line(), self._air_error)
            self.reference = Reference.found(leader.submap, frame, self._history, track)
        return self.reference.publish(burst, track)

    def _doubts_wiring(self, burst: Predicted, track: Track | None, is_sure: bool) -> bool:
        """A run of misses, or a leap, may be a change of the wiring. Clear echoes in their mapped places refute it."""
        wiring, self._unmatched = self._wiring, 0 if track else self._unmatched + 1
        has_changed = False
        if track and track.follows_on:
            wiring.forget_arrivals()
        if self._unmatched > _PATIENCE:
            rota = self.leader.submap.rota
            if not rota.is_long_away or rota.spare is Reach.NEARBY:
                wiring.retest(burst.sound, with_lags=True)
        elif self.reference and track and not track.follows_on:
            has_changed = wiring.retest(burst.sound)
        elif self.reference and track and is_sure and wiring.fault:
            explained, unexplained = count_clear(track.fit, burst.sound)
            if explained > unexplained + _REFUTING:
                wiring.confirm()
        return has_changed or wiring.fault is not None

    def _fault_of_axes(self, burst: Predicted, track: Track, is_sharp: bool) -> str:
        """What makes the array face otherwise than the robot does, if anything does."""
        submap, shifts = self.leader.submap, self._shifts
        if shifts.review(track, submap.mapper):
            submap.resume(shifts.settle(partial(self._wiring.clarity, burst.sound)))
            self.leader.withdraw()  # it was heard in the wrong order
            if self.reference and self.draft:
                self.draft.start_afresh()
            return str(self._channels)
        if shifts.is_unsure and self.reference:
            self.reference.withdraw()
        if shifts.suspect:
            return shifts.advice
        self._axes.review(track, submap.mapper.frames, is_sharp)
        return self._axes.fault(self._config, len(self._channels.turns) > 1)

    def _explore(self, reference: Reference, draft: Draft, recorded: Recorded, is_fix: bool) -> None:
        """The draft's turn at a burst. Where both have the robot, the sharper of the two maps goes on."""
        burst = draft.submap.predict(recorded)
        is_ready = draft.follow(recorded, burst) is None
        if draft.track and not is_fix and self._shifts_beside.review(draft.track, draft.submap.mapper):
            self._shifts_beside.settle(partial(self._wiring.clarity, burst.sound))
            draft.start_afresh()
        draft.update_map()
        if is_fix and not reference.would_yield_to(draft.submap):
            self._advance(Event.DRAFT_SETTLED)
        elif is_fix and is_ready and reference.track and draft.track:
            self._overlap.add(reference.track.belief.state.pose, draft.track.belief.state.pose)
        if self._overlap.extent > OVERLAP[is_fix]:
            if motion := self._overlap.motion():
                reference.hand_over(draft.submap, motion)
            else:
                reference.refusals += 1
            self._advance(Event.DRAFT_SETTLED)

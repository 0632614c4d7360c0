"""Echograms in, fixes and misses out: predict, weigh, publish or not, map."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from echo_localizer.attempt import Attempt, Predicted, Recorded
from echo_localizer.config import Config
from echo_localizer.diagnosis.reasons import (
    MIRRORED,
    HandednessTest,
    MapTest,
    bears_out_rig,
    describe,
    not_ready,
    starting,
)
from echo_localizer.diagnosis.wiring import WiringTest
from echo_localizer.echoes.arrivals import audible_channels, dead_channels
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.rig import rig_of
from echo_localizer.evidence.constants import AIR_ERROR
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.frame import MapFrame
from echo_localizer.mapping.history import History, Sighting
from echo_localizer.mapping.survey import completed
from echo_localizer.records import Burst, Fix, Miss, Odometry, Reason
from echo_localizer.room_map import RoomMap
from echo_localizer.tracking.gate import is_safe
from echo_localizer.tracking.motion import at_array
from echo_localizer.tracking.ways import Track

_PATIENCE = 2  # misses in a row after which the wiring is doubted
_KEPT = 12  # bursts that a new start goes back over
_FIRST_TRIAL = 30  # places in which a new map should give a pose
_SHORTEST_PERIOD_S = 0.02


class Estimator:
    def __init__(
        self, config: Config, room_map: RoomMap | None, keeps_history: bool = False, is_calibrating: bool = False
    ):
        """While it `is_calibrating`, it trusts the wiring and doubts the rig, and publishes nothing."""
        self._config, self._is_calibrating = config, is_calibrating
        self._loaded = completed(room_map) if room_map else None
        self._rig = rig_of(config)
        self._speed_of_sound, self._air_error = config.speed_of_sound, AIR_ERROR[0]
        self._wiring = WiringTest(self._rig, config.speed_of_sound / config.sample_rate)
        self._handedness, self._map_test = HandednessTest(), MapTest()
        self._history = History() if keeps_history else None
        self._missed: deque[Recorded] = deque(maxlen=_KEPT)  # since the last burst that was mapped
        self._misses = self._last_stamp_ns = 0
        self._trial_places = _FIRST_TRIAL
        self._pending: tuple[Predicted, Track, Pose | None] | None = None  # believed, and not yet mapped
        self.echogram: Echogram | None = None  # the last burst's, with range 0 at its emission
        self.frame = MapFrame(self._rig.centre, self._rig.is_flat, config.two_d_mode)
        self.attempt = self._new_attempt()
        if room_map and self._loaded:
            self.frame.adopt(room_map, self._loaded)
            self.attempt.layout.load(self._loaded)
            self.attempt.mapper.grows = config.update_map

    def step(self, burst: Burst, echogram: Echogram, odometry: Odometry | None) -> Fix | Miss:
        recorded = self._record(burst, echogram, odometry)
        predicted = self._predict(recorded)
        if 2 * audible_channels(echogram).sum() <= self.attempt.rig.count:
            return Miss(burst.stamp_ns, Reason.NO_SIGNAL)
        if self._wiring.is_open and self._wiring.review(predicted.sound):
            predicted = self._predict(recorded, afresh=True)
        # A map that is not out yet goes on under a doubted wiring, as it may bear it out after all.
        track = None if self._wiring.fault and self.frame.is_out else self.attempt.weigh(predicted)
        reason = self._withhold(predicted, track) if track else self._miss(recorded, predicted)
        if fault := self._wiring.fault:
            return Miss(burst.stamp_ns, Reason.RIG_MISFIT, describe(fault, self._config))
        if reason in (Reason.IMPRECISE, Reason.COPLANAR) and not (self.frame.is_out or self._is_calibrating):
            self._doubt_the_start()
        if track is None or reason:
            return Miss(burst.stamp_ns, reason or Reason.NO_MATCH, MIRRORED * (reason is Reason.RIG_MISFIT))
        return self._publish(predicted, track)

    def update_map(self) -> None:
        """Maps the last burst, if it was believed. That comes after its pose, which need not wait for it."""
        if self._pending:
            pending, self._pending, mapper = self._pending, None, self.attempt.mapper
            self.attempt.map(*pending)
            if mapper.was_adjusted and not self._loaded:
                self.frame.hold(mapper.frames)
            if not self.frame.is_out and bears_out_rig(mapper):
                self._wiring.confirm()

    def adopt_air(self, speed_of_sound: float, is_measured: bool) -> float:
        """Returns the speed that the map is drawn with. Once that is out it stays, and the stretch follows the air."""
        if speed_of_sound != self._speed_of_sound and not (self.frame.is_out and self.attempt.mapper.frames):
            self.attempt.mapper.rescale(speed_of_sound)
            self._speed_of_sound = speed_of_sound
            self._missed.clear()
        self._air_error = AIR_ERROR[is_measured]
        return self._speed_of_sound

    def hint(self, pose: Pose) -> None:
        if self.frame.motion:
            self.attempt.tracker.hint(self.frame.motion.inverse() @ pose @ self.frame.array_in_base)

    def room_map(self) -> RoomMap | None:
        if self._loaded and not (self._config.update_map and self.attempt.mapper.frames):
            return self._loaded
        return self.attempt.layout.room_map(self.frame.motion, self.frame.scale_error) if self.frame.motion else None

    def smoothed_trajectory(self) -> Iterator[Fix]:
        mapper = self.attempt.mapper
        sightings = self._history.refit(mapper) if self._history and mapper.frames else ()
        return (self.frame.fix(sighting, mapper) for sighting in sightings)

    def _new_attempt(self) -> Attempt:
        return Attempt(self._rig, self._speed_of_sound, self._config.max_sources, self._is_calibrating)

    def _record(self, burst: Burst, echogram: Echogram, odometry: Odometry | None) -> Recorded:
        # Beyond the range that sound travels between two bursts, the next one drowns the echoes.
        period, self._last_stamp_ns = (burst.stamp_ns - self._last_stamp_ns) * 1e-9, burst.stamp_ns
        farthest = min(self._config.max_range, period * self._speed_of_sound if period > _SHORTEST_PERIOD_S else np.inf)
        is_live = ~dead_channels(echogram)
        for rig in (self._rig, self.attempt.rig):
            rig.use(is_live)
        odometry = at_array(odometry, self._rig.centre) if odometry else None
        return Recorded(burst.stamp_ns, burst.uncertainty == 0, echogram, odometry, farthest)

    def _predict(self, burst: Recorded, afresh: bool = False) -> Predicted:
        if not self.frame.is_out and (afresh or not len(self.attempt.mapper.sources)):
            self.attempt = self._new_attempt()
        predicted = self.attempt.predict(replace(burst, echogram=self._wiring.corrected(burst.echogram)))
        self.echogram = predicted.sound.echogram
        return predicted

    def _withhold(self, burst: Predicted, track: Track) -> Reason | None:
        """Why a track that has won gives no pose, if it does not. It is mapped even so, if it is tied to the map."""
        attempt, odometry, is_tied = self.attempt, burst.moment.odometry, track.follows_on and not self._misses
        if track.is_aloft and attempt.rig.is_flat:
            return Reason.IMPRECISE
        if track.fit and not is_tied and self.frame.is_out:
            # A vague pose would start a second map, askew to the first. And a leap may be a change of the wiring.
            if not is_safe(attempt.tracker.hypotheses, np.zeros((6, 6))):
                self._misses += 1
                return Reason.IMPRECISE
            if not track.follows_on and self._wiring.retest(burst.sound):
                return Reason.NO_MATCH
        self._pending, self._misses = (burst, track, None), 0
        self._missed.clear()
        self._map_test.confirm(track.fit)
        self._handedness.review(track.belief.state.pose, odometry.pose if odometry else None, track.follows_on)
        if self._handedness.is_mirrored:
            return Reason.RIG_MISFIT
        if attempt.layout.is_symmetric and not track.is_guided:
            return Reason.AMBIGUOUS
        if not self.frame.is_out and (reason := not_ready(attempt.mapper, burst.sound)):
            return reason
        # Where one map stayed vague, a young one that seems sharp is more likely lucky than right.
        if not self.frame.is_out and self._trial_places > _FIRST_TRIAL > attempt.mapper.places:
            return Reason.IMPRECISE
        is_sure = is_safe(attempt.tracker.hypotheses, attempt.mapper.doubt.pose, is_first=not self.frame.is_out)
        return None if is_sure and not self._is_calibrating else Reason.IMPRECISE

    def _miss(self, recorded: Recorded, burst: Predicted) -> Reason:
        self._misses += 1
        if self._misses > _PATIENCE:
            self._wiring.retest(burst.sound, with_lags=True)
        if self.attempt.layout.is_symmetric:  # a new map would be the same
            return Reason.AMBIGUOUS
        if self.frame.is_out:
            return self._map_test.reason(self.attempt.tracker.hypotheses, burst.sound)
        self._missed.append(recorded)
        if self._misses > min(self.attempt.mapper.places / 2, _KEPT - 1):
            self._start_over()
        return starting(burst.sound)

    def _doubt_the_start(self) -> None:
        """A map that stays vague over a long way has likely begun with a mistake. The next one gets longer."""
        if self.attempt.mapper.places > self._trial_places:
            self.attempt, self._pending, self._trial_places = self._new_attempt(), None, 2 * self._trial_places

    def _start_over(self) -> None:
        """A map that nobody has seen yet has lost the robot: a new one is made from all that was heard since."""
        self.attempt = self._new_attempt()
        for recorded in self._missed:
            burst = self._predict(recorded)
            track = self.attempt.weigh(burst)
            if track is None and len(self.attempt.mapper.frames) < 2:
                burst = self._predict(recorded, afresh=True)
                track = self.attempt.weigh(burst)
            if track:
                self.attempt.map(burst, track)
        self._missed.clear()
        self._misses = 0

    def _publish(self, burst: Predicted, track: Track) -> Fix:
        if not self.frame.is_out:
            self.frame.begin(track.belief.state.pose, self._air_error)
        sighting = Sighting.of(track, burst.tick, self.attempt.mapper.sources["id"])
        if self._history:
            self._history.add(sighting)
        fix = self.frame.fix(sighting, self.attempt.mapper)
        self._pending = burst, track, self.frame.motion @ track.belief.state.pose
        return fix

"""One map and the robot's way through it: what is heard in, a pose that may be published out."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.config import Config
from echo_localizer.echoes.hearing import Hearing
from echo_localizer.echoes.rig import Rig
from echo_localizer.geometry.pose import Pose, motion_jacobian
from echo_localizer.records import Reason
from echo_localizer.room_map import RoomMap
from echo_localizer.slam import verdict
from echo_localizer.slam.history import Sighting
from echo_localizer.slam.layout import Layout
from echo_localizer.slam.mapper import Mapper
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.motion import Moment
from echo_localizer.slam.registration import FEWEST, Match, Registration
from echo_localizer.slam.survey import completed, frame_covariance
from echo_localizer.slam.tracker import Tracker

_PATIENCE = 3  # misses in a row after which a map that nobody has seen yet is given up
_FALSE_STARTS = 12  # after so many, waiting is not the cure
_MISSING_IN_A_CROWD = 0.12
_CLOCK_KNOWN_M = 0.04
_WORST_M, _WORST_RAD = 0.022, np.radians(1.1)  # standard deviations; a wrong pose lies over four of them off


class Estimator:
    """Works on the pose of the array's centre, in a frame of its own; `frame` leads from there to the map's."""

    def __init__(self, config: Config, rig: Rig, speed_of_sound: float, room_map: RoomMap | None):
        self._config, self._rig = config, rig
        self._loaded = completed(room_map) if room_map else None
        self._origin = Pose.identity() if room_map else None
        self._frame_covariance = frame_covariance(self._loaded) if self._loaded else np.zeros((6, 6))
        self._false_starts = 0
        self._start_afresh(speed_of_sound)
        if self._loaded:
            self.layout.load(self._loaded)

    def _start_afresh(self, speed_of_sound: float) -> None:
        self.model = RangeModel(self._rig, speed_of_sound)
        self.mapper = Mapper(self.model, self._config.max_sources, self._config.update_map or not self._loaded)
        self.layout = Layout(self.mapper)
        self.tracker = Tracker(map_is_new=not self._loaded)
        self._matches = self._misses = 0
        self._proof = 0.0

    @property
    def frame(self) -> Pose | None:
        """None until the first fix defines the map's frame."""
        if self._origin is None or self._loaded:
            return self._origin
        return self._origin @ self.mapper.adjuster.creep.motion.inverse()

    def room_map(self) -> RoomMap | None:
        if self._loaded and not (self._config.update_map and self._matches):
            return self._loaded
        frame = self.frame
        return self.layout.room_map(frame) if frame else None

    def frame_covariance(self, position: Array) -> Array:
        """How far a loaded map as a whole may be shifted and turned, as seen at a position; else zero."""
        jacobian = np.eye(6)
        jacobian[:3] = motion_jacobian(position)
        return jacobian @ self._frame_covariance @ jacobian.T

    def set_speed_of_sound(self, speed: float) -> None:
        """The air may have changed, or only what is known of it; the next echoes tell which."""
        if len(self.mapper.landmarks):
            self.tracker.stretch_variance += (speed / self.model.speed_of_sound - 1) ** 2
        self.model.speed_of_sound = speed

    def distance_to_speaker(self, moment: Moment) -> float | None:
        """As predicted; None where the track is lost."""
        guesses, landmarks = self.tracker.track.guesses(moment), self.mapper.landmarks
        if not guesses:
            return None
        return float(np.linalg.norm(guesses[0].position - landmarks["position"][landmarks.speaker]))

    def step(self, moment: Moment, hearing: Hearing) -> Sighting | Reason:
        self.model.pulse = hearing.echogram.pulse
        if not self.mapper.landmarks.trusted.any():
            return self._begin(moment, hearing)
        registration = Registration(self.model, self.mapper.landmarks, hearing, self.layout.bounds)
        match = self.tracker.locate(registration, moment, self.layout.is_symmetric)
        if isinstance(match, Reason):
            return self._miss(moment, hearing, match)

        is_flat = self._origin is None and verdict.map_is_flat(registration, match)
        is_crowded = verdict.map_is_crowded(registration, match)
        track = self.tracker.track
        velocity = track.velocity(moment, match.state.pose, track.guesses(moment))
        if velocity is not None:
            self.mapper.revise_twist(track.previous_twist(moment.stamp_ns, match.state.pose))
        ids = self.mapper.landmarks["id"][match.rows]
        twist = self.model.moves * match.state.twist if velocity is None else velocity
        state = self.mapper.update(moment.stamp_ns, match, twist, hearing.farthest)
        self.tracker.accept(moment, match, state.pose, velocity)
        self.layout.review()
        self._matches, self._misses = self._matches + 1, 0
        if reason := self._reason_to_withhold(moment, match, is_flat, is_crowded):
            return reason
        if self._origin is None:
            self._origin = Pose(np.eye(3), self._rig.centre) @ state.pose.inverse() @ self.mapper.adjuster.creep.motion
        return Sighting(
            moment.stamp_ns,
            state,
            match.fit.pose_covariance,
            match.fit.residual,
            match.prior,
            ids,
            match.heard,
            velocity is not None,
        )

    def _miss(self, moment: Moment, hearing: Hearing, reason: Reason) -> Reason:
        self._misses += 1
        if self._origin is None:
            is_hopeless = self.layout.is_symmetric and self._matches > 2 * _PATIENCE  # a new map would be the same
            if self._misses > min(self._matches // 2, _PATIENCE) and not is_hopeless:
                return self._begin(moment, hearing)
            if reason is Reason.MAP_MISFIT:
                return Reason.STARTING
        return Reason.TOO_FEW_SOURCES if reason is Reason.NO_MATCH and len(hearing.sources) < FEWEST else reason

    def _begin(self, moment: Moment, hearing: Hearing) -> Reason:
        if self._origin:
            return Reason.NO_MATCH
        self._false_starts += 1
        self._start_afresh(self.model.speed_of_sound)
        self.model.pulse = hearing.echogram.pulse
        if len(hearing.sources) < FEWEST:
            return Reason.TOO_FEW_SOURCES
        self.mapper.begin(moment.stamp_ns, hearing.sources, moment.clock_is_known)
        self.tracker.track.add(moment, Pose.identity(), np.zeros(6), is_continuous=False)
        return Reason.STARTING if self._false_starts < _FALSE_STARTS else Reason.TOO_FEW_SOURCES

    def _reason_to_withhold(self, moment: Moment, match: Match, is_flat: bool, is_crowded: bool) -> Reason | None:
        """The robot is still followed and the map still grows meanwhile."""
        if self.model.rig_misfits:
            return Reason.RIG_MISFIT
        if self._origin is None:
            self._proof = min(max(self._proof + verdict.proof_of_map(match, is_crowded), 0), 1)
            self.tracker.standard.is_lenient = self._proof < 1
            if self._matches > 1 and is_flat:
                return Reason.COPLANAR
            if self._proof < 1:
                return Reason.STARTING
            if not moment.clock_is_known and self.mapper.adjuster.clock_error > _CLOCK_KNOWN_M:
                return Reason.NEEDS_MOTION
        if self.layout.is_symmetric and not self.tracker.is_guided:
            return Reason.AMBIGUOUS
        if is_crowded and match.missing > _MISSING_IN_A_CROWD:
            return Reason.AMBIGUOUS
        covariance = match.fit.pose_covariance
        shift, turn = np.sqrt(np.linalg.eigvalsh([covariance[:3, :3], covariance[3:, 3:]])[:, 2])
        return Reason.IMPRECISE if shift > _WORST_M or turn > _WORST_RAD else None

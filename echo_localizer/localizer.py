"""The one entry: a burst in, a fix or a miss out."""

from dataclasses import replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.config import Config
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.hearing import Hearing, guess_emission, hear
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.echoes.rig import Rig
from echo_localizer.geometry.cayley_menger import bordered_rank, squared_distances
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Fix, Miss, Odometry, Reason
from echo_localizer.room_map import RoomMap
from echo_localizer.slam.history import Sighting, refit
from echo_localizer.slam.layout import Layout
from echo_localizer.slam.mapper import Mapper
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.pose_fit import Fit
from echo_localizer.slam.registration import FEWEST, Registration
from echo_localizer.slam.survey import completed
from echo_localizer.slam.tracker import Tracker

_CONFIRMATIONS = 2
_CLOCK_KNOWN_M = 0.04
_WORST_M, _WORST_RAD = 0.03, np.radians(1.7)


class Localizer:
    """Not safe to share between threads."""

    def __init__(self, config: Config, signal: Array, room_map: RoomMap | None = None, keep_history: bool = False):
        """`signal` is the emitted burst at config.sample_rate. `keep_history` allows smoothed_trajectory()."""
        self.speed_of_sound = config.speed_of_sound  # may be set between bursts
        self._config, self._keeps_history = config, keep_history
        self._rig = Rig(config.microphones)
        self._array_in_base = Pose(np.eye(3), self._rig.centre)
        self._filter = MatchedFilter(signal, config.sample_rate)
        self._echogram: Echogram | None = None
        self._last_stamp_ns: int | None = None
        self.reset(room_map)

    def reset(self, room_map: RoomMap | None = None) -> None:
        """Forget the track and the map, and go on with `room_map` if one is given."""
        self._loaded = completed(room_map) if room_map else None
        self._model = RangeModel(self._rig, self.speed_of_sound)
        self._mapper = Mapper(self._model, self._config.max_sources, self._config.update_map or not room_map)
        self._layout = Layout(self._mapper)
        self._tracker = Tracker(air_is_known=room_map is None)
        self._origin = Pose.identity() if room_map else None  # from the estimator's frame to the map's
        self._matched = 0
        self._history: list[Sighting] = []
        if self._loaded:
            self._layout.load(self._loaded)

    def process(self, burst: Burst, odometry: Odometry | None = None) -> Fix | Miss:
        """Stamps may jump back, as in a looped bag: the map stays and the robot is searched for anew."""
        if not np.isfinite(burst.samples).all():
            return Miss(burst.stamp_ns, Reason.BAD_SAMPLES)
        if odometry:
            velocity = odometry.velocity + np.r_[np.cross(odometry.velocity[3:], self._rig.centre), 0, 0, 0]
            odometry = Odometry(odometry.pose @ self._array_in_base, velocity)
        hearing, zero_ns = self._hear(burst, odometry)
        clock_is_known = burst.uncertainty == 0
        if not hearing.is_audible:
            return Miss(burst.stamp_ns, Reason.NO_SIGNAL)
        if len(hearing.sources) < FEWEST:
            return Miss(burst.stamp_ns, Reason.TOO_FEW_SOURCES)
        if not len(self._mapper.landmarks):
            return self._begin(burst, hearing, zero_ns, odometry)

        registration = Registration(self._model, self._mapper.landmarks, hearing)
        odds = self._mapper.adjuster.moving_odds
        match = self._tracker.locate(
            registration, zero_ns, clock_is_known, odometry, abs(odds) > 4, self._layout.is_symmetric
        )
        if isinstance(match, Reason):
            if self._frame is None and self._matched < 2 * _CONFIRMATIONS:
                self.reset()
                self._model.pulse = hearing.echogram.pulse
                miss = self._begin(burst, hearing, zero_ns, odometry)
                return Miss(burst.stamp_ns, match) if match is Reason.COPLANAR else miss
            return Miss(burst.stamp_ns, match)

        previous = self._tracker.track.previous_twist(zero_ns, match.state.pose)
        if previous and not odometry and match.prior.twist is not self._tracker.track.twist:
            self._mapper.revise_twist(*previous)
        ids = self._mapper.landmarks["id"][match.rows]
        state = self._mapper.update(zero_ns, match, hearing)
        self._tracker.accept(zero_ns, match, state.pose, odometry)
        self._layout.review()
        self._matched += 1
        if self._frame is None:
            if self._matched < _CONFIRMATIONS:
                return Miss(burst.stamp_ns, Reason.STARTING)
            if not clock_is_known and self._mapper.adjuster.clock_error > _CLOCK_KNOWN_M:
                return Miss(burst.stamp_ns, Reason.NEEDS_MOTION)
        if self._layout.is_symmetric and not self._tracker.is_guided:
            return Miss(burst.stamp_ns, Reason.AMBIGUOUS)
        variances = np.diag(match.fit.covariance)
        if variances[:3].max() > _WORST_M**2 or variances[3:6].max() > _WORST_RAD**2:
            return Miss(burst.stamp_ns, Reason.IMPRECISE)
        if self._frame is None:
            self._origin = self._array_in_base @ state.pose.inverse() @ self._mapper.adjuster.creep.motion
        sighting = Sighting(zero_ns, state, match.prior, ids, match.heard, True)
        if self._keeps_history:
            self._history.append(sighting)
        return self._fix(sighting, match.fit)

    def _hear(self, burst: Burst, odometry: Odometry | None) -> tuple[Hearing, int]:
        model, landmarks = self._model, self._mapper.landmarks
        self._tracker.stretch_variance += (self.speed_of_sound / model.speed_of_sound - 1) ** 2 * bool(len(landmarks))
        echogram = self._filter.apply(burst, self.speed_of_sound)
        model.speed_of_sound, model.pulse = self.speed_of_sound, echogram.pulse
        shift = doubt = 0.0
        if burst.uncertainty:
            guesses = self._tracker.guesses(burst.stamp_ns, odometry)
            distance = (
                float(np.linalg.norm(guesses[0].position - landmarks["position"][landmarks.speaker]))
                if guesses
                else None
            )
            echogram, shift = guess_emission(echogram, model.rig, distance)
            doubt = 0.5 if guesses and self._frame else 1.5
        self._echogram = echogram
        farthest = self._config.max_range
        if self._last_stamp_ns is not None and burst.stamp_ns - self._last_stamp_ns > 20e6:
            farthest = min(farthest, (burst.stamp_ns - self._last_stamp_ns) * 1e-9 * self.speed_of_sound)
        self._last_stamp_ns = burst.stamp_ns
        return hear(echogram, model.rig, farthest, model.rig_error, doubt), burst.stamp_ns + round(
            shift / self.speed_of_sound * 1e9
        )

    def _begin(self, burst: Burst, hearing: Hearing, zero_ns: int, odometry: Odometry | None) -> Miss:
        if bordered_rank(squared_distances(hearing.points), 0.25) < 3:
            return Miss(burst.stamp_ns, Reason.COPLANAR)
        self._mapper.begin(zero_ns, hearing, burst.uncertainty == 0)
        self._tracker.follow(zero_ns, Pose.identity(), np.zeros(6), odometry)
        return Miss(burst.stamp_ns, Reason.STARTING)

    def _fix(self, sighting: Sighting, fit: Fit) -> Fix:
        assert self._frame
        state = sighting.state
        pose = self._frame @ state.pose @ self._array_in_base.inverse()
        jacobian = np.kron(np.eye(2), pose.rotation)
        jacobian[:3, 3:] = pose.rotation @ np.cross(np.eye(3), self._rig.centre)
        covariance = jacobian @ fit.covariance[:6, :6] @ jacobian.T
        stamp_ns = sighting.zero_ns + round(state.clock / self.speed_of_sound * 1e9)
        residual = float(np.sqrt(np.mean(fit.errors[fit.chi2 < 18] ** 2)))
        return Fix(
            stamp_ns,
            pose,
            covariance,
            tuple(sighting.ids.tolist()),
            sighting.heard.ranges.mean(1) - state.clock,
            residual,
        )

    @property
    def _frame(self):
        return (
            self._origin
            if self._loaded or not self._origin
            else self._origin @ self._mapper.adjuster.creep.motion.inverse()
        )

    def hint(self, pose: Pose) -> None:
        """Say roughly where the robot is. The echoes still decide."""
        if self._frame:
            self._tracker.hint = self._frame.inverse() @ pose @ self._array_in_base

    def room_map(self) -> RoomMap | None:
        """The map as it stands; None before the first fix, unless one was loaded. Cheap to call after each burst."""
        if self._loaded and not (self._config.update_map and self._matched):
            return self._loaded
        return self._layout.room_map(self._frame) if self._frame else None

    def is_symmetric(self) -> bool:
        """Whether the map is so nearly symmetric that poses can be confused."""
        return self._layout.is_symmetric

    def echogram(self) -> Array | None:
        """The last burst's echo level in dB below its peak, in 500 steps from range 0 to max_range."""
        return self._echogram.levels(self._config.max_range, 500) if self._echogram else None

    def smoothed_trajectory(self) -> list[Fix]:
        """Every fix so far, fitted again to the final map."""
        return [self._fix(*each) for each in refit(self._model, self._mapper.landmarks, self._history)]

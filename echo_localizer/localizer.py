"""The one entry: a burst in, a fix or a miss out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.sound import SoundCheck
from echo_localizer.echoes.channel_order import ChannelOrder
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.hearing import GUESS_DOUBT, guess_emission, hear
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.echoes.polarity import Polarity
from echo_localizer.echoes.rig import Rig
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Fix, Miss, Odometry, Reason
from echo_localizer.room_map import RoomMap
from echo_localizer.slam.estimator import Estimator
from echo_localizer.slam.history import History, Sighting
from echo_localizer.slam.motion import Moment

_ECHOGRAM_STEPS = 500
_SHORTEST_PERIOD_S = 0.02
_TRACKING_DOUBT = 0.5  # metres by which the emission may be off when it is guessed from the track


class Localizer:
    """Not safe to share between threads."""

    def __init__(self, config: Config, signal: Array, room_map: RoomMap | None = None, keep_history: bool = False):
        """`signal` is the emitted burst at config.sample_rate. `keep_history` allows smoothed_trajectory()."""
        self.speed_of_sound = config.speed_of_sound  # may be set between bursts
        self.has_thermometer = False  # set it where speed_of_sound comes from a measured temperature
        self._config, self._keeps_history = config, keep_history
        self._rig = Rig(config.microphones)
        self._array_in_base = Pose(np.eye(3), self._rig.centre)
        self._filter = MatchedFilter(signal, config.sample_rate)
        self._sound = SoundCheck(config, signal)
        self._polarity = Polarity(self._rig)
        self._order = ChannelOrder(self._rig)
        self._echogram: Echogram | None = None
        self._last_stamp_ns = 0
        self.reset(room_map)

    def reset(self, room_map: RoomMap | None = None) -> None:
        """Forget the track and the map, and go on with `room_map` if one is given."""
        self._estimator = Estimator(self._config, self._rig, self.speed_of_sound, room_map)
        self._history = History()

    def process(self, burst: Burst, odometry: Odometry | None = None) -> Fix | Miss:
        """Stamps may jump back, as in a looped bag: the map stays and the robot is searched for anew."""
        return self._sound.review(burst, lambda: self._locate(burst, odometry))

    def _locate(self, burst: Burst, odometry: Odometry | None) -> Fix | Miss:
        estimator, speed = self._estimator, self.speed_of_sound
        estimator.set_speed_of_sound(speed)
        moment = Moment(burst.stamp_ns, burst.uncertainty == 0, self._at_array(odometry) if odometry else None)

        echogram, range_doubt = self._polarity.correct(self._filter.apply(burst, speed), moment.clock_is_known), 0.0
        if burst.uncertainty:
            distance = estimator.distance_to_speaker(moment)
            echogram, shift = guess_emission(echogram, estimator.model.rig, distance)
            moment = replace(moment, stamp_ns=burst.stamp_ns + round(shift / speed * 1e9))
            range_doubt = _TRACKING_DOUBT if distance and estimator.frame else GUESS_DOUBT
        self._echogram = echogram
        hearing = hear(echogram, estimator.model.rig, self._farthest(burst), estimator.model.rig_error, range_doubt)
        if not hearing.is_audible:
            return Miss(burst.stamp_ns, Reason.NO_SIGNAL)
        if estimator.frame is None:
            self._order.review(echogram, moment.clock_is_known)
            if self._order.is_wrong:
                return Miss(burst.stamp_ns, Reason.RIG_MISFIT, "another order of the channels fits better")

        sighting = estimator.step(moment, hearing)
        if isinstance(sighting, Reason):
            return Miss(burst.stamp_ns, sighting)
        self._polarity.confirm()
        if self._keeps_history:
            self._history.add(sighting)
        return self._fix(sighting)

    def hint(self, pose: Pose) -> None:
        """Say roughly where the robot is. The echoes still decide."""
        if frame := self._estimator.frame:
            self._estimator.tracker.hint(frame.inverse() @ pose @ self._array_in_base)

    def room_map(self) -> RoomMap | None:
        """The map as it stands; None before the first fix, unless one was loaded. Cheap to call after each burst."""
        return self._estimator.room_map()

    def is_symmetric(self) -> bool:
        """Whether the map is so nearly symmetric that poses can be confused."""
        return self._estimator.layout.is_symmetric

    def echogram(self) -> Array | None:
        """The last burst's echo level in dB below its peak, in 500 steps from range 0 to max_range."""
        return self._echogram.levels(self._config.max_range, _ECHOGRAM_STEPS) if self._echogram else None

    def smoothed_trajectory(self) -> Iterator[Fix]:
        """Every fix so far, fitted again to the final map."""
        estimator = self._estimator
        return map(self._fix, self._history.refit(estimator.model, estimator.mapper.landmarks))

    def _farthest(self, burst: Burst) -> float:
        """Beyond the range that sound travels between two bursts, the next one drowns the echoes."""
        period, self._last_stamp_ns = (burst.stamp_ns - self._last_stamp_ns) * 1e-9, burst.stamp_ns
        return min(self._config.max_range, period * self.speed_of_sound if period > _SHORTEST_PERIOD_S else np.inf)

    def _at_array(self, odometry: Odometry) -> Odometry:
        swing = np.cross(odometry.velocity[3:], self._rig.centre)
        return Odometry(odometry.pose @ self._array_in_base, odometry.velocity + np.r_[swing, 0, 0, 0])

    def _fix(self, sighting: Sighting) -> Fix:
        state = sighting.state
        pose = (self._estimator.frame or Pose.identity()) @ state.pose @ self._array_in_base.inverse()
        jacobian = np.zeros((6, 6))
        jacobian[:3, :3] = jacobian[3:, 3:] = pose.rotation
        jacobian[:3, 3:] = pose.rotation @ np.cross(np.eye(3), self._rig.centre)
        covariance = jacobian @ sighting.covariance @ jacobian.T + self._estimator.frame_covariance(pose.position)
        return Fix(
            stamp_ns=sighting.zero_ns + round(state.clock / self.speed_of_sound * 1e9),
            pose=pose,
            covariance=(covariance + covariance.T) / 2,
            source_ids=tuple(sighting.ids.tolist()),
            ranges=sighting.heard.ranges.mean(1) - state.clock,
            residual=sighting.residual,
        )

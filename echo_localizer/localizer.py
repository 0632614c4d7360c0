"""The one entry: a burst in, a fix or a miss out."""

import logging
from collections.abc import Iterator

from echo_localizer.arrays import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.sound import SoundCheck
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.estimator import Estimator
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Fix, Miss, Odometry, Reason
from echo_localizer.room_map import RoomMap

_ECHOGRAM_STEPS = 500


class Localizer:
    """Not safe to share between threads."""

    def __init__(self, config: Config, signal: Array, room_map: RoomMap | None = None, keep_history: bool = False):
        """`signal` is the emitted burst at config.sample_rate. `keep_history` allows smoothed_trajectory()."""
        self.speed_of_sound = config.speed_of_sound  # may be set between bursts
        self.has_thermometer = False  # set it where speed_of_sound comes from a measured temperature
        self._config, self._keeps_history = config, keep_history
        self._sound = SoundCheck(config, signal)
        self._filter = MatchedFilter(signal, config.sample_rate)
        self.reset(room_map)

    def reset(self, room_map: RoomMap | None = None) -> None:
        """Forget the track and the map, and go on with `room_map` if one is given."""
        self._estimator = Estimator(self._config, room_map, self._keeps_history)

    def process(self, burst: Burst, odometry: Odometry | None = None) -> Fix | Miss:
        """Stamps may jump back, as in a looped bag: the map stays and the robot is searched for anew."""
        self.update_map()
        try:
            return self._sound.review(burst, lambda: self._locate(burst, odometry))
        except Exception as error:  # one odd burst must not end a robot's day
            return Miss(burst.stamp_ns, Reason.INTERNAL_ERROR, _logged(error))

    def update_map(self) -> None:
        """Adds the last burst to the map. Whatever needs that calls this; call it to choose when the time is spent."""
        try:
            self._estimator.update_map()
        except Exception as error:
            _logged(error)

    def hint(self, pose: Pose) -> None:
        """Say roughly where the robot is. The echoes still decide."""
        self.update_map()
        self._estimator.hint(pose)

    def room_map(self) -> RoomMap | None:
        """The map as it stands; None before the first fix, unless one was loaded. Cheap to call after each burst."""
        self.update_map()
        return self._estimator.room_map()

    def is_symmetric(self) -> bool:
        """Whether the map is so nearly symmetric that poses can be confused."""
        self.update_map()
        return self._estimator.leader.submap.layout.is_symmetric

    @property
    def refused_changes(self) -> int:
        """How many changes of the map were refused, as they would have moved it beyond its doubt or emptied it."""
        reference = self._estimator.reference
        return reference.refusals if reference else 0

    def echogram(self) -> Array | None:
        """The last burst's echo level in dB below its peak, in 500 steps from range 0 to max_range."""
        echogram = self._estimator.echogram
        return echogram.levels(self._config.max_range, _ECHOGRAM_STEPS) if echogram else None

    def smoothed_trajectory(self) -> Iterator[Fix]:
        """Every fix so far, fitted again to the final map."""
        self.update_map()
        return self._estimator.smoothed_trajectory()

    def _locate(self, burst: Burst, odometry: Odometry | None) -> Fix | Miss:
        speed = self._estimator.adopt_air(self.speed_of_sound, self.has_thermometer)
        return self._estimator.step(burst, self._filter.apply(burst, speed), odometry)


def _logged(error: Exception) -> str:
    words = f"{type(error).__name__}: {error}"
    logging.getLogger(__name__).error("a burst was lost to an unexpected error: %s", words)
    logging.getLogger(__name__).debug("where it was raised", exc_info=error)
    return words

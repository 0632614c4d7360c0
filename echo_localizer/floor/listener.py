"""One loudspeaker's bursts in; fixes in the frame of its own map, and misses, out."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.sound import SoundCheck
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.estimator import Estimator
from echo_localizer.floor.constants import IN_HINDSIGHT
from echo_localizer.floor.escort import Escort
from echo_localizer.floor.trail import Mark
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Fix, Miss, Odometry, Reason

_REMEMBERED = 128  # bursts
_REFITTED_NS = 5_000_000  # by which fitting a fix again may move its stamp


class Listener:
    def __init__(self, config: Config, signal: Array, estimator: Estimator):
        self.estimator = estimator
        self.escort = Escort()
        self.disputed_ns: list[int] = []  # the stamps of its fixes that other maps contradicted
        self._sound = SoundCheck(config, signal)
        self._new_filter = partial(MatchedFilter, signal, config.sample_rate)
        self._filter = self._new_filter()
        self._odometry: deque[tuple[int, Odometry | None]] = deque(maxlen=_REMEMBERED)

    def process(self, burst: Burst, odometry: Odometry | None, speed_of_sound: float, is_measured: bool) -> Fix | Miss:
        def locate() -> Fix | Miss:
            speed = self.estimator.adopt_air(speed_of_sound, is_measured)
            return self.estimator.step(burst, self._filter.apply(burst, speed), odometry)

        self._odometry.append((burst.stamp_ns, odometry))
        return replace(self._sound.review(burst, locate), loudspeaker=burst.loudspeaker)

    def follows_vaguely(self, result: Fix | Miss) -> bool:
        """Whether the burst just processed has carried the track on, although it gave no pose."""
        track = self.estimator.leader.track
        return isinstance(result, Miss) and result.reason is Reason.IMPRECISE and bool(track and track.follows_on)

    def vague_fix(self, miss: Miss) -> Fix | None:
        """The pose of the burst just processed, if it was withheld only for its doubt."""
        reference = self.estimator.reference
        fix = reference.vague_fix() if reference and miss.reason is Reason.IMPRECISE else None
        return replace(fix, loudspeaker=miss.loudspeaker) if fix else None

    def forget_colour(self) -> None:
        """Behind a doorway the filter learns the neighbours' sweeps for noise, and would blur the echoes for long."""
        self._filter = self._new_filter()

    def smoothed_trajectory(self) -> Iterator[Fix]:
        disputed = np.array(self.disputed_ns, np.int64)
        fixes = self.estimator.smoothed_trajectory()
        return (fix for fix in fixes if not (np.abs(disputed - fix.stamp_ns) < _REFITTED_NS).any())

    def odometry_at(self, burst_ns: int, emission_ns: int) -> Pose | None:
        """A found burst's stamp is some milliseconds from its emission."""
        odometry = next((each for stamp_ns, each in reversed(self._odometry) if stamp_ns == burst_ns), None)
        return odometry.pose.stepped(odometry.velocity * (emission_ns - burst_ns) * 1e-9) if odometry else None

    def way_to(self, first: Fix) -> list[Mark]:
        """The poses from which a new map was made, as it now has them. They reach back towards the doorway."""
        reference, marks = self.estimator.reference, []
        assert reference, "a fix comes from a map"
        mapper, frame = reference.submap.mapper, reference.frame
        covariance = Mark.of(first, None).covariance
        for each in mapper.frames:
            stamp_ns = each.tick.zero_ns + round(each.state.clock / mapper.model.speed_of_sound * 1e9)
            pose = frame.motion @ each.state.pose @ frame.array_in_base.inverse()
            odometry = self.odometry_at(each.tick.stamp_ns, stamp_ns)
            doubt = 1 + IN_HINDSIGHT * np.linalg.norm(pose.position - first.pose.position)
            marks.append(Mark(first.loudspeaker, stamp_ns, pose, doubt**2 * covariance, odometry))
        return marks

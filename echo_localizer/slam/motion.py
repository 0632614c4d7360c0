"""Where the robot should be next, and how fast it moves."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Odometry

_STALE_S = 2.5  # older poses say nothing about the present
_SMOOTH_S = 0.4  # for this long, an acceleration is taken to last
_VELOCITY_SPAN_S = 1.2
_REACH = 0.9, 1.3  # metres and radians from the prediction within which the robot can have got there by itself
_GRIP = 0.015, 0.03  # within which odometry agrees with the echoes, if it does not slip


@dataclass(frozen=True)
class Moment:
    """What is known of a burst apart from its sound."""

    stamp_ns: int
    clock_is_known: bool
    odometry: Odometry | None  # of the array


class Track:
    """The last few poses of the array."""

    def __init__(self) -> None:
        self._recent: deque[tuple[int, Pose]] = deque(maxlen=2)
        self._last_odometry: Odometry | None = None
        self.twist = np.zeros(6)  # velocity in the array's own frame: linear, then angular

    def add(self, moment: Moment, pose: Pose, twist: Array, is_continuous: bool) -> None:
        if not is_continuous:
            self._recent.clear()
        self._recent.append((moment.stamp_ns, pose))
        self.twist, self._last_odometry = twist, moment.odometry

    def guesses(self, moment: Moment) -> list[Pose]:
        """None once the track is stale. Odometry may slip or reset, so the track's own guess follows it."""
        if not self._recent or not 0 < (moment.stamp_ns - self._recent[-1][0]) * 1e-9 < _STALE_S:
            return []
        if moment.odometry is None or self._last_odometry is None:
            return [self._extrapolate(moment.stamp_ns)]
        by_odometry = self._recent[-1][1] @ self._last_odometry.pose.inverse() @ moment.odometry.pose
        return [by_odometry, self._extrapolate(moment.stamp_ns)]

    def velocity(self, moment: Moment, pose: Pose, guesses: list[Pose]) -> Array | None:
        """The array's, were it at this pose; None where it cannot have got there by itself."""
        if moment.odometry and len(guesses) > 1 and pose.is_near(guesses[0], *_GRIP):
            return moment.odometry.velocity
        if any(pose.is_near(guess, *_REACH) for guess in guesses):
            return twist_at(moment.stamp_ns, pose, list(self._recent))
        return None

    def previous_twist(self, stamp_ns: int, pose: Pose) -> tuple[int, Array] | None:
        """The latest pose's stamp, and its velocity as known now that the pose after it is, unless odometry gave it."""
        *earlier, (then, previous) = self._recent
        if self._last_odometry and self.twist is self._last_odometry.velocity:
            return None
        twist = twist_at(then, previous, [*earlier, (stamp_ns, pose)])
        return None if twist is None else (then, twist)

    def _extrapolate(self, stamp_ns: int) -> Pose:
        (before_ns, before), (last_ns, last) = self._recent[0], self._recent[-1]
        ahead, behind = (stamp_ns - last_ns) * 1e-9, (last_ns - before_ns) * 1e-9
        step = self.twist * ahead
        if ahead < 1.5 * behind < _SMOOTH_S:
            step = step + ((last.inverse() @ before).as_step() + self.twist * behind) * (ahead / behind) ** 2
        return last.stepped(step)


def twist_at(stamp_ns: int, pose: Pose, neighbours: list[tuple[int, Pose]]) -> Array | None:
    """The velocity at a pose, from the line or parabola through it and up to two stamped neighbours."""
    inverse = pose.inverse()
    timed = [((stamp - stamp_ns) * 1e-9, other) for stamp, other in neighbours]
    slopes = [(time, (inverse @ other).as_step() / time) for time, other in timed if 0 < abs(time) < _VELOCITY_SPAN_S]
    if len(slopes) < 2 or slopes[0][0] == slopes[1][0]:
        return slopes[0][1] if slopes else None
    (time_a, slope_a), (time_b, slope_b) = slopes
    return (slope_a * time_b - slope_b * time_a) / (time_b - time_a)

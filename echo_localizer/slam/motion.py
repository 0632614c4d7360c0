"""Where the robot should be next, and how fast it moves."""

from collections import deque

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.pose import Pose

_STALE_S = 2.5  # older poses say nothing about the present
_SMOOTH_S = 0.4  # for this long, an acceleration is taken to last
_VELOCITY_SPAN_S = 1.2


class Track:
    """The last few poses of the array."""

    def __init__(self) -> None:
        self._recent: deque[tuple[int, Pose]] = deque(maxlen=2)
        self.twist = np.zeros(6)  # velocity in the array's own frame: linear, then angular
        self._prediction: tuple[int | None, Pose | None] = None, None

    def add(self, stamp_ns: int, pose: Pose, twist: Array) -> None:
        self._recent.append((stamp_ns, pose))
        self.twist, self._prediction = twist, (None, None)

    def clear(self) -> None:
        self._recent.clear()
        self._prediction = None, None

    def last(self, stamp_ns: int) -> Pose | None:
        """The latest pose, unless it is too old to matter at this time."""
        if self._recent and 0 < (stamp_ns - self._recent[-1][0]) * 1e-9 < _STALE_S:
            return self._recent[-1][1]
        return None

    def predict(self, stamp_ns: int) -> Pose | None:
        if self._prediction[0] != stamp_ns:
            self._prediction = stamp_ns, self._extrapolate(stamp_ns)
        return self._prediction[1]

    def _extrapolate(self, stamp_ns: int) -> Pose | None:
        last = self.last(stamp_ns)
        if last is None or len(self._recent) < 2:
            return last
        (before_ns, before), (last_ns, _) = self._recent
        ahead, behind = (stamp_ns - last_ns) * 1e-9, (last_ns - before_ns) * 1e-9
        step = self.twist * ahead
        if 0 < ahead < 1.5 * behind < _SMOOTH_S:
            step = step + ((last.inverse() @ before).as_step() + self.twist * behind) * (ahead / behind) ** 2
        return last.stepped(step)

    def twist_if(self, stamp_ns: int, pose: Pose) -> Array | None:
        """The velocity now, were the array at this pose; None where the track cannot tell."""
        return twist_at(stamp_ns, pose, list(self._recent))

    def previous_twist(self, stamp_ns: int, pose: Pose) -> tuple[int, Array] | None:
        """The latest pose's stamp, and its velocity as known now that the pose after it is."""
        if not self._recent:
            return None
        *earlier, (then, previous) = self._recent
        twist = twist_at(then, previous, [*earlier, (stamp_ns, pose)])
        return None if twist is None else (then, twist)


def twist_at(stamp_ns: int, pose: Pose, neighbours: list[tuple[int, Pose]]) -> Array | None:
    """The velocity at a pose, from the line or parabola through it and up to two stamped neighbours."""
    inverse = pose.inverse()
    timed = [((stamp - stamp_ns) * 1e-9, other) for stamp, other in neighbours]
    slopes = [(time, (inverse @ other).as_step() / time) for time, other in timed if 0 < abs(time) < _VELOCITY_SPAN_S]
    if len(slopes) < 2 or slopes[0][0] == slopes[1][0]:
        return slopes[0][1] if slopes else None
    (time_a, slope_a), (time_b, slope_b) = slopes
    return (slope_a * time_b - slope_b * time_a) / (time_b - time_a)

"""Steps of the odometry that the robot did not make, as when its driver is reset."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Odometry

# Each pair is of lengths and of angles.
_ROUGHNESS = np.array([0.05, 0.05])  # of any one step, as when a filter corrects itself
_ACCELERATION = np.array([2.0, 6.0])
_TOP_SPEEDS = np.array([5.0, 8.0])
_STAMP_ERROR_S = 0.1
_SHORTEST_STEP_S = 0.01  # messages that are stamped in a bunch would make any speed seem possible
_LONGEST_GUESS_S = 0.5  # over which the robot is taken to have kept its velocity
LONGEST_STEP_S = 1.1  # in a longer silence a reset cannot be told from a drive


@dataclass(frozen=True)
class Jump:
    since_ns: int
    until_ns: int
    shift: Pose | None = None  # the odometry's new frame in its old one; None where that is not known
    sigmas: tuple[float, float] = 0.0, 0.0  # of the shift, in metres and radians


class JumpWatch:
    def __init__(self) -> None:
        self._last: tuple[int, Pose] | None = None
        self._velocity: Array | None = None  # by the poses, as some drivers leave the twist empty
        self._stated = np.zeros(6)

    def review(self, stamp_ns: int, odometry: Odometry) -> Jump | None:
        """Give it each new message."""
        last, self._last = self._last, (stamp_ns, odometry.pose)
        stated, self._stated = self._stated, odometry.velocity
        if last is None:
            return None
        (since_ns, before), velocity = last, self._velocity
        seconds, move = (stamp_ns - since_ns) / 1e9, before.inverse() @ odometry.pose
        step = np.concatenate([move.position, Rotation.from_matrix(move.rotation).as_rotvec()])
        if not 0 < seconds <= LONGEST_STEP_S:
            self._velocity = None
            return None if seconds > 0 and (_sizes(step) < _ROUGHNESS).all() else Jump(since_ns, stamp_ns)
        if stated.any():
            velocity = stated
        speeds = _TOP_SPEEDS if velocity is None else np.maximum(_sizes(velocity), _sizes(odometry.velocity))
        unforeseen = _ACCELERATION * seconds**2 / 2
        if (_sizes(step) <= _ROUGHNESS + speeds * (seconds + _STAMP_ERROR_S) + unforeseen).all():
            self._velocity = step / max(seconds, _SHORTEST_STEP_S)
            return None
        self._velocity = None  # if this was a sudden start after all, the next step is not to be a jump too
        if velocity is None or seconds > _LONGEST_GUESS_S:
            return Jump(since_ns, stamp_ns)
        may_be_real = not is_too_fast(step / seconds)
        metres, radians = unforeseen + _sizes(velocity) * seconds / 2 + may_be_real * _sizes(step)
        shift = before.stepped(velocity * seconds) @ odometry.pose.inverse()
        return Jump(since_ns, stamp_ns, shift, (metres, radians))


def is_too_fast(velocity: Array) -> bool:
    """For any robot. Odometry that does this was reset."""
    return bool((_sizes(velocity) > _TOP_SPEEDS).any())


def _sizes(step: Array) -> Array:
    return np.linalg.norm(step.reshape(2, 3), axis=1)

"""The robot's odometry at the time of a burst."""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.headers import pose_numbers, stamp_of
from echo_localizer.records import Odometry
from echo_localizer.robot.jumps import LONGEST_STEP_S, is_too_fast

_KEEP_NS = 20_000_000_000
_MAX_MESSAGES = 20_000
_JUMP_BACK_NS = 400_000_000
_MAX_REACH_S = 0.25  # from the nearest message, to extrapolate
_SLACK_S = 0.02  # by which two stamps may be nearer than their poses


class OdometryBuffer:
    """The last seconds of nav_msgs/Odometry."""

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._values: list[Array] = []  # position, quaternion, linear and angular velocity, and its covariance

    def add(self, message: Any) -> bool:
        """Returns whether it is now the newest. Messages that hold no valid pose are passed over."""
        pose, twist, stamps = message.pose.pose, message.twist.twist, self._stamps
        numbers, v, w = pose_numbers(pose.position, pose.orientation), twist.linear, twist.angular
        velocity = v.x, v.y, v.z, w.x, w.y, w.z
        if not (numbers and math.isfinite(sum(velocity))):
            return False
        stamp_ns = stamp_of(message)
        if stamps and stamp_ns < stamps[-1] - _JUMP_BACK_NS:
            del stamps[:], self._values[:]
        place = bisect_left(stamps, stamp_ns)
        is_newest = place == len(stamps)
        if is_newest or stamps[place] != stamp_ns:
            stamps.insert(place, stamp_ns)
            self._values.insert(place, np.concatenate([numbers, velocity, message.twist.covariance]))
        if stamps[-1] - stamps[0] > _KEEP_NS or len(stamps) > _MAX_MESSAGES:
            spent = max(len(stamps) // 4, bisect_left(stamps, stamps[-1] - _KEEP_NS))
            del stamps[:spent], self._values[:spent]
        return is_newest

    @property
    def newest_ns(self) -> int:
        """Only once a message has been added."""
        return self._stamps[-1]

    def at(self, stamp_ns: int) -> Odometry | None:
        """None where there is no message near that time, or the odometry was reset just then."""
        stamps = self._stamps
        place = bisect_left(stamps, stamp_ns)
        if (
            0 < place < len(stamps)
            and stamps[place] != stamp_ns
            and stamps[place] - stamps[place - 1] <= LONGEST_STEP_S * 1e9
        ):
            return self._between(place - 1, stamp_ns)
        near = range(max(0, place - 1), min(place + 1, len(stamps)))
        nearest = min(near, key=lambda index: abs(stamps[index] - stamp_ns), default=None)
        if nearest is None or abs(stamp_ns - stamps[nearest]) > _MAX_REACH_S * 1e9:
            return None
        known = self._odometry(nearest)
        motion = known.velocity * (stamp_ns - stamps[nearest]) / 1e9
        return replace(known, pose=known.pose.stepped(motion))

    def _odometry(self, index: int) -> Odometry:
        values = self._values[index].copy()
        covariance = values[13:].reshape(6, 6)
        # A driver that does not know it sends zeros, or -1 as for an IMU.
        is_stated = np.isfinite(covariance).all() and covariance.any() and covariance.diagonal().min() >= 0
        return Odometry(Pose.from_quaternion(values[:3], values[3:7]), values[7:13], covariance if is_stated else None)

    def _between(self, index: int, stamp_ns: int) -> Odometry | None:
        first, second = self._odometry(index), self._odometry(index + 1)
        span = (self._stamps[index + 1] - self._stamps[index]) / 1e9
        share = (stamp_ns - self._stamps[index]) / 1e9 / span
        move = first.pose.inverse() @ second.pose
        turn = Rotation.from_matrix(move.rotation).as_rotvec()
        if is_too_fast(np.append(move.position, turn) / (span + _SLACK_S)):
            return None
        part = Pose(Rotation.from_rotvec(share * turn).as_matrix(), share * move.position)
        velocity = (1 - share) * first.velocity + share * second.velocity
        if not velocity.any():  # some drivers leave the twist empty
            velocity = np.concatenate([move.position @ part.rotation, turn]) / span
        stated = [each.covariance for each in (first, second) if each.covariance is not None]
        return Odometry(first.pose @ part, velocity, max(stated, key=np.trace, default=None))

"""The odometry's frame in the map: set by a fix, and kept true from there on."""

from collections import deque
from dataclasses import replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Odometry
from echo_localizer.robot.jumps import Jump, JumpWatch
from echo_localizer.robot.reckoning_error import ReckoningError

_KEPT_JUMPS = 100


class Correction:
    def __init__(self, is_level: bool):
        """One that `is_level` has no height, roll or pitch."""
        self._is_level, self._watch = is_level, JumpWatch()
        self._jumps: deque[Jump] = deque(maxlen=_KEPT_JUMPS)
        self._newest: tuple[int, Pose] | None = None
        self.odom_in_map: Pose | None = None
        self.doubt = ReckoningError(Pose.identity(), np.zeros((6, 6)))  # means something only with odom_in_map

    @property
    def reckoned(self) -> tuple[int, Pose] | None:
        """The base in the map, at the odometry's newest stamp."""
        return (self._newest[0], self.odom_in_map @ self._newest[1]) if self._newest and self.odom_in_map else None

    def follow(self, stamp_ns: int, odometry: Odometry) -> Jump | None:
        """Give it each new message. The correction is carried across a jump, or else forgotten."""
        odometry = replace(odometry, pose=self._levelled(odometry.pose))
        seconds = (stamp_ns - self._newest[0]) / 1e9 if self._newest else 0.0
        self._newest = stamp_ns, odometry.pose
        if jump := self._watch.review(stamp_ns, odometry):
            if seconds < 0:
                self._jumps.clear()
            else:
                self._jumps.append(jump)
            self._cross(jump)
        if reckoned := self.reckoned:
            self.doubt.move(reckoned[1], seconds, odometry.covariance)
        return jump

    def anchor(self, stamp_ns: int, base_in_map: Pose, covariance: Array, base_in_odom: Pose) -> bool:
        """By the two poses of one instant. False, with nothing changed, if a jump cuts that off from the present."""
        later = [jump for jump in self._jumps if jump.until_ns > stamp_ns]
        if any(jump.shift is None or jump.since_ns < stamp_ns for jump in later):
            return False
        base_in_map = self._levelled(base_in_map)
        self.odom_in_map = base_in_map @ self._levelled(base_in_odom).inverse()
        self.doubt = ReckoningError(base_in_map, covariance)
        for jump in later:
            self._cross(jump)
        if reckoned := self.reckoned:
            self.doubt.move(reckoned[1], 0.0)
        return True

    def forget(self) -> None:
        self.odom_in_map = None

    def _cross(self, jump: Jump) -> None:
        self.odom_in_map = self._levelled(self.odom_in_map @ jump.shift) if self.odom_in_map and jump.shift else None
        self.doubt.add(*jump.sigmas)

    def _levelled(self, pose: Pose) -> Pose:
        return pose.flattened() if self._is_level else pose

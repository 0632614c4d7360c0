"""The robot's odometry as that of the base frame in odom_frame, whichever frames its messages have."""

from dataclasses import replace
from typing import Any

from echo_localizer.config import Config
from echo_localizer.headers import frame_name
from echo_localizer.records import Odometry
from echo_localizer.robot.odometry_buffer import OdometryBuffer
from echo_localizer.robot.static_tf import StaticFrames
from echo_localizer.robot.trajectory_odometry import carried


class BaseOdometry:
    def __init__(self, config: Config, frames: StaticFrames):
        self._config, self._frames = config, frames
        self._buffer = OdometryBuffer()
        self._parent, self._child = config.odom_frame, config.base_frame

    def add(self, message: Any) -> Odometry | None:
        """Returns the message as the base's, if it is valid, usable and the newest."""
        parent = frame_name(message.header.frame_id) or self._config.odom_frame
        child = frame_name(message.child_frame_id) or self._config.base_frame
        if (parent, child) != (self._parent, self._child):
            self._buffer, self._parent, self._child = OdometryBuffer(), parent, child
        return self.at(self.newest_ns) if self._buffer.add(message) else None

    @property
    def newest_ns(self) -> int:
        """Only once at() has given something."""
        return self._buffer.newest_ns

    @property
    def fault(self) -> str:
        config = self._config
        for stated, name, wanted in (
            (self._child, "base_frame", config.base_frame),
            (self._parent, "odom_frame", config.odom_frame),
        ):
            if self._frames.lookup(wanted, stated) is None:
                return (
                    f"it gives {self._child} in {self._parent}, and /tf_static does not join {stated} to {wanted}, so "
                    f"it is not used and {config.map_frame} to {config.odom_frame} is withheld: "
                    f"publish that transform, or set {name} to {stated}"
                )
        return ""

    def at(self, stamp_ns: int) -> Odometry | None:
        if (odometry := self._buffer.at(stamp_ns)) is None:
            return None
        base_in_child = self._frames.lookup(self._child, self._config.base_frame)
        parent_in_odom = self._frames.lookup(self._config.odom_frame, self._parent)
        if base_in_child is None or parent_in_odom is None:
            return None
        odometry = carried(odometry, base_in_child)
        return replace(odometry, pose=parent_in_odom @ odometry.pose)

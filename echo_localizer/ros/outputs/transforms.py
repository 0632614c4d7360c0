"""TF as REP-105 has it: map to odom where there is odometry, else map to base."""

from collections import deque
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

from echo_localizer.config import Config
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix
from echo_localizer.robot.base_odometry import BaseOdometry
from echo_localizer.ros.runtime.messages import header, transform_message
from echo_localizer.ros.runtime.running import every

_RESEND_PERIOD_S = 0.05
_ODOMETRY_LAG_NS = 1_000_000_000
_OTHER_CLOCK_NS = 2_000_000_000


class Transforms:
    def __init__(self, node: Node, config: Config, odometry: BaseOdometry):
        self._config, self._odometry, self._clock = config, odometry, node.get_clock()
        self._send = _broadcaster(node) if config.publish_tf else None
        self._message = TransformStamped(child_frame_id=config.odom_frame or config.base_frame)
        # Times are the node's. A fix counts from when it came, as a bag's stamps may be on another clock.
        self._unsettled: deque[tuple[Fix, int]] = deque(maxlen=50)
        self._fixed_at_ns: int | None = None
        self._now_ns = self._skew_ns = self._sent_ns = 0
        if self._send and config.odom_frame:
            every(node, _RESEND_PERIOD_S, self._resend)

    def add(self, fix: Fix) -> None:
        if not self._send:
            return
        if self._config.odom_frame:
            self._unsettled.append((fix, self._now()))
            self._resend()
        else:
            self._message.header = header(fix.stamp_ns, self._config.map_frame)
            self._message.transform = transform_message(fix.pose)
            self._send(self._message)

    def clear(self) -> None:
        self._unsettled.clear()
        self._fixed_at_ns = None

    def _now(self) -> int:
        before, self._now_ns = self._now_ns, self._clock.now().nanoseconds
        if self._now_ns < before:  # a bag began again
            self.clear()
        return self._now_ns

    def _resend(self) -> None:
        now = self._now()
        self._correct(now)
        if self._fixed_at_ns is None or now - self._fixed_at_ns > self._config.max_fix_age * 1e9:
            return
        stamp = now + self._skew_ns + round(self._config.transform_tolerance * 1e9)
        if self._send and stamp != self._sent_ns:  # tf2 complains of a repeat, as while a bag is paused
            self._message.header, self._sent_ns = header(stamp, self._config.map_frame), stamp
            self._send(self._message)

    def _correct(self, now: int) -> None:
        """The odometry of a fix's time may come after the fix, so each is tried again for a while."""
        for fix, came_ns in reversed(self._unsettled):
            if odometry := self._odometry.at(fix.stamp_ns):
                base_in_map, base_in_odom = fix.pose, odometry.pose
                if self._config.two_d_mode:
                    base_in_map, base_in_odom = _level(base_in_map), _level(base_in_odom)
                self._message.transform = transform_message(base_in_map @ base_in_odom.inverse())
                # Lookups ask for the odometry's times, which are not the node's in a bag played without use_sim_time.
                skew = self._odometry.newest_ns - now
                is_ours = -_OTHER_CLOCK_NS < skew < self._config.transform_tolerance * 1e9 / 2
                self._fixed_at_ns, self._skew_ns = came_ns, 0 if is_ours else skew
                break
        while self._unsettled and now - self._unsettled[0][1] > _ODOMETRY_LAG_NS:
            self._unsettled.popleft()


def _level(pose: Pose) -> Pose:
    """With no height, roll or pitch."""
    yaw = np.arctan2(pose.rotation[1, 0], pose.rotation[0, 0])
    return Pose.identity().stepped(np.array([*pose.position[:2], 0, 0, 0, yaw]))


def _broadcaster(node: Node) -> Callable[[TransformStamped], None]:
    try:
        from tf2_ros import TransformBroadcaster
    except ImportError:  # Jazzy's wheels lack it
        from tf2_msgs.msg import TFMessage

        publisher = node.create_publisher(TFMessage, "/tf", 100)
        return lambda transform: publisher.publish(TFMessage(transforms=[transform]))
    return TransformBroadcaster(node).sendTransform

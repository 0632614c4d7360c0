"""TF as REP-105 has it: map to odom where there is odometry, else map to base."""

import time
from collections import deque
from collections.abc import Callable, Iterable

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix, Odometry
from echo_localizer.robot.base_odometry import BaseOdometry
from echo_localizer.robot.correction import Correction
from echo_localizer.ros.runtime.messages import header, transform_message
from echo_localizer.ros.runtime.running import LOG_PERIOD_S, every

_RESEND_PERIOD_S = 0.05
_ODOMETRY_LAG_NS = 1_000_000_000
_ODOMETRY_STOPPED_NS = _OTHER_CLOCK_NS = 2_000_000_000


class MapToBase:
    """Each fix, where there is no odometry."""

    def __init__(self, node: Node, config: Config):
        self._send = _broadcaster(node, config.map_frame, config.base_frame)

    def add(self, fix: Fix) -> None:
        self._send(fix.pose, [fix.stamp_ns])


class MapToOdom:
    """Sent for max_fix_age after a fix, and then for as long as the odometry's doubt is within its limit."""

    def __init__(
        self, node: Node, config: Config, odometry: BaseOdometry, on_reckoned: Callable[[int, Pose, Array], None]
    ):
        """`on_reckoned` gets the stamp, the base's pose and its covariance while no fix is young enough."""
        self._config, self._odometry, self._on_reckoned = config, odometry, on_reckoned
        self._clock, self._log = node.get_clock(), node.get_logger()
        self._send = _broadcaster(node, config.map_frame, config.odom_frame)
        self._correction = Correction(config.two_d_mode)
        self._tolerance_ns = round(config.transform_tolerance * 1e9)
        self._sent: deque[int] = deque(maxlen=round(config.transform_tolerance / _RESEND_PERIOD_S) + 50)
        # Times are the node's. A fix counts from when it came, as a bag's stamps may be on another clock.
        self._unsettled: deque[tuple[Fix, int]] = deque(maxlen=50)
        self._fixed_at_ns: int | None = None
        self._followed_at_ns: int | None = None
        self._start: tuple[Pose, Array] | None = None  # waits for the odometry
        self._now_ns = self._skew_ns = 0
        self._why_stopped = ""
        self.is_active = True
        every(node, _RESEND_PERIOD_S, self._resend)

    @property
    def doubt(self) -> float | None:
        """Metres, while the odometry may carry the pose on."""
        may_reckon = self._config.max_reckoning_error and self._correction.odom_in_map and self._has_odometry()
        return self._correction.doubt.metres if may_reckon else None

    @property
    def fault(self) -> str:
        config = self._config
        withheld = f"{config.map_frame} to {config.odom_frame} is withheld until the next fix"
        return f"{withheld}, as {self._why_stopped}" if self._why_stopped else ""

    def add(self, fix: Fix) -> None:
        self._unsettled.append((fix, self._now()))
        self._resend()

    def start_at(self, pose: Pose, covariance: Array) -> None:
        """Reckon from a user's word, unless the echoes have just said where the robot is."""
        if self._config.max_reckoning_error and not self._has_young_fix(self._now()):
            self._start = pose, covariance

    def follow(self, stamp_ns: int, odometry: Odometry) -> None:
        """Give it each new message of the odometry."""
        self._followed_at_ns, correction = self._now(), self._correction
        was_known = correction.odom_in_map is not None
        if correction.follow(stamp_ns, odometry) and was_known:
            if correction.odom_in_map:
                self._log.warning("the odometry jumped: the pose is carried on", throttle_duration_sec=LOG_PERIOD_S)
                self._overrule(correction.odom_in_map, stamp_ns)
            else:
                self._stop("the odometry broke off and came back elsewhere")
        if self._start and correction.anchor(stamp_ns, *self._start, odometry.pose):
            self._start, self._why_stopped = None, ""
            self._log.info(f"reckoning from initialpose, which may be {correction.doubt.metres:.2f} m off")

    def clear(self) -> None:
        self._unsettled.clear()
        self._correction.forget()
        self._fixed_at_ns, self._start, self._why_stopped = None, None, ""

    def _now(self) -> int:
        # Simulated time is 0 until /clock comes, and a fix must grow old even so.
        before, self._now_ns = self._now_ns, self._clock.now().nanoseconds or time.monotonic_ns()
        if self._now_ns < before:  # a bag began again
            self.clear()
        return self._now_ns

    def _has_young_fix(self, now: int) -> bool:
        return self._fixed_at_ns is not None and now - self._fixed_at_ns <= self._config.max_fix_age * 1e9

    def _has_odometry(self) -> bool:
        return self._followed_at_ns is not None and self._now_ns - self._followed_at_ns < _ODOMETRY_STOPPED_NS

    def _resend(self) -> None:
        now = self._now()
        self._correct(now)
        goes_on = self._has_young_fix(now) or self._reckon(now)
        stamp = now + self._skew_ns + self._tolerance_ns
        is_repeat = self._sent and stamp == self._sent[-1]  # tf2 complains of one, as while a bag is paused
        if goes_on and self.is_active and self._correction.odom_in_map and not is_repeat:
            self._sent.append(stamp)
            self._send(self._correction.odom_in_map, [stamp])

    def _correct(self, now: int) -> None:
        """The odometry of a fix's time may come after the fix, so each is tried again for a while."""
        for fix, came_ns in reversed(self._unsettled):
            odometry = self._odometry.at(fix.stamp_ns)
            if odometry and self._correction.anchor(fix.stamp_ns, fix.pose, fix.covariance, odometry.pose):
                self._fixed_at_ns, self._start, self._why_stopped = came_ns, None, ""
                self._keep_up_with_odometry(now)
                break
        while self._unsettled and now - self._unsettled[0][1] > _ODOMETRY_LAG_NS:
            self._unsettled.popleft()

    def _reckon(self, now: int) -> bool:
        doubt, reckoned, limit = self.doubt, self._correction.reckoned, self._config.max_reckoning_error
        if doubt is None or reckoned is None:
            return False
        if doubt > limit:
            self._stop(f"the pose may be {doubt:.2f} m off, and max_reckoning_error is {limit:g} m")
            return False
        self._keep_up_with_odometry(now)
        if self.is_active:
            self._on_reckoned(*reckoned, self._correction.doubt.covariance)
        return True

    def _keep_up_with_odometry(self, now: int) -> None:
        """Lookups ask for the odometry's times, which are not the node's in a bag played without use_sim_time."""
        skew = self._odometry.newest_ns - now
        self._skew_ns = 0 if -_OTHER_CLOCK_NS < skew < self._tolerance_ns / 2 else skew

    def _overrule(self, odom_in_map: Pose, jump_ns: int) -> None:
        """What was sent ahead of a jump is wrong now. tf2 forgets nothing, so each is fenced in by right ones."""
        ahead = [stamp + step for stamp in self._sent if jump_ns <= stamp <= self._sent[-1] for step in (-1, 0, 1)]
        if ahead and self.is_active:
            self._send(odom_in_map, [jump_ns, *(stamp for stamp in ahead if stamp > jump_ns)])

    def _stop(self, why: str) -> None:
        self._correction.forget()
        self._fixed_at_ns, self._why_stopped = None, why
        self._log.warning(self.fault)


def _broadcaster(node: Node, parent: str, child: str) -> Callable[[Pose, Iterable[int]], None]:
    """It sends one pose under each of the stamps."""
    try:
        from tf2_ros import TransformBroadcaster
    except ImportError:  # Jazzy's wheels lack it
        from tf2_msgs.msg import TFMessage

        publisher = node.create_publisher(TFMessage, "/tf", 100)

        def publish(transforms: list[TransformStamped]) -> None:
            publisher.publish(TFMessage(transforms=transforms))
    else:
        publish = TransformBroadcaster(node).sendTransform

    def send(pose: Pose, stamps: Iterable[int]) -> None:
        link = {"child_frame_id": child, "transform": transform_message(pose)}
        publish([TransformStamped(header=header(stamp, parent), **link) for stamp in stamps])

    return send

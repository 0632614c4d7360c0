"""What the node says about itself: /diagnostics once a second, and a throttled log."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from echo_localizer.config import Config
from echo_localizer.floor.watch import Finding
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.ros.localizing.worker import Upkeep
from echo_localizer.ros.outputs.transforms import MapToOdom
from echo_localizer.ros.runtime.messages import header
from echo_localizer.ros.runtime.running import LOG_PERIOD_S, every

_RECENT_BURSTS = 50
_LOST_AFTER_MISSES = 3
_GRACE_S = 5.0  # for discovery, before a silent topic is logged
_SYMMETRIC = (
    "the map is nearly symmetric, so poses can be confused: "
    "move the loudspeaker off the room's axes (see `echo-localizer place`) and reset the map"
)


@dataclass(frozen=True)
class TopicHealth:
    name: str
    needed: bool
    silence: str  # empty while messages come
    fault: str  # in the messages that came
    figures: dict[str, Any]
    logged: bool = False  # as an error, which is not to be repeated

    @property
    def complaint(self) -> str:
        return (self.silence if self.needed else "") or self.fault


class Diagnostics:
    def __init__(
        self,
        node: Node,
        config: Config,
        topics: Callable[[], list[TopicHealth]],
        save_fault: Callable[[], str],
        map_to_odom: MapToOdom | None,
    ):
        self._node, self._patience, self._topics = node, config.max_fix_age, topics
        self._save_fault, self._map_to_odom = save_fault, map_to_odom
        self.is_active = True
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._start, self._last_burst = time.monotonic(), -float("inf")
        self._logged: dict[Any, float] = {}
        self._bursts = self._fixes = self._dropped = 0
        self.clear()
        every(node, 1.0, self._publish)

    def clear(self) -> None:
        """For a new map."""
        self._fixed: deque[bool] = deque(maxlen=_RECENT_BURSTS)
        self._seconds: deque[float] = deque(maxlen=_RECENT_BURSTS)
        self._fix: Fix | None = None
        self._miss: Miss | None = None
        self._misses_in_a_row = self._sources = self._walls = self._refused_changes = 0
        self._symmetric = False
        self._findings: Sequence[Finding] = ()
        self._last_drop = -float("inf")

    def add(self, result: Fix | Miss) -> None:
        was = self._state()
        self._bursts, self._last_burst = self._bursts + 1, time.monotonic()
        self._fixed.append(isinstance(result, Fix))
        if isinstance(result, Fix):
            self._fix, self._fixes, self._misses_in_a_row = result, self._fixes + 1, 0
            if was != "tracking" and self._may_log("tracking"):
                self._node.get_logger().info(f"tracking, with {len(result.source_ids)} sources heard")
            return
        self._miss = result
        if result.reason is Reason.OVERLOAD:
            self._dropped, self._last_drop = self._dropped + 1, self._last_burst
        else:
            self._misses_in_a_row += 1
        if result.reason is not Reason.INTERNAL_ERROR and self._may_log(result.reason):  # the localizer logs those
            if result.reason in (Reason.STARTING, Reason.NEEDS_MOTION):
                self._node.get_logger().info(f"no pose yet: {result}")
            else:
                what = "dropped the oldest bursts" if result.reason is Reason.OVERLOAD else "a burst gave no pose"
                self._node.get_logger().warning(f"{what}: {result}")

    def add_upkeep(self, upkeep: Upkeep) -> None:
        self._seconds.append(upkeep.seconds)
        self._findings = upkeep.findings or self._findings
        self._refused_changes = upkeep.refused_changes
        if upkeep.room_map:
            self._sources, self._walls = len(upkeep.room_map.sources), len(upkeep.room_map.walls)
            if upkeep.symmetric and not self._symmetric:
                self._node.get_logger().warning(_SYMMETRIC)
            self._symmetric = upkeep.symmetric

    def _state(self) -> str:
        if time.monotonic() - self._last_burst > self._patience:
            return "waiting"
        if self._fix is None:
            return "starting"
        return "lost" if self._misses_in_a_row >= _LOST_AFTER_MISSES else "tracking"

    def _may_log(self, subject: Any) -> bool:
        now = time.monotonic()
        if now - self._logged.get(subject, -float("inf")) < LOG_PERIOD_S:
            return False
        self._logged[subject] = now
        return True

    def _publish(self) -> None:
        topics = self._topics()
        statuses = [self._summary(topics), *map(self._topic_status, topics)]
        for finding in self._findings:
            level = DiagnosticStatus.WARN if finding.is_fault else DiagnosticStatus.OK
            statuses.append(status_message(self._node, finding.name, level, finding.words, {}))
        self._publisher.publish(
            DiagnosticArray(header=header(self._node.get_clock().now().nanoseconds, ""), status=statuses)
        )
        complaints = [f"{topic.name}: {topic.complaint}" for topic in topics if topic.complaint and not topic.logged]
        if complaints and time.monotonic() - self._start > _GRACE_S and self._may_log("topics"):
            self._node.get_logger().warning("; ".join(complaints))

    def _summary(self, topics: list[TopicHealth]) -> DiagnosticStatus:
        state = self._state()
        notes = [str(self._miss)] if self._miss and state in ("starting", "lost") else []
        if silent := [topic.name for topic in topics if topic.silence and topic.needed]:
            notes.append(f"nothing comes on {', '.join(silent)}")
        notes += dict.fromkeys(topic.fault for topic in topics if topic.fault and not topic.silence)
        if state == "waiting" and not notes:
            notes.append("audio comes, but no trigger and no burst in it: check the loudspeaker and speaker/trigger")
        doubt = self._map_to_odom.doubt if self._map_to_odom else None
        if not self.is_active:
            state, notes = "inactive", ["no pose until the node is configured and activated"]
        elif doubt is not None and state != "tracking":
            state, notes = "reckoning", [f"by odometry alone, and may be {doubt:.2f} m off", *notes]
        if self._map_to_odom and self._map_to_odom.fault:
            notes.append(self._map_to_odom.fault)
        if time.monotonic() - self._last_drop < LOG_PERIOD_S:
            notes.append(f"overload, the oldest bursts are dropped: {Reason.OVERLOAD.value}")
        notes += [str(finding) for finding in self._findings if finding.is_fault]
        if self._symmetric:
            notes.append(_SYMMETRIC)
        if save_fault := self._save_fault():
            notes.append(save_fault)
        figures = {
            "state": state,
            "bursts": self._bursts,
            "fixes": self._fixes,
            "dropped_bursts": self._dropped,
            "fix_share": sum(self._fixed) / max(len(self._fixed), 1),
            "last_miss_reason": self._miss or "",
            "sources_heard": len(self._fix.source_ids) if self._fix else 0,
            "sources_in_map": self._sources,
            "walls": self._walls,
            "refused_map_changes": self._refused_changes,
            "residual_mm": 1e3 * self._fix.residual if self._fix else "",
            "reckoning_error_m": doubt if state == "reckoning" else "",
            "time_per_burst_ms": 1e3 * median(self._seconds) if self._seconds else "",
        }
        level = DiagnosticStatus.OK if state == "tracking" and not notes else DiagnosticStatus.WARN
        message = f"{state}: {'; '.join(notes)}" if notes else state
        return status_message(
            self._node, "localization", DiagnosticStatus.ERROR if state == "lost" else level, message, figures
        )

    def _topic_status(self, topic: TopicHealth) -> DiagnosticStatus:
        if topic.complaint:
            level = DiagnosticStatus.ERROR if topic.needed else DiagnosticStatus.WARN
            return status_message(self._node, topic.name, level, topic.complaint, topic.figures)
        message = f"optional, and {topic.silence}" if topic.silence else "ok"
        return status_message(self._node, topic.name, DiagnosticStatus.OK, message, topic.figures)


def status_message(node: Node, subject: str, level: bytes, message: str, figures: dict[str, Any]) -> DiagnosticStatus:
    values = [KeyValue(key=key, value=_figure(value)) for key, value in figures.items()]
    name = node.get_fully_qualified_name()
    return DiagnosticStatus(
        level=level, name=f"{name[1:]}: {subject}", message=message, hardware_id=name, values=values
    )


def _figure(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 1000 else f"{value:.0f}"
    return str(value)

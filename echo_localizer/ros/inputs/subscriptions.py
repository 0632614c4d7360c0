"""The topics that the localizer listens to, and how each of them fares."""

import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from importlib import import_module
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs import msg as nav_msgs
from rclpy.node import Node
from sensor_msgs.msg import Temperature, TimeReference
from tf2_msgs.msg import TFMessage

from echo_localizer.aliases import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.clock.labels import LabelledBurst
from echo_localizer.config import Config, speed_of_sound_at
from echo_localizer.echoes.signal import Signals
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.headers import frame_name, stamp_of
from echo_localizer.records import Miss, Odometry
from echo_localizer.robot.base_odometry import BaseOdometry
from echo_localizer.robot.static_tf import StaticFrames
from echo_localizer.ros.inputs.other_parent import OtherParent
from echo_localizer.ros.inputs.topic import Topic
from echo_localizer.ros.outputs.diagnostics import TopicHealth
from echo_localizer.ros.runtime.messages import pose_from, stated_covariance
from echo_localizer.ros.runtime.running import every

_DRIVERS = {
    "AudioDataStamped": ("audio_common_msgs", "ros-drivers/audio_common"),
    "AudioStamped": ("audio_common_msgs", "mgonzs13/audio_common"),
    "AudioFrame": ("audio_utils_msgs", "introlab/audio_utils"),
}
_DEPTH = 1000  # messages that DDS keeps for each topic while the node is held up
_FOLLOW_PERIOD_S = 0.25
_STOPPED_AFTER_S = 3.0
_SIMULATED_TICK_NS = 10_000_000  # as replay.launch.py has the player send /clock


class Inputs:
    def __init__(
        self,
        node: Node,
        config: Config,
        signal: Signals,
        on_burst: Callable[[LabelledBurst | Miss], None],
        on_hint: Callable[[Pose, Array | None], None],
        on_odometry: Callable[[int, Odometry], None],
        on_placed: Callable[[Config], None],
    ):
        """`on_placed` gets the parameters whenever TF puts the array elsewhere. No burst comes while it lacks it.

        `on_hint` gets no covariance with a pose that nobody has filled in.
        """
        self._config, self._log, self._on_burst, self._on_hint = config, node.get_logger(), on_burst, on_hint
        self._on_odometry, self._is_simulated = on_odometry, node.get_parameter("use_sim_time").value
        tick_ns = _SIMULATED_TICK_NS if self._is_simulated else 0
        self._node, self._assembler = node, BurstAssembler(config, signal, tick_ns=tick_ns)
        self._frames, self._on_placed, self._placed = StaticFrames(), on_placed, config
        self._array_fault = ""
        self.odometry = BaseOdometry(config, self._frames)
        self.measured_speed: float | None = None  # of sound
        self._faults: dict[Topic, str] = {}  # in its last message
        self._last_error: str | None = None

        kind, listen = message_type(config.audio_type, config.audio_type), partial(Topic, node)
        self._audio = [
            listen(kind, name, partial(self._assemble, partial(self._add_audio, stream)), _DEPTH)
            for stream, name in enumerate(audio_topics(config))
        ]
        self._temperature = listen(Temperature, "temperature", self._on_temperature, 10, wants_latched=True)
        self._needed: list[Topic] = []
        self._optional = [self._temperature, listen(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)]
        if config.audio_type == "AudioDataStamped":
            info, add_info = message_type(config.audio_type, "AudioInfo"), self._assembler.add_info
            self._optional.append(listen(info, "audio_info", partial(self._assemble, add_info), 10, wants_latched=True))
        if config.trigger_source != "audio":
            trigger = listen(TimeReference, "speaker/trigger", partial(self._assemble, self._add_trigger), _DEPTH)
            (self._optional if config.finds_bursts else self._needed).append(trigger)
        self._odom = self._static = self._tf = None
        self._other_parent = OtherParent(config)
        if config.odom_frame:
            self._odom = listen(nav_msgs.Odometry, "odom", self._add_odometry, _DEPTH)
            self._needed.append(self._odom)
        elif config.publish_tf:
            self._tf = listen(TFMessage, "/tf", self._other_parent.add, 10)
            self._optional.append(self._tf)
        if config.odom_frame or config.array_frame or config.publish_tf:
            self._static = listen(TFMessage, "/tf_static", self._on_static, _DEPTH, wants_latched=True)
            self._optional.append(self._static)
        every(node, _FOLLOW_PERIOD_S, self._follow_publishers)

    def place_array(self) -> None:
        """Call it once the callbacks may run."""
        try:
            placed, self._array_fault = self._frames.place_array(self._config), ""
        except InputError as error:
            self._array_fault = str(error)
            return
        if not self._placed.array_in_base.is_near(placed.array_in_base, 1e-6, 1e-6):
            self._placed = placed
            self._on_placed(placed)

    def health(self) -> list[TopicHealth]:
        reports = []
        for topic, stream in zip(self._audio, self._assembler.health(), strict=True):
            figures = {**asdict(stream), "messages": topic.count}
            fault, silence = figures.pop("fault"), self._silence(topic, _STOPPED_AFTER_S)
            silence += self._layout_cure() if not topic.count else ""
            logged = fault == self._last_error
            silence = "" if logged else silence
            reports.append(
                TopicHealth(topic.name, needed=True, silence=silence, fault=fault, figures=figures, logged=logged)
            )
        for topic in self._needed + self._optional:
            needed = topic in self._needed
            silence = self._silence(topic, max(_STOPPED_AFTER_S, self._config.max_fix_age) if needed else float("inf"))
            figures = {"messages": topic.count}
            if topic is self._temperature:
                figures["speed_of_sound"] = f"{self.measured_speed or self._config.speed_of_sound:.1f}"
            fault = self.odometry.fault if topic is self._odom else self._faults.get(topic, "")
            if topic is self._tf and self._other_parent.fault:
                silence, fault = "", self._other_parent.fault
            if topic is self._static and self._array_fault:
                needed, silence, fault = True, "", self._array_fault
            reports.append(TopicHealth(topic.name, needed, silence, fault, figures))
        return [*reports, self._clock_health()] if self._is_simulated else reports

    def _clock_health(self) -> TopicHealth:
        """rclpy itself listens to /clock. One that stands still is a paused bag's, and no fault."""
        if not self._node.get_publishers_info_by_topic("/clock"):
            cause = "nothing publishes it"
        elif not self._node.get_clock().now().nanoseconds:
            cause = "no time has come on it"
        else:
            return TopicHealth("/clock", True, "", "", {})
        cure = "play the bag with --clock, or set use_sim_time to false"
        return TopicHealth("/clock", True, f"use_sim_time is true, but {cause}: {cure}", "", {})

    @staticmethod
    def _silence(topic: Topic, patience: float) -> str:
        if not topic.count:
            return f"no message has arrived: {topic.why_silent()}"
        quiet = time.monotonic() - topic.last_heard
        return f"no message for {quiet:.0f} s: {topic.why_silent()}" if quiet > patience else ""

    def _layout_cure(self) -> str:
        """Audio may be waiting on the topic of the other layout."""
        other, setting = ("mic0/audio", "false") if self._config.interleaved else ("audio", "true")
        if not self._node.get_publishers_info_by_topic(other):
            return ""
        return f" ({other} is published: to use it, set interleaved: {setting})"

    def _follow_publishers(self) -> None:
        for topic in self._audio + self._needed + self._optional:
            topic.follow_publishers()

    def _assemble(self, add: Callable[[Any], None], message: Any) -> None:
        try:
            add(message)
        except InputError as error:  # raised once for each fault; the node waits for a driver that is started right
            self._last_error = str(error)
            self._log.error(self._last_error)
        for burst in self._assembler.take():
            if not self._array_fault:
                self._on_burst(burst)

    def _add_audio(self, stream: int, message: Any) -> None:
        now_ns = self._node.get_clock().now().nanoseconds  # 0 until a simulated clock has begun
        self._assembler.add_audio(stream, message, now_ns or None)

    def _add_trigger(self, message: TimeReference) -> None:
        self._assembler.add_trigger(stamp_of(message))

    def _add_odometry(self, message: nav_msgs.Odometry) -> None:
        if odometry := self.odometry.add(message):
            self._on_odometry(stamp_of(message), odometry)

    def _on_temperature(self, message: Temperature) -> None:
        speed = speed_of_sound_at(message.temperature)
        self.measured_speed = speed or self.measured_speed
        self._faults[self._temperature] = "" if speed else f"{message.temperature:g} is ignored: give degrees Celsius"

    def _on_static(self, message: TFMessage) -> None:
        self._frames.add(message)
        self._other_parent.add(message, is_static=True)
        self.place_array()

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        pose, frame = pose_from(message.pose.pose), frame_name(message.header.frame_id)
        if pose is None or frame not in ("", self._config.map_frame):
            self._log.warning(f"initialpose is ignored: it must be a valid pose in {self._config.map_frame}")
        else:
            # nav2's BasicNavigator sends an empty message if it was given no pose. That is no word of the origin.
            is_blank = not stamp_of(message) and message.pose == PoseWithCovarianceStamped().pose
            self._on_hint(pose, None if is_blank else stated_covariance(message.pose))
            self._log.info("took initialpose as a hint")


def audio_topics(config: Config) -> list[str]:
    """In the order of the assembler's streams."""
    if config.interleaved:
        return ["audio"]
    names = [f"mic{index}/audio" for index in range(len(config.microphones))]
    return [*names, "loopback/audio"] if config.loopback_channel >= 0 else names


def message_type(audio_type: str, name: str) -> Any:
    package, driver = _DRIVERS[audio_type]
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"audio_type is {audio_type}, but {package} is missing or has no {name}: "
            f"install {driver} and source it, or change audio_type"
        ) from error

"""Publishes all inputs of a sound card on one topic, stamped on the node's clock. It can play the burst too."""

import array
import time
from threading import Event

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from sensor_msgs.msg import TimeReference

from echo_localizer.audio.card.capture import BUFFER_S, Capture, CardError, card_for
from echo_localizer.audio.card.choice import Card, find_again
from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.ros.inputs.subscriptions import message_type
from echo_localizer.ros.outputs.diagnostics import status_message
from echo_localizer.ros.runtime.card_parameters import declare_cycle, declare_output, shared_config
from echo_localizer.ros.runtime.messages import header, trigger_message
from echo_localizer.ros.runtime.parameters import option
from echo_localizer.ros.runtime.running import LATCHED, every, ros_node, spin_beside

_DEPTH = 1000
_RETRY_S = 1.0
_INFO_PERIOD_S = 5.0  # for the parts of a bag that is split
_WARN_FOR_S = 10.0
_CLOCK_STEP_NS = 2_000_000


class Microphones:
    def __init__(self, node: Node, config: Config, card: Card, capture: Capture, plays: bool):
        self._node, self._card, self._capture, self._log = node, card, capture, node.get_logger()
        self._frame = config.array_frame or config.base_frame
        self._kind, info_kind = (message_type("AudioDataStamped", name) for name in ("AudioDataStamped", "AudioInfo"))
        self._audio = node.create_publisher(self._kind, "audio", _DEPTH)
        self._triggers = node.create_publisher(TimeReference, "speaker/trigger", _DEPTH) if plays else None
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._fault, self._has_recorded = "", False
        self._overflows, self._overflowed_at = 0, -float("inf")
        self._clock_offset_ns = node.get_clock().now().nanoseconds - time.monotonic_ns()

        info = info_kind(channels=card.inputs, sample_rate=config.sample_rate, sample_format=config.sample_format)
        info.coding_format = "wave"
        infos = node.create_publisher(info_kind, "audio_info", LATCHED)
        infos.publish(info)
        every(node, _INFO_PERIOD_S, lambda: infos.publish(info))
        every(node, 1.0, self._report)

    def record(self, stop: Event) -> None:
        """Until `stop`. A card that has worked is waited for when it fails."""
        card: Card | None = self._card
        while not stop.is_set():
            try:
                if card:
                    self._publish(card, stop)
            except CardError as error:
                if not self._has_recorded:
                    raise InputError(f"{error}: check sample_rate, play and device") from error
                if not self._fault:
                    self._fault = f"{error}, as if unplugged: waiting for it to return"
                    self._log.error(self._fault)
            if not stop.wait(_RETRY_S):
                card = find_again(self._card)

    def _publish(self, card: Card, stop: Event) -> None:
        for sound in self._capture.sounds(card, stop.is_set, self._announce):
            if self._fault or not self._has_recorded:
                self._fault, self._has_recorded = "", True
                self._log.info(f"recording {card.inputs} inputs of {card.name}")
            message = self._kind(header=header(self._on_node_clock(sound.time_ns), self._frame))
            message.audio.data = array.array("B", sound.data)
            self._audio.publish(message)

    def _announce(self, burst_ns: int) -> None:
        if self._triggers:
            self._triggers.publish(trigger_message(self._on_node_clock(burst_ns), self._node.get_name()))

    def _on_node_clock(self, monotonic_ns: int) -> int:
        """The two clocks run alike, and part only when the node's is set."""
        before_ns, now_ns = time.monotonic_ns(), self._node.get_clock().now().nanoseconds
        offset_ns, is_precise = now_ns - before_ns, time.monotonic_ns() - before_ns < _CLOCK_STEP_NS / 4
        if is_precise and abs(offset_ns - self._clock_offset_ns) > _CLOCK_STEP_NS:
            self._clock_offset_ns = offset_ns
        return monotonic_ns + self._clock_offset_ns

    def _report(self) -> None:
        overflow = "sound was lost, as this computer was too busy: raise buffer_duration"
        was_quiet = time.monotonic() - self._overflowed_at > _WARN_FOR_S
        if self._overflows != self._capture.overflows:
            self._overflows, self._overflowed_at = self._capture.overflows, time.monotonic()
            if was_quiet:
                self._log.warning(overflow)
        if self._fault:
            level, text = DiagnosticStatus.ERROR, self._fault
        else:
            level, text = (DiagnosticStatus.OK, "ok") if was_quiet else (DiagnosticStatus.WARN, overflow)
        figures = {"card": self._card.name, "overflows": self._overflows, "drift_ppm": round(self._capture.drift_ppm)}
        stamped = header(self._node.get_clock().now().nanoseconds, "")
        status = status_message(self._node, "sound card", level, text, figures)
        self._diagnostics.publish(DiagnosticArray(header=stamped, status=[status]))


def run(stop: Event) -> None:
    with ros_node("microphone_node") as node:
        if node.get_parameter("use_sim_time").value:
            raise InputError("use_sim_time is true, but a sound card records in real time: set it to false")
        config = shared_config(node, ("play", "buffer_duration"), ("sample_format",))
        device = option(node, "device", "", "Number of the card, or part of its name. Empty: the only one that fits.")
        buffer_s = option(node, "buffer_duration", BUFFER_S, "Seconds of sound that the card holds.", (0.04, 2.0))
        plays = option(node, "play", False, "Play the burst on the same card, and publish speaker/trigger.")
        cycle = declare_cycle(node, config) if plays else None
        capture = Capture(config.sample_rate, config.sample_format, buffer_s, cycle, declare_output(node))
        microphones = Microphones(node, config, card_for(config, device), capture, plays)
        spin_beside(node, lambda: microphones.record(stop), stop)

"""Plays the burst through a sound device, and publishes when each one leaves."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import TimeReference

from echo_localizer.arrays import Array
from echo_localizer.config import MAX_BURST_RATE, config_from_mapping
from echo_localizer.errors import InputError
from echo_localizer.files.signal import load_signal
from echo_localizer.ros.messages import trigger_message
from echo_localizer.ros.parameters import declare_fields, given_values, option
from echo_localizer.ros.running import ros_node, spin_until
from echo_localizer.values import closest, shown

_SIGNAL_PARAMETERS = ("sample_rate", "signal_file", "signal_start", "sweep_start", "sweep_end", "sweep_duration")
_OWN_PARAMETERS = ("device", "burst_rate", "level")
# Config insists on an array, and playing does not depend on it.
_ANY_ARRAY = (0.0, 0.0, 0.0, 0.2, 0.0, 0.0, 0.0, 0.2, 0.0, 0.0, 0.0, 0.2)
_BLOCK_S = 0.02
_FASTEST_CARD = 1.002  # against this computer's clock


def run(stop: Event) -> None:
    with ros_node("speaker_node") as node:
        device = option(node, "device", "", "Number of the sound device, or part of its name. Empty: the default one.")
        cycle, rate = _cycle(node)
        publisher, clock = node.create_publisher(TimeReference, "speaker/trigger", 100), node.get_clock()

        def announce(delay: float) -> None:
            publisher.publish(trigger_message(clock.now().nanoseconds + round(delay * 1e9), node.get_name()))

        sounddevice = _import_sounddevice()
        try:
            stream = sounddevice.OutputStream(
                rate, device=int(device) if device.isdecimal() else device or None, channels=1
            )
            with closing(stream), ThreadPoolExecutor(1) as thread:
                stream.start()
                node.get_logger().info(f"playing {rate / len(cycle):.3g} bursts a second")
                playing = thread.submit(_play, stream, cycle, announce, stop)
                try:
                    spin_until(node, playing.done)
                finally:
                    stop.set()
                playing.result()
        except (sounddevice.PortAudioError, ValueError) as error:
            raise InputError(
                f"device {shown(device)} cannot play at {rate} Hz ({' '.join(str(error).split())}): "
                "choose one that `python3 -m sounddevice` lists"
            ) from error


def _cycle(node: Node) -> tuple[Array, int]:
    """One burst with the silence that follows it, and the sample rate."""
    given, known = given_values(node), _SIGNAL_PARAMETERS + _OWN_PARAMETERS
    for name in given:
        if name not in known and (meant := closest(name, _OWN_PARAMETERS)):
            raise InputError(f"{shown(name)} is not a parameter: did you mean {meant}?")
    others = {name: value for name, value in given.items() if name not in _OWN_PARAMETERS}
    config = config_from_mapping({**others, "mic_positions": others.get("mic_positions", _ANY_ARRAY)})
    declare_fields(node, config, _SIGNAL_PARAMETERS)
    burst_rate = option(node, "burst_rate", 5.0, "Bursts a second.", (0.02, MAX_BURST_RATE))
    level = option(node, "level", 0.5, "Peak of the burst, as a share of full scale.", (0.0, 1.0))
    burst, frames = load_signal(config), round(config.sample_rate / burst_rate)
    if frames < 2 * len(burst):
        raise InputError(
            f"burst_rate is {burst_rate:g}, which leaves no silence for echoes: "
            f"keep it under {config.sample_rate / len(burst) / 2:.3g}, or shorten the signal"
        )
    return np.pad(level * burst, (0, frames - len(burst))).astype(np.float32), config.sample_rate


def _import_sounddevice() -> Any:
    try:
        import sounddevice
    except OSError as error:
        raise InputError(f"{error}: install it (libportaudio2 on Debian and Ubuntu)") from error
    return sounddevice


def _play(stream: Any, cycle: Array, announce: Callable[[float], None], stop: Event) -> None:
    """The stream never pauses, so its delay stays the same. `announce` is told how soon a burst will sound."""
    rate = stream.samplerate
    blocks = np.array_split(cycle, max(1, round(len(cycle) / rate / _BLOCK_S)))
    played_until = time.monotonic()  # were the card as fast as any can be
    while True:
        for block in blocks:
            # A real card paces the writes itself. A file or a network sink would take them all at once.
            if stop.wait(max(0.0, played_until - time.monotonic() - stream.latency - _BLOCK_S)):
                return
            if block is blocks[0]:
                announce(max(0.0, stream.latency - stream.write_available / rate))
            stream.write(block)
            played_until = max(played_until, time.monotonic()) + len(block) / rate / _FASTEST_CARD

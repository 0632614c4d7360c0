"""Plays the burst through a sound device, and publishes when each one leaves."""

import time
from collections.abc import Callable
from contextlib import closing
from threading import Event
from typing import Any

import numpy as np
from sensor_msgs.msg import TimeReference

from echo_localizer.aliases import Array
from echo_localizer.audio.card.choice import portaudio
from echo_localizer.audio.card.outputs import on_output
from echo_localizer.errors import InputError
from echo_localizer.ros.runtime.card_parameters import declare_cycle, declare_output, shared_config
from echo_localizer.ros.runtime.messages import trigger_message
from echo_localizer.ros.runtime.parameters import option
from echo_localizer.ros.runtime.running import ros_node, spin_beside
from echo_localizer.values import shown

_BLOCK_S = 0.02
_FASTEST_CARD = 1.002  # against this computer's clock


def run(stop: Event) -> None:
    with ros_node("speaker_node") as node:
        device = option(node, "device", "", "Number of the sound device, or part of its name. Empty: the default one.")
        config = shared_config(node)
        cycle, output, rate = declare_cycle(node, config), declare_output(node), config.sample_rate
        publisher, clock = node.create_publisher(TimeReference, "speaker/trigger", 100), node.get_clock()

        def announce(delay: float) -> None:
            publisher.publish(trigger_message(clock.now().nanoseconds + round(delay * 1e9), node.get_name()))

        sounddevice = portaudio()
        try:
            meant = int(device) if device.isdecimal() else device or None
            frames = on_output(cycle, output, sounddevice.query_devices(meant, "output")["max_output_channels"])
            stream = sounddevice.OutputStream(rate, device=meant, channels=frames.shape[1])
            with closing(stream):
                stream.start()
                node.get_logger().info(f"playing {rate / len(cycle):.3g} bursts a second")
                spin_beside(node, lambda: _play(stream, frames, announce, stop), stop)
        except (sounddevice.PortAudioError, ValueError) as error:
            raise InputError(
                f"device {shown(device)} cannot play at {rate} Hz ({' '.join(str(error).split())}): "
                "choose one that `python3 -m sounddevice` lists"
            ) from error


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

"""The node as a process of its own, and a sound card that feeds it over DDS."""

import array
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from audio_common_msgs.msg import AudioDataStamped
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import TimeReference

from benchmarks import machine
from echo_localizer.aliases import Array
from echo_localizer.files.parameters import write_parameters
from echo_localizer.headers import stamp_of
from echo_localizer.records import window_extent
from echo_localizer.ros.runtime.messages import header, trigger_message
from echo_localizer.ros.runtime.running import executor_of, ros_node
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

_NODE = "import sys; from echo_localizer.ros.main import localizer_node; sys.exit(localizer_node())"
_CHUNK_S = 0.01
_DEPTH = 2000
_PATIENCE_S = 60


class Rig:
    """Plays a scene round and round. Audio time is seconds from the first sample."""

    def __init__(self, node: Node, scene: Scene, process: subprocess.Popen, log: Path):
        simulation, config = Simulation(scene), scene.config()
        self._samples = np.rint(simulation.audio() * 32767).astype("<i2")
        self._emissions, self._rate = list(simulation.emissions()), scene.sample_rate
        longest_path_s = config.max_range / config.speed_of_sound
        self._window_s = window_extent(scene.sweep[2], config.trigger_uncertainty, longest_path_s)[1]
        self._node, self._process, self._log = node, process, log
        self._microphones = [node.create_publisher(AudioDataStamped, f"mic{n}/audio", _DEPTH) for n in range(4)]
        self._trigger = node.create_publisher(TimeReference, "speaker/trigger", _DEPTH)
        node.create_subscription(PoseStamped, "echo_localizer/pose", self._on_pose, _DEPTH)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self._start_ns, self._frames = time.time_ns(), 0
        self._sent: list[tuple[float, float]] = []  # each burst's emission and its window's end, in audio time
        self._clock: list[tuple[float, float]] = []  # audio time, and when a sound card would have taken it
        self._poses: list[tuple[float, float]] = []  # audio time, and when it came
        self._reports: list[dict[str, str]] = []
        self._wait(lambda: all(each.get_subscription_count() for each in (*self._microphones, self._trigger)))
        self.status()

    def play(self, seconds: float) -> slice:
        """A chunk goes out every 10 ms, as soon as its last sample is due. Returns which bursts were sent."""
        size, first_burst, began = round(_CHUNK_S * self._rate), len(self._sent), time.monotonic()
        self._clock.append((self._frames / self._rate, began))
        for step in range(1, round(seconds / _CHUNK_S) + 1):
            due = began + step * _CHUNK_S
            self._spin_until(due)
            self._send(size)
        self._clock.append((self._frames / self._rate, due))
        return slice(first_burst, len(self._sent))

    def latencies(self, bursts: slice) -> Array:
        """Seconds from the last sample of each burst's window to its pose; NaN where none came."""
        emitted, ends = np.array(self._sent).T
        arrived = np.full(len(emitted), np.nan)
        for stamp, moment in self._poses:
            arrived[np.abs(emitted - stamp).argmin()] = moment
        return (arrived - np.interp(ends, *np.array(self._clock).T))[bursts]

    def cpu_seconds(self) -> float:
        return machine.cpu_seconds(self._process.pid)

    def megabytes(self) -> float:
        return machine.resident_megabytes(self._process.pid)

    def status(self) -> dict[str, str]:
        """The node's next diagnostics. No audio goes out meanwhile."""
        wanted = len(self._reports) + 1
        self._wait(lambda: len(self._reports) >= wanted)
        return self._reports[-1]

    def log(self) -> str:
        return self._log.read_text()

    def _send(self, size: int) -> None:
        first, length = self._frames, self._samples.shape[1]
        self._frames += size
        for lap in range(first // length, self._frames // length + 1):
            offset = lap * length / self._rate
            for emission in self._emissions:
                if first <= (offset + emission.trigger) * self._rate < self._frames:
                    self._trigger.publish(trigger_message(self._stamp(offset + emission.trigger), "benchmark"))
                    self._sent.append((offset + emission.time, offset + emission.trigger + self._window_s))
        message = AudioDataStamped(header=header(self._stamp(first / self._rate), ""))
        chunk = self._samples[:, np.arange(first, self._frames) % length]
        for publisher, samples in zip(self._microphones, chunk, strict=True):
            message.audio.data = array.array("B", samples.tobytes())
            publisher.publish(message)

    def _stamp(self, audio_time: float) -> int:
        return self._start_ns + round(audio_time * 1e9)

    def _on_pose(self, message: PoseStamped) -> None:
        self._poses.append(((stamp_of(message) - self._start_ns) / 1e9, time.monotonic()))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        summary = message.status[0]
        if summary.hardware_id.startswith(f"{self._node.get_namespace()}/"):
            self._reports.append({pair.key: pair.value for pair in summary.values})

    def _spin_until(self, moment: float) -> None:
        executor = executor_of(self._node)
        executor.spin_once(timeout_sec=0)
        while (left := moment - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)

    def _wait(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the node does not answer:\n{self.log()}")
            self._spin_until(time.monotonic() + 0.02)


@contextmanager
def live_rig(scene: Scene) -> Iterator[Rig]:
    """The node stays on the caller's core. DDS stays on this host, and the topics in a namespace of their own."""
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(20 + os.getpid() % 30))
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    arguments = ["--ros-args", "-r", f"__ns:=/benchmark_{os.getpid()}"]
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w") as log:
        write_parameters(Path(folder, "params.yaml"), scene.config())
        command = [sys.executable, "-c", _NODE, *arguments, "--params-file", "params.yaml"]
        with subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process:
            try:
                with machine.pinned(machine.OTHER_CORE), ros_node("sound_card", arguments) as node:
                    yield Rig(node, scene, process, Path(log.name))
            finally:
                process.terminate()

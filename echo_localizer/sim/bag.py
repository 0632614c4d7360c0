"""A simulated run as a rosbag2, as a robot would have recorded it, with the truth beside it."""

import heapq
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.sim.render import Simulation

START_NS = 1_700_000_000 * 10**9  # the stamp of the first sample
_CHUNK_S, _ODOMETRY_PERIOD_S = 0.02, 0.05
# Humble reads each topic's QoS as a string, which version 9 no longer writes, and has only sqlite3 by default.
_VERSION_FOR_HUMBLE_AND_JAZZY = 8
_AUDIO_TYPES = {
    "audio_common_msgs/msg/AudioData": "uint8[] data",
    "audio_common_msgs/msg/AudioDataStamped": "std_msgs/Header header\naudio_common_msgs/AudioData audio",
}

_Entry = tuple[float, str, Any]  # seconds at which it is recorded, topic, message


def write_bag(path: Path, simulation: Simulation, advance: Callable[[int], object] = lambda frames: None) -> None:
    """A new folder with mic0/audio and so on (S16LE), speaker/trigger and ground_truth. It appears whole or not at all.

    `advance` is told the number of frames each time that some are done.
    """
    if path.exists():
        raise InputError(f"{path} exists already: remove it or choose another folder")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # rosbags puts the database's path into a URI unquoted.
        beside = None if set("?#%") & set(str(path.parent.absolute())) else path.parent
        with tempfile.TemporaryDirectory(dir=beside) as scratch:
            _record(Path(scratch) / "bag", simulation, advance)
            shutil.move(Path(scratch) / "bag", path)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot write {path}: {error}") from error


def _record(path: Path, simulation: Simulation, advance: Callable[[int], object]) -> None:
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, definition in _AUDIO_TYPES.items():
        store.register(get_types_from_msg(definition, name))
    messages, connections = _Messages(store.types, simulation), {}
    triggers = messages.triggers() if simulation.scene.triggers and not simulation.scene.neighbours else ()
    odometry = messages.odometry() if simulation.scene.config().odom_frame else ()
    entries = heapq.merge(messages.audio(advance), triggers, odometry, messages.truth(), key=lambda entry: entry[0])
    with Writer(path, version=_VERSION_FOR_HUMBLE_AND_JAZZY) as writer:  # type: ignore[arg-type]
        for seconds, topic, message in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connections[topic], _nanoseconds(seconds), store.serialize_cdr(message, message.__msgtype__))


class _Messages:
    def __init__(self, types: dict[str, Any], simulation: Simulation):
        self._types = {name.replace("/msg/", "/"): kind for name, kind in types.items()}
        self._simulation, self._config = simulation, simulation.scene.config()

    def audio(self, advance: Callable[[int], object]) -> Iterator[_Entry]:
        rate, first = self._config.sample_rate, 0
        topics = [f"/mic{index}/audio" for index in range(len(self._config.microphones))] + ["/loopback/audio"]
        for chunk in self._simulation.chunks(round(_CHUNK_S * rate)):
            header = self._header(first / rate, self._config.base_frame)
            first += chunk.shape[1]
            for topic, samples in zip(topics, np.rint(chunk * 32767).astype("<i2"), strict=False):
                audio = self._types["audio_common_msgs/AudioData"](np.ascontiguousarray(samples).view(np.uint8))
                yield first / rate, topic, self._types["audio_common_msgs/AudioDataStamped"](header, audio)
            advance(chunk.shape[1])

    def triggers(self) -> Iterator[_Entry]:
        for emission in self._simulation.emissions():
            header = self._header(emission.trigger, "")
            message = self._types["sensor_msgs/TimeReference"](header, header.stamp, "simulator")
            yield emission.trigger, "/speaker/trigger", message

    def odometry(self) -> Iterator[_Entry]:
        types, config, unstated = self._types, self._config, np.zeros(36)
        for seconds in np.arange(0, self._simulation.frames / config.sample_rate, _ODOMETRY_PERIOD_S).tolist():
            odometry = self._simulation.odometry_at(seconds)
            vectors = (types["geometry_msgs/Vector3"](*each) for each in odometry.velocity.reshape(2, 3))
            pose = types["geometry_msgs/PoseWithCovariance"](self._pose(odometry.pose), unstated)
            twist = types["geometry_msgs/TwistWithCovariance"](types["geometry_msgs/Twist"](*vectors), unstated)
            header = self._header(seconds, config.odom_frame)
            yield seconds, "/odom", types["nav_msgs/Odometry"](header, config.base_frame, pose, twist)

    def truth(self) -> Iterator[_Entry]:
        for emission in self._simulation.emissions():
            pose = self._pose(emission.pose)
            message = self._types["geometry_msgs/PoseStamped"](self._header(emission.time, "room"), pose)
            yield emission.time, "/ground_truth", message

    def _pose(self, pose: Pose) -> Any:
        point, turn = self._types["geometry_msgs/Point"], self._types["geometry_msgs/Quaternion"]
        return self._types["geometry_msgs/Pose"](point(*pose.position), turn(*pose.quaternion))

    def _header(self, seconds: float, frame: str) -> Any:
        stamp = self._types["builtin_interfaces/Time"](*divmod(_nanoseconds(seconds), 10**9))
        return self._types["std_msgs/Header"](stamp, frame)


def _nanoseconds(seconds: float) -> int:
    return START_NS + round(seconds * 1e9)

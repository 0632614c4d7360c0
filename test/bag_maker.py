"""Real bags, written by rosbags, with the drivers' own message definitions."""

import numpy as np
from fake_driver import EPOCH_NS, RATE, in_order
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

_HEADER = "std_msgs/Header header\n"
_ARRAYS = ("float32", "int32", "int16", "int8", "uint8")
_FAMILIES = {
    "AudioDataStamped": {
        "audio_common_msgs/msg/AudioData": "uint8[] data",
        "audio_common_msgs/msg/AudioDataStamped": _HEADER + "audio_common_msgs/AudioData audio",
        "audio_common_msgs/msg/AudioInfo": "uint8 channels\nuint32 sample_rate\nstring sample_format\n"
        "uint32 bitrate\nstring coding_format",
    },
    "AudioStamped": {
        "audio_common_msgs/msg/AudioData": "\n".join(f"{kind}[] {kind}_data" for kind in _ARRAYS),
        "audio_common_msgs/msg/AudioInfo": "int32 format\nint32 channels\nint32 rate\nint32 chunk",
        "audio_common_msgs/msg/Audio": "audio_common_msgs/AudioData audio_data\naudio_common_msgs/AudioInfo info",
        "audio_common_msgs/msg/AudioStamped": _HEADER + "audio_common_msgs/Audio audio",
    },
    "AudioFrame": {
        "audio_utils_msgs/msg/AudioFrame": _HEADER + "string format\nuint32 channel_count\n"
        "uint32 sampling_frequency\nuint32 frame_sample_count\nuint8[] data"
    },
}
MICROPHONE_TOPICS = tuple(f"/mic{number}/audio" for number in range(4))


class BagMaker:
    def __init__(self, family="AudioDataStamped"):
        self._family, self._store, self.entries = family, get_typestore(Stores.ROS2_HUMBLE), []
        for name, definition in _FAMILIES[family].items():
            self._store.register(get_types_from_msg(definition, name))
        self._types = {name.rpartition("/")[2]: kind for name, kind in self._store.types.items()}

    def make(self, kind, *fields):
        return self._types[kind](*fields)

    def header(self, stamp_ns, frame=""):
        return self.make("Header", self.make("Time", *divmod(stamp_ns, 10**9)), frame)

    def add(self, time, topic, message):
        self.entries.append((EPOCH_NS + round(time * 1e9), topic, message))
        return self

    def add_static(self, parent, child, pose):
        place = self.make("Transform", self.make("Vector3", *pose.position), self.make("Quaternion", *pose.quaternion))
        stamped = self.make("TransformStamped", self.header(EPOCH_NS, parent), child, place)
        return self.add(0, "/tf_static", self.make("TFMessage", [stamped]))

    def add_pieces(self, pieces, topics=MICROPHONE_TOPICS, trigger="/speaker/trigger", channels=1, rate=RATE):
        """The audio is float32."""
        for piece in in_order(pieces):
            header = self.header(piece.stamp_ns)
            if piece.stream is None:
                self.add(piece.arrival, trigger, self.make("TimeReference", header, header.stamp, ""))
            else:
                data = np.frombuffer(piece.data, np.uint8)
                self.add(piece.arrival, topics[piece.stream], self._audio(header, data, channels, rate))
        return self

    def _audio(self, header, data, channels, rate):
        frames = len(data) // 4 // channels
        if self._family == "AudioDataStamped":
            return self.make("AudioDataStamped", header, self.make("AudioData", data))
        if self._family == "AudioFrame":
            return self.make("AudioFrame", header, "float", channels, rate, frames, data)
        samples = self.make("AudioData", data.view("<f4"), *(np.zeros(0, kind) for kind in _ARRAYS[1:]))
        audio = self.make("Audio", samples, self.make("AudioInfo", 1, channels, rate, frames))
        return self.make("AudioStamped", header, audio)

    def write(self, path, storage="SQLITE3", compression="NONE", part=slice(None)):
        writer, connections = Writer(path, version=8, storage_plugin=StoragePlugin[storage]), {}
        if compression != "NONE":
            writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
        with writer:
            for time_ns, topic, message in sorted(self.entries, key=lambda entry: entry[0])[part]:
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=self._store)
                writer.write(connections[topic], time_ns, self._store.serialize_cdr(message, message.__msgtype__))
        return path

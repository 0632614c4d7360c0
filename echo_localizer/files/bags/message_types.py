"""The drivers' message types, which bags recorded on Humble do not describe."""

from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

# Two drivers share the package name audio_common_msgs, so each has a made-up package here.
_DRIVER_TYPES = {
    "gstreamer/msg/AudioData": "uint8[] data",
    "gstreamer/msg/AudioDataStamped": "std_msgs/Header header; gstreamer/AudioData audio",
    "gstreamer/msg/AudioInfo": "uint8 channels; uint32 sample_rate; string sample_format; uint32 bitrate; "
    "string coding_format",
    "portaudio/msg/Samples": "float32[] float32_data; int32[] int32_data; int16[] int16_data; int8[] int8_data; "
    "uint8[] uint8_data",
    "portaudio/msg/Format": "int32 format; int32 channels; int32 rate; int32 chunk",
    "portaudio/msg/Audio": "portaudio/Samples audio_data; portaudio/Format info",
    "portaudio/msg/AudioStamped": "std_msgs/Header header; portaudio/Audio audio",
    "alsa/msg/AudioFrame": "std_msgs/Header header; string format; uint32 channel_count; uint32 sampling_frequency; "
    "uint32 frame_sample_count; uint8[] data",
}


@cache
def _typestore() -> Any:
    store = get_typestore(Stores.ROS2_HUMBLE)  # the standard types that are read have not changed since
    for name, fields in _DRIVER_TYPES.items():
        store.register(get_types_from_msg(fields.replace("; ", "\n"), name))
    return store


def decoder(type_name: str) -> Callable[[bytes], Any]:
    """From CDR bytes to a message of that type."""
    short, store = type_name.rpartition("/")[2], _typestore()
    name = next((name for name in _DRIVER_TYPES if name.endswith(f"/{short}")), type_name)
    return lambda data: store.deserialize_cdr(data, name)

"""Reading a message's header. Messages of rclpy and of rosbags serve alike."""

from typing import Any


def stamp_of(message: Any) -> int:
    """The header's stamp in nanoseconds."""
    stamp = message.header.stamp
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


def frame_name(text: str) -> str:
    """tf2 passes over a leading slash, which ROS 1 had."""
    return text.removeprefix("/")

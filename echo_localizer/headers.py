"""Reading a message's header and pose. Messages of rclpy and of rosbags serve alike."""

import math
from typing import Any


def stamp_of(message: Any) -> int:
    """The header's stamp in nanoseconds."""
    stamp = message.header.stamp
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


def frame_name(text: str) -> str:
    """tf2 passes over a leading slash, which ROS 1 had."""
    return text.removeprefix("/")


def pose_numbers(at: Any, turn: Any) -> tuple[float, ...] | None:
    """x, y, z and the quaternion. None where they are no pose, as in a message that nobody has filled in."""
    numbers = at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w
    return numbers if math.isfinite(sum(numbers)) and 0.1 < math.hypot(*numbers[3:]) < 10 else None

"""Poses, points and times as ROS messages, and back."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg
from sensor_msgs.msg import TimeReference
from std_msgs.msg import Header

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.headers import pose_numbers

_UNSTATED_SIGMAS = np.repeat([0.1, 0.05], 3)


def header(stamp_ns: int, frame: str) -> Header:
    seconds, nanoseconds = divmod(int(stamp_ns), 1_000_000_000)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def trigger_message(stamp_ns: int, source: str) -> TimeReference:
    stamped = header(stamp_ns, "")
    return TimeReference(header=stamped, time_ref=stamped.stamp, source=source)


def point(position: Array) -> msg.Point:
    x, y, z = position.tolist()
    return msg.Point(x=x, y=y, z=z)


def vector(direction: Array) -> msg.Vector3:
    x, y, z = direction.tolist()
    return msg.Vector3(x=x, y=y, z=z)


def pose_message(pose: Pose) -> msg.Pose:
    return msg.Pose(position=point(pose.position), orientation=_quaternion(pose))


def transform_message(pose: Pose) -> msg.Transform:
    return msg.Transform(translation=vector(pose.position), rotation=_quaternion(pose))


def pose_from(message: msg.Pose) -> Pose | None:
    """None where the numbers are no pose."""
    numbers = pose_numbers(message.position, message.orientation)
    return Pose.from_quaternion(numbers[:3], numbers[3:]) if numbers else None


def stated_covariance(message: msg.PoseWithCovariance) -> Array:
    """The variances alone, as they are typed or clicked. No pose that is given so is exact."""
    variances = np.array(message.covariance[::7], float)
    return np.diag(np.where(np.isfinite(variances) & (variances > 0), variances, _UNSTATED_SIGMAS**2))


def _quaternion(pose: Pose) -> msg.Quaternion:
    x, y, z, w = pose.quaternion.tolist()
    return msg.Quaternion(x=x, y=y, z=z, w=w)

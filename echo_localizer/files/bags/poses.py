"""Trajectories in a bag."""

import math
from typing import Any

from echo_localizer.files.bags.reader import Bag
from echo_localizer.geometry.trajectory import Trajectory
from echo_localizer.headers import stamp_of

POSE_TYPES = ("PoseStamped", "PoseWithCovarianceStamped", "Odometry")


def read_poses(bag: Bag, topic: str) -> Trajectory:
    trajectory = Trajectory()
    for _, _, message in bag.search([bag.topic_named(topic, POSE_TYPES)]):
        add_pose(trajectory, message)
    return trajectory


def add_pose(trajectory: Trajectory, message: Any) -> None:
    """A message that holds no valid pose is passed over."""
    pose = getattr(message.pose, "pose", message.pose)
    p, q = pose.position, pose.orientation
    numbers = (p.x, p.y, p.z, q.x, q.y, q.z, q.w)
    if math.isfinite(sum(numbers)) and math.hypot(*numbers[3:]) > 1e-6:
        trajectory.append(stamp_of(message), numbers)

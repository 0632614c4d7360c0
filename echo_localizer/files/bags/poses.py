"""Trajectories in a bag."""

from typing import Any

from echo_localizer.files.bags.reader import Bag
from echo_localizer.geometry.trajectory import Trajectory
from echo_localizer.headers import pose_numbers, stamp_of

POSE_TYPES = ("PoseStamped", "PoseWithCovarianceStamped", "Odometry")


def read_poses(bag: Bag, topic: str) -> Trajectory:
    trajectory = Trajectory()
    for _, _, message in bag.search([bag.topic_named(topic, POSE_TYPES)]):
        add_pose(trajectory, message)
    return trajectory


def add_pose(trajectory: Trajectory, message: Any) -> None:
    """A message that holds no valid pose is passed over."""
    pose = getattr(message.pose, "pose", message.pose)
    if numbers := pose_numbers(pose.position, pose.orientation):
        trajectory.append(stamp_of(message), numbers)

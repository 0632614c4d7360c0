"""Where the robot's parts sit on it, from TF's static transforms."""

from dataclasses import replace
from typing import Any

from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.headers import frame_name, pose_numbers


class StaticFrames:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Pose]] = {}

    def add(self, message: Any) -> None:
        """Take in a tf2_msgs/TFMessage of /tf_static. As in tf2, a frame's latest valid transform counts."""
        for stamped in message.transforms:
            numbers = pose_numbers(stamped.transform.translation, stamped.transform.rotation)
            parent, child = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
            if numbers and parent and child != parent:
                self._parents[child] = parent, Pose.from_quaternion(numbers[:3], numbers[3:])

    def lookup(self, target: str, source: str) -> Pose | None:
        """The source frame in the target frame. None unless static transforms join them."""
        above_target = self._ancestors(frame_name(target))
        for frame, pose in self._ancestors(frame_name(source)).items():
            if frame in above_target:
                return above_target[frame].inverse() @ pose
        return None

    def place_array(self, config: Config) -> Config:
        """The parameters with array_pose taken from array_frame, if that is set. Raises InputError if TF lacks it."""
        if not config.array_frame:
            return config
        pose = self.lookup(config.base_frame, config.array_frame)
        if pose is None:
            known = sorted({*self._parents, *(parent for parent, _ in self._parents.values())})
            raise InputError(
                f"/tf_static has no transform from {config.base_frame} to array_frame {config.array_frame} "
                f"(its frames: {', '.join(known[:12]) or 'none'}{', ...' * (len(known) > 12)}): "
                "publish one, as robot_state_publisher does for a fixed joint, or use array_pose in its place"
            )
        return replace(config, array_pose=pose.xyz_rpy)

    def _ancestors(self, frame: str) -> dict[str, Pose]:
        """The frame's pose in itself and in each frame above it."""
        poses = {frame: Pose.identity()}
        while frame in self._parents and self._parents[frame][0] not in poses:
            parent, step = self._parents[frame]
            poses[parent], frame = step @ poses[frame], parent
        return poses

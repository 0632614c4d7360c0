"""How adjusting the map carries the path so far along as a whole.

One burst gives the first pose's attitude to a tenth of a degree, and each adjustment revises it. Far from the start
that swings the map by millimetres. Undoing the swing keeps new poses in the frame of those already published.
"""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.pose import Pose, motion_jacobian

_WEIGHTS = np.array([1, 1, 1, 0.2, 0.2, 0.2]) ** 2  # a turn counts as the shift that it causes 20 cm away


class Creep:
    """Fits one rigid motion to the steps of all past poses, those folded into the map too."""

    def __init__(self, unknowns: int):
        self.motion = Pose.identity()
        self._normal = np.zeros((6, 6))
        self._response = np.zeros((6, unknowns))

    def add_unknowns(self, count: int) -> None:
        self._response = np.pad(self._response, ((0, 0), (0, count)))

    def remove_unknowns(self, gone: Array) -> None:
        self._response = self._response[:, ~gone]

    def remember(self, poses: list[Pose], by_map: Array) -> None:
        """Takes in poses that leave the window, and how each would step with each unknown of the map."""
        normal, weighted = _equations(poses)
        self._normal += normal
        self._response += weighted @ by_map.reshape(weighted.shape[1], -1)

    def follow(self, poses: list[Pose], pose_steps: Array, map_step: Array) -> None:
        if poses:
            normal, weighted = _equations(poses)
            step = np.linalg.solve(self._normal + normal, weighted @ pose_steps.ravel() + self._response @ map_step)
            self.motion = Pose.identity().stepped(step) @ self.motion


def _equations(poses: list[Pose]) -> tuple[Array, Array]:
    """The normal matrix, and what takes the poses' steps to its right-hand side."""
    inward = np.array([pose.rotation.T for pose in poses])
    jacobian = np.zeros((len(poses), 6, 6))
    jacobian[:, :3] = inward @ motion_jacobian(np.array([pose.position for pose in poses]))
    jacobian[:, 3:, 3:] = inward
    weighted = (jacobian * _WEIGHTS[:, None]).reshape(-1, 6).T
    return weighted @ jacobian.reshape(-1, 6), weighted

"""Rigid motions in three dimensions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.geometry.isometry import fit_isometry, yaw_pitch_roll

_ARMS = 0.3 * np.vstack([np.eye(3), -np.eye(3)])  # points that stand for a pose


@dataclass(frozen=True)
class Pose:
    """Takes a point x of the moving frame to rotation @ x + position."""

    rotation: Array
    position: Array

    @staticmethod
    def identity() -> Pose:
        return Pose(np.eye(3), np.zeros(3))

    @staticmethod
    def from_quaternion(position: ArrayLike, quaternion: ArrayLike) -> Pose:
        """The quaternion is x, y, z, w."""
        return Pose(Rotation.from_quat(quaternion).as_matrix(), np.array(position, float))

    @property
    def quaternion(self) -> Array:
        """x, y, z, w."""
        return Rotation.from_matrix(self.rotation).as_quat()

    @property
    def xyz_rpy(self) -> tuple[float, ...]:
        """As a URDF gives it."""
        return (*self.position.tolist(), *yaw_pitch_roll(self.rotation)[::-1])

    @property
    def angle(self) -> float:
        """Radians turned."""
        return float(np.arccos(np.clip((np.trace(self.rotation) - 1) / 2, -1, 1)))

    def is_near(self, other: Pose, metres: float, radians: float) -> bool:
        if not math.dist(self.position.tolist(), other.position.tolist()) < metres:
            return False
        return math.acos(min(max((np.vdot(self.rotation, other.rotation) - 1) / 2, -1), 1)) < radians

    def apply(self, points: Array) -> Array:
        return np.dot(points, self.rotation.T) + self.position

    def stepped(self, step: Array) -> Pose:
        """After a shift and a turn (a rotation vector), both in the moving frame."""
        x, y, z = step[3:].tolist()
        angle = max(math.hypot(x, y, z), 1e-12)
        x, y, z, sine, cosine = x / angle, y / angle, z / angle, math.sin(angle), math.cos(angle)
        rest = 1 - cosine
        turn = (  # Rodrigues's formula, in floats: on so few numbers numpy is several times slower
            (cosine + rest * x * x, rest * x * y - sine * z, rest * x * z + sine * y),
            (rest * x * y + sine * z, cosine + rest * y * y, rest * y * z - sine * x),
            (rest * x * z - sine * y, rest * y * z + sine * x, cosine + rest * z * z),
        )
        return Pose(self.rotation.dot(turn), self.apply(step[:3]))

    def as_step(self) -> Array:
        """The step that takes the identity to this pose, for turns short of a half turn."""
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = self.rotation.tolist()
        x, y, z = zy - yz, xz - zx, yx - xy
        twice_sine = max(math.hypot(x, y, z), 1e-12)
        scale = math.atan2(twice_sine, xx + yy + zz - 1) / twice_sine
        return np.array([*self.position.tolist(), scale * x, scale * y, scale * z])

    def flattened(self) -> Pose:
        """With no height, roll or pitch."""
        yaw = np.arctan2(self.rotation[1, 0] - self.rotation[0, 1], self.rotation[0, 0] + self.rotation[1, 1])
        return Pose.identity().stepped(np.array([*self.position[:2], 0, 0, 0, yaw]))

    def inverse(self) -> Pose:
        return Pose(self.rotation.T, -self.position.dot(self.rotation))

    def __matmul__(self, other: Pose) -> Pose:
        return Pose(self.rotation.dot(other.rotation), self.apply(other.position))


def fit_rigid(moving: Array, fixed: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """The rotations and shifts that best take `moving` to `fixed`, both (..., points, 3). Never a reflection."""
    return fit_isometry(moving, fixed, 1, weights)


def fit_motion(moving: Sequence[Pose], fixed: Sequence[Pose], weights: Array | None = None) -> Pose:
    """The one that best takes some poses to others. Attitudes count too, so that a short or straight way suffices."""
    one, other = (np.concatenate([pose.apply(_ARMS) for pose in poses]) for poses in (moving, fixed))
    return Pose(*fit_rigid(one, other, None if weights is None else np.repeat(weights, len(_ARMS))))


def motion_jacobian(points: Array) -> Array:
    """For points (..., 3), the (..., 3, 6) derivatives of their place by a shift and a turn about the origin."""
    by_turn = np.cross(points[..., None, :], np.eye(3))
    return np.concatenate([np.broadcast_to(np.eye(3), by_turn.shape), by_turn], -1)


def carrier(offset: Array) -> Array:
    """The 6x6 matrix that makes of a small shift and turn about one point the same motion about a point so far off."""
    (x, y, z), matrix = offset.tolist(), np.eye(6)
    matrix[:3, 3:] = [[0, z, -y], [-z, 0, x], [y, -x, 0]]
    return matrix


def turner(rotation: Array) -> Array:
    """The 6x6 matrix that turns both a shift and a rotation vector."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = rotation
    return matrix


def worst_sigma(covariance: Array) -> float:
    """The standard deviation in the vaguest direction."""
    return float(np.sqrt(np.abs(np.linalg.eigvalsh(covariance)).max()))

"""Maps that keep distances, reflections included, in any dimension."""

import numpy as np

from echo_localizer.arrays import Array

_GIMBAL_LOCK = 1e-9  # cosine of the pitch


def fit_isometry(moving: Array, fixed: Array, handedness: float | Array) -> tuple[Array, Array]:
    """The orthogonal matrices and shifts that best take `moving` to `fixed`, both (..., points, dimension).

    `handedness` is their determinant: 1 for rotations, -1 for reflections.
    """
    moving_centre, fixed_centre = moving.mean(-2, keepdims=True), fixed.mean(-2, keepdims=True)
    left, _, right = np.linalg.svd(np.swapaxes(fixed - fixed_centre, -1, -2) @ (moving - moving_centre))
    left[..., -1] *= np.sign(handedness * np.linalg.det(left @ right))[..., None]
    matrix = left @ right
    return matrix, (fixed_centre - moving_centre @ np.swapaxes(matrix, -1, -2))[..., 0, :]


def yaw_pitch_roll(rotation: Array) -> tuple[float, float, float]:
    """Radians about z, then the new y, then the new x. A rotation of the plane has yaw alone.

    With the nose straight up or down, yaw and roll turn about one axis; the roll is then given as 0.
    """
    a = np.eye(3)
    a[: len(rotation), : len(rotation)] = rotation
    level = np.hypot(a[0, 0], a[1, 0])
    roll = np.arctan2(a[2, 1], a[2, 2]) if level > _GIMBAL_LOCK else 0.0
    # This equals the paper's atan2(a21, a11), but still agrees with the roll where both of those are mere rounding.
    sine, cosine = np.sin(roll), np.cos(roll)
    yaw = np.arctan2(sine * a[0, 2] - cosine * a[0, 1], cosine * a[1, 1] - sine * a[1, 2])
    return float(yaw), float(np.arctan2(-a[2, 0], level)), float(roll)

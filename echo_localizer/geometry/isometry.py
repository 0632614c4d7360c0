"""Maps that keep distances, reflections included, in any dimension."""

import numpy as np

from echo_localizer.aliases import Array

_GIMBAL_LOCK = 1e-9  # cosine of the pitch


def fit_isometry(
    moving: Array, fixed: Array, handedness: float | Array, weights: Array | None = None
) -> tuple[Array, Array]:
    """The orthogonal matrices and shifts that best take `moving` to `fixed`, both (..., points, dimension).

    `handedness` is their determinant: 1 for rotations, -1 for reflections.
    """
    share = np.ones(moving.shape[:-1]) if weights is None else weights
    share = (share / share.sum(-1, keepdims=True))[..., None]
    moving_centre, fixed_centre = (share * moving).sum(-2), (share * fixed).sum(-2)
    spread = np.swapaxes(share * (fixed - fixed_centre[..., None, :]), -1, -2) @ (moving - moving_centre[..., None, :])
    left, _, right = np.linalg.svd(spread)
    left[..., -1] *= (handedness * np.linalg.det(left @ right))[..., None]
    matrix = left @ right
    return matrix, fixed_centre - (matrix @ moving_centre[..., None])[..., 0]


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

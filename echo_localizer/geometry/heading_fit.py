"""By how much one account of a robot's steps is turned against another, as the array's is against the wheels'."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose

_WHEELS = 0.2  # share by which wheels that grip may miscount a way or a turn: worn, or of a size that was guessed
_PIVOT = 0.05  # m by which the array's place, or the point that the robot turns about, may be other than is said
_OUTLYING = 3.0  # standard deviations
_MAJORITY = 2 / 3


@dataclass(frozen=True)
class Yaw:
    angle: float  # anticlockwise, from the driven steps to the heard ones
    doubt: float  # standard deviation


def level_steps(poses: Sequence[Pose]) -> Array:
    """x, y and yaw from each to the next, in the axes of halfway between."""
    rotations, positions = np.array([pose.rotation for pose in poses]), np.array([pose.position for pose in poses])
    turns = rotations[:-1].swapaxes(1, 2) @ rotations[1:]
    yaws = np.arctan2(turns[:, 1, 0] - turns[:, 0, 1], turns[:, 0, 0] + turns[:, 1, 1])
    shifts = (np.diff(positions, axis=0)[:, None] @ rotations[:-1])[:, 0, :2] @ [1, 1j] * np.exp(-0.5j * yaws)
    return np.column_stack([shifts.real, shifts.imag, yaws])


def fit_yaw(heard: Array, driven: Array, errors: Array) -> Yaw | None:
    """Each has a row for each of the level_steps; `errors` are in metres. None unless most agree on one yaw.

    Wheels that slip, stand or are reset give steps of another length, and those have no say.
    """
    ours, theirs, turns = heard[:, :2] @ [1, 1j], driven[:, :2] @ [1, 1j], heard[:, 2]
    slack = _OUTLYING * errors + _PIVOT * np.abs(turns)
    grips = (np.abs(np.abs(ours) - np.abs(theirs)) < _WHEELS * np.abs(theirs) + slack / 2) & (np.abs(theirs) > slack)
    if not grips.any():
        return None
    ours, theirs, turns, errors, slack = (each[grips] for each in (ours, theirs, turns, errors, slack))
    angles, lengths = np.angle(ours / theirs), np.abs(theirs)
    agrees = np.abs(np.exp(1j * angles) - np.exp(1j * angles)[:, None]) * lengths < slack
    kept = agrees[(agrees @ lengths).argmax()]
    if lengths @ kept < _MAJORITY * lengths.sum():
        return None
    # heard = a * driven + b * turn, in complex numbers: on a steady curve, a wrong lever b looks just like a yaw.
    design = np.column_stack([theirs, turns])[kept] / errors[kept, None]
    covariance = np.linalg.inv(design.conj().T @ design + np.diag([0, _PIVOT**-2]))
    factor = (covariance @ design.conj().T @ (ours / errors)[kept])[0]
    return Yaw(float(np.angle(factor)), float(np.sqrt(covariance[0, 0].real) / (abs(factor) + 1e-9)))

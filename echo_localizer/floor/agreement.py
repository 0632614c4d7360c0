"""Maps that have the robot at the same time check and sharpen each other."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from echo_localizer.aliases import Array
from echo_localizer.floor.constants import BEYOND_DOUBT
from echo_localizer.floor.frames import Frames
from echo_localizer.floor.trail import Mark
from echo_localizer.geometry.pose import Pose, turner


def agreed(own: Mark, others: Sequence[Mark], frames: Frames) -> tuple[Pose, Array] | int:
    """The pose on the floor and its covariance there; or, unless most agree with `own`, a loudspeaker that does not."""
    marks = [own, *others]
    poses = [frames.motions[mark.loudspeaker] @ mark.pose for mark in marks]
    pose, turn = poses[0], turner(poses[0].rotation)
    by_frames = np.vstack([turn.T @ frames.jacobian(mark.loudspeaker, pose.position) for mark in marks])
    joint = frames.doubt(by_frames) + block_diag(*(mark.covariance for mark in marks))
    gaps = np.concatenate([(pose.inverse() @ each).as_step() for each in poses])[6:]
    differences = np.hstack([np.tile(-np.eye(6), (len(others), 1)), np.eye(len(gaps))])
    spread, rows = differences @ joint @ differences.T, np.arange(len(gaps)).reshape(-1, 6)
    agrees = np.array([gaps[r] @ np.linalg.solve(spread[np.ix_(r, r)], gaps[r]) < BEYOND_DOUBT for r in rows])
    if 2 * agrees.sum() < len(others) or not agrees.any():
        return others[int(agrees.argmin())].loudspeaker
    rows = rows[agrees].ravel()
    shared = (joint[:6] @ differences.T)[:, rows]
    gain = shared @ np.linalg.inv(spread[np.ix_(rows, rows)])
    return pose.stepped(-gain @ gaps[rows]), turn @ (joint[:6, :6] - gain @ shared.T) @ turn.T

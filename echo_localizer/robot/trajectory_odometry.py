"""A robot's odometry from a trajectory file, which states no velocities."""

import numpy as np

from echo_localizer.geometry.pose import Pose, motion_jacobian
from echo_localizer.geometry.trajectory import Trajectory
from echo_localizer.records import Odometry
from echo_localizer.robot.jumps import LONGEST_STEP_S, is_too_fast

_MAX_AGE_NS = 10_000_000
_HALF_SPAN_NS = 50_000_000  # of the time over which the velocity is taken


def odometry_at(trajectory: Trajectory, stamp_ns: int) -> Odometry | None:
    """None where the trajectory has a gap or a jump."""
    offsets = np.array([-_HALF_SPAN_NS, 0, _HALF_SPAN_NS])
    known, poses = trajectory.at(stamp_ns + offsets, round(LONGEST_STEP_S * 1e9), _MAX_AGE_NS)
    if not known[1] or len(poses) < 2:
        return None
    pose, seconds = poses[int(known[0])], np.ptp(offsets[known]) / 1e9
    velocity = ((pose.inverse() @ poses[-1]).as_step() - (pose.inverse() @ poses[0]).as_step()) / seconds
    return None if is_too_fast(velocity) else Odometry(pose, velocity)


def carried(odometry: Odometry, base_in_child: Pose) -> Odometry:
    """The odometry of one frame of the robot, as that of its base."""
    adjoint = np.kron(np.eye(2), base_in_child.rotation.T)
    adjoint[:3] = base_in_child.rotation.T @ motion_jacobian(base_in_child.position)
    covariance = None if odometry.covariance is None else adjoint @ odometry.covariance @ adjoint.T
    return Odometry(odometry.pose @ base_in_child, adjoint @ odometry.velocity, covariance)

"""Where the array may be at the next burst."""

from dataclasses import replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import AIR_DRIFT, SPEED, WHEEL_CREEP, WHEEL_SLIP
from echo_localizer.evidence.state import POSE, SIZE, STRETCH, VELOCITY, Belief
from echo_localizer.geometry.pose import Pose, motion_jacobian
from echo_localizer.records import Odometry


def coast(belief: Belief, seconds: float, power: Array) -> Belief:
    """At a constant velocity in the array's own frame, but for white noise of this power in the acceleration."""
    state, step = belief.state, belief.state.velocity * seconds
    motion = Pose.identity().stepped(step * [0, 0, 0, 0.5, 0.5, 0.5]).stepped(step * [1, 1, 1, 0.5, 0.5, 0.5])
    transition = _carried(motion)
    transition[POSE, VELOCITY] = seconds * np.eye(6)
    noise, power = np.zeros((SIZE, SIZE)), np.diag(power * seconds)
    noise[POSE, POSE], noise[VELOCITY, VELOCITY] = power * seconds**2 / 3, power
    noise[POSE, VELOCITY] = noise[VELOCITY, POSE] = power * seconds / 2
    noise[STRETCH, STRETCH] = AIR_DRIFT**2 * seconds
    return Belief(replace(state, pose=state.pose @ motion), transition @ belief.covariance @ transition.T + noise)


def reckon(belief: Belief, seconds: float, before: Odometry, now: Odometry) -> Belief:
    """As the array's odometry has it."""
    motion = before.pose.inverse() @ now.pose
    speeds = np.repeat(np.linalg.norm(now.velocity.reshape(2, 3), axis=1), 3)
    errors = np.diag(WHEEL_CREEP**2 + (WHEEL_SLIP * speeds) ** 2)
    if now.covariance is not None and now.covariance.any():
        errors = np.clip(now.covariance, -(SPEED**2), SPEED**2) + np.diag(WHEEL_CREEP**2) / 10
    transition = _carried(motion)
    transition[VELOCITY] = 0
    noise = np.zeros((SIZE, SIZE))
    noise[POSE, POSE], noise[VELOCITY, VELOCITY] = errors * seconds**2, errors
    noise[STRETCH, STRETCH] = AIR_DRIFT**2 * seconds
    state = replace(belief.state, pose=belief.state.pose @ motion, velocity=now.velocity)
    return Belief(state, transition @ belief.covariance @ transition.T + noise)


def at_array(odometry: Odometry, centre: Array) -> Odometry:
    """The base's odometry, carried to the array's centre."""
    carried = np.eye(6)
    carried[:3] = motion_jacobian(centre)
    covariance = None if odometry.covariance is None else carried @ odometry.covariance @ carried.T
    return Odometry(odometry.pose @ Pose(np.eye(3), centre), carried @ odometry.velocity, covariance)


def _carried(motion: Pose) -> Array:
    """How an error of the state shows after this motion."""
    transition, (x, y, z) = np.eye(SIZE), motion.position
    transition[:3, :3] = transition[3:6, 3:6] = motion.rotation.T
    transition[:3, 3:6] = motion.rotation.T @ np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])
    return transition

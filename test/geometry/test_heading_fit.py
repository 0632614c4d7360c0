"""The yaw between the array's steps and the wheels'."""

import numpy as np
import pytest

from echo_localizer.geometry.heading_fit import fit_yaw, level_steps
from echo_localizer.geometry.pose import Pose

ERRORS = np.full(30, 0.003)


def level(x, y, yaw):
    return Pose.identity().stepped(np.array([x, y, 0, 0, 0, yaw]))


def way(steps):
    poses = [level(1, 2, 0.5)]
    for step in steps:
        poses.append(poses[-1] @ level(*step))
    return poses


@pytest.mark.parametrize("seed", range(10))
def test_any_yaw_is_found_on_a_robot_that_reverses_goes_sideways_and_slips(seed):
    rng = np.random.default_rng(seed)
    poses, yaw = way(rng.uniform(-0.25, 0.25, (30, 3))), rng.uniform(-3, 3)
    heard = level_steps([pose @ level(0.08, -0.05, -yaw) for pose in poses])
    heard[:, :2] += rng.normal(0, ERRORS[0], (30, 2))
    driven = level_steps(poses) * [1.03, 1.03, 1]
    driven[3:6], driven[10:14, 0], driven[20] = 0, driven[10:14, 0] + 0.1, [-4, 2, 1]  # frozen, slipping, reset
    found = fit_yaw(heard, driven, ERRORS)
    assert found.angle == pytest.approx(yaw, abs=np.radians(1.5)) and found.doubt < np.radians(0.5)


def test_on_one_steady_curve_a_wrong_lever_is_within_the_doubt():
    poses = way([(0.15, 0.011, 0.15)] * 30)
    found = fit_yaw(level_steps([pose @ level(0.1, 0, 0) for pose in poses]), level_steps(poses), ERRORS)
    assert np.radians(4) < found.angle < 3 * found.doubt


@pytest.mark.parametrize("driven", [(0, 0, 0), (0.4, 0, 0)], ids=["standing", "spinning"])
def test_wheels_that_do_not_grip_tell_nothing(driven):
    assert fit_yaw(np.tile([0, 0.15, 0], (30, 1)), np.tile(driven, (30, 1)), ERRORS) is None

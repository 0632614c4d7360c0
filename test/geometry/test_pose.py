"""Steps of a pose, against scipy's rotation vectors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from echo_localizer.geometry.pose import Pose


@pytest.mark.parametrize("angle", [0.0, 1e-7, 0.3, 3.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_a_shift_and_a_rotation_vector_in_the_moving_frame(seed, angle):
    rng = np.random.default_rng(seed)
    pose, axis = Pose.from_quaternion(rng.normal(size=3), rng.normal(size=4)), rng.normal(size=3)
    step = np.concatenate([rng.normal(size=3), angle * axis / np.linalg.norm(axis)])
    moved = pose.stepped(step)
    assert moved.rotation == pytest.approx(pose.rotation @ Rotation.from_rotvec(step[3:]).as_matrix(), abs=1e-12)
    assert moved.position == pytest.approx(pose.position + pose.rotation @ step[:3])
    assert (pose.inverse() @ moved).as_step() == pytest.approx(step, abs=1e-12)

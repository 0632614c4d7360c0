from types import SimpleNamespace

import numpy as np
import pytest

from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.adjustment import _against_the_whole, chance_of_moving


@pytest.mark.parametrize(
    ("so_far", "step", "deviation", "chance"),
    [(0.0, 0.39, 0.04, 1.0), (0.0, 0.11, 0.04, 0.0), (1.0, -0.3, 0.04, 1.0), (1.0, -0.7, 0.04, 0.0)],
    ids=["moves after all", "stops", "moves", "stops after all"],
)
def test_a_robot_that_was_taken_to_stop_for_each_burst_is_seen_to_move(so_far, step, deviation, chance):
    assert chance_of_moving(so_far, step, deviation**2) == pytest.approx(chance, abs=1e-3)


@pytest.mark.parametrize("so_far", [0.05, 0.5, 0.9])
def test_the_same_faint_sign_of_a_stop_does_not_swing_it_to_and_fro(so_far):
    assert chance_of_moving(so_far, 0.19 - so_far, 0.17**2) < 0.05


def test_a_far_pose_is_doubted_no_more_for_being_held_back():
    """Five early poses close together are all a degree off. That would be 7 cm at the last, if it had no say."""

    def shift_of_the_last(is_out):
        places, stated = [0.0, 0.01, 0.02, 0.03, 0.04, 4.0], [object()] * 5 + [object() if is_out else None]
        states = [SimpleNamespace(pose=Pose(np.eye(3), np.array([x, 0, 0]))) for x in places]
        frames = [SimpleNamespace(state=state, stated=each) for state, each in zip(states, stated, strict=True)]
        return abs(_against_the_whole(frames)[:5, 1, 5].sum()) * np.radians(1)

    assert shift_of_the_last(False) == shift_of_the_last(True) == pytest.approx(0.015, abs=0.001)

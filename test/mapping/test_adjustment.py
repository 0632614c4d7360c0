import pytest

from echo_localizer.mapping.adjustment import chance_of_moving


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

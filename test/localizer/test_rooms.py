"""A short run in each kind of room, with each kind of rig."""

import numpy as np
import pytest
from driving import drive, scene

from echo_localizer.records import Fix, Reason
from echo_localizer.sim.catalog import random_scene

FIVE = ((0.18, 0.0, 0.09), (-0.09, 0.16, 0.12), (-0.1, -0.15, 0.07), (0.0, 0.02, 0.35), (0.1, 0.15, 0.25))


@pytest.mark.parametrize(
    ("name", "changes", "warm_up", "median_mm", "walls"),
    [
        ("ideal", {}, 5, 0.6, 6),
        ("office", {}, 5, 1.5, 5),
        ("office", {"microphones": FIVE}, 5, 1.5, 5),
        ("office", {"period": 0.05, "bursts": 80}, 5, 2, 5),
        ("office", {"gain": (1.0, -0.5, 0.3, 0.8)}, 5, 1.5, 5),
        ("office", {"speaker_axis": (0.7, -0.7, 0.0)}, 5, 2, 5),
        ("cube", {}, 5, 1.5, 5),
        ("slanted", {}, 5, 1.5, 5),
        ("l_shape", {"bursts": 110}, 5, 2, 4),
        ("corridor", {}, 5, 2.5, 4),
        ("hall", {}, 5, 1.5, 5),
        ("parked", {"parked_bursts": 12, "bursts": 40}, 5, 2, 5),
        ("office", {"blocked": range(10, 22)}, 5, 1.5, 5),
        ("office", {"blocked": range(8)}, 5, 1.5, 5),
        ("drone", {}, 5, 2, 4),
        ("inaudible", {}, 5, 1.5, 4),
        ("driving", {}, 5, 3, 5),
        ("as_built", {}, 5, 12, 5),
        ("late_trigger", {}, 15, 3, 5),
        ("early_trigger", {}, 15, 3, 5),
        ("field", {"bursts": 45}, 20, 10, 3),
    ],
)
def test_millimetres_walls_and_no_wrong_pose(name, changes, warm_up, median_mm, walls):
    run = drive(scene(name, **changes))
    judged, (true_walls, false_walls) = run.score(warm_up), run.walls()
    assert (judged.wrong, false_walls) == (0, 0)
    assert judged.fix_share >= 0.97
    assert judged.median < median_mm / 1000
    assert true_walls >= walls


@pytest.mark.parametrize("seed", [0, 2, 19, 26, 58, 59])
def test_random_rooms(seed):
    judged = drive(random_scene(seed, 30)).score()
    assert judged.wrong == 0
    assert judged.fix_share >= 0.95


WALL_TRAPS = {
    47: "a far wall that is not quite square to a close one",
    69: "a loudspeaker that faces one end",
    81: "a loudspeaker that faces away",
    98: "round a corner",
    117: "an obtuse corner",
    122: "an obtuse corner far off",
    130: "an unheard ceiling",
}


@pytest.mark.parametrize("seed", WALL_TRAPS, ids=WALL_TRAPS.values())
def test_no_wall_is_reported_that_is_not_there(seed):
    true_walls, false_walls = drive(random_scene(seed, 60)).walls()
    assert false_walls == 0
    assert true_walls >= 4


@pytest.mark.parametrize("seed", range(2, 8))
def test_setting_off_is_not_taken_for_a_moved_loudspeaker(seed):
    assert drive(scene(bursts=16, parked_bursts=10, seed=seed, speed=0.6)).reasons(5) == []


def test_the_first_fix_defines_the_frame():
    first = drive(scene(bursts=6)).fixes[0].pose
    assert np.allclose(first.position, 0, atol=1e-9)
    assert np.allclose(first.rotation, np.eye(3), atol=1e-9)


def test_the_covariance_is_honest():
    distances, overstated = [], []
    # The air is as far off as the covariance takes it to be: in turn by a half, one and two standard deviations.
    for name, seed, air in [("office", 2, 0.0015), ("hall", 3, -0.003), ("drone", 4, 0.003), ("slanted", 5, -0.006)]:
        run = drive(scene(name, 60, seed=seed, true_speed_of_sound=343 * (1 + air)))
        to_map = run.score().alignment.inverse()
        for result, emission in zip(run.results, run.emissions, strict=True):
            if isinstance(result, Fix):
                error = to_map.apply(emission.pose.position) - result.pose.position
                distances.append(error @ np.linalg.solve(result.covariance[:3, :3], error))
                overstated.append(np.sqrt(result.covariance[:3, :3].trace()) / np.linalg.norm(error))
                assert np.linalg.eigvalsh(result.covariance).min() > 0
    assert np.mean(np.array(distances) < 7.815) >= 0.9
    assert 0.7 < np.median(overstated) < 2.5


def test_a_parked_robot_with_no_clock_asks_for_motion_and_then_times_the_emission():
    run = drive(scene("late_trigger", 35, parked_bursts=15))
    assert run.reasons(6, 15) == [Reason.NEEDS_MOTION] * 9
    assert run.score(30).fix_share == 1
    assert run.results[-1].stamp_ns * 1e-9 == pytest.approx(run.emissions[-1].time, abs=2e-4)


def test_the_smoothed_trajectory_has_every_fix_and_is_no_worse():
    run = drive(scene("driving", 40))
    live, smoothed = run.score().median, iter(run.localizer.smoothed_trajectory())
    run.results = [next(smoothed) if isinstance(result, Fix) else result for result in run.results]
    assert next(smoothed, None) is None
    assert run.score().median < live


@pytest.mark.parametrize("fault", ["none", "slips", "resets"])
def test_odometry_helps_and_its_faults_do_no_harm(fault):
    def odometry(simulation, index, time):
        stuck, anew = min(time, 2.0), time - simulation.emission_time(12) * (index >= 12)
        return simulation.odometry_at({"none": time, "slips": stuck, "resets": anew}[fault])

    judged = drive(scene("driving", 25), odometry=odometry).score()
    assert (judged.wrong, judged.fix_share) == (0, 1)
    assert judged.median < 0.004

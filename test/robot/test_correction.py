"""map to odom between fixes: across the odometry's jumps, and how far off it may be."""

import numpy as np
import pytest

from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Odometry
from echo_localizer.robot.correction import Correction

EXACT = np.zeros((6, 6))


def planar(x, y, yaw):
    return np.array([x, y, 0, 0, 0, yaw])


class Robot:
    """It starts with a fix, at some place in the map and at another in the odometry's frame."""

    def __init__(self, rng, rate=20, has_twist=True, covariance=None):
        self.true, self.counted = (Pose.identity().stepped(planar(*rng.uniform(-3, 3, 3))) for _ in range(2))
        self.correction, self.now_ns, self.period, self.jumps = Correction(is_level=False), 0, 1 / rate, 0
        self._has_twist, self._covariance = has_twist, covariance
        self.step(0, 0)
        self.correction.anchor(self.now_ns, self.true, EXACT, self.counted)

    def step(self, speed, turn_rate, error=0.0, seconds=None, stamp_error=0.0):
        velocity, seconds = planar(speed, 0, turn_rate), seconds or self.period
        self.true, self.counted = (
            self.true.stepped(velocity * seconds),
            self.counted.stepped(velocity * seconds + error),
        )
        self.now_ns += round(seconds * 1e9)
        odometry = Odometry(self.counted, velocity * self._has_twist, self._covariance)
        self.jumps += bool(self.correction.follow(self.now_ns + round(stamp_error * 1e9), odometry))

    @property
    def error(self):
        return np.linalg.norm(self.correction.reckoned[1].position - self.true.position)


@pytest.mark.parametrize("seed", range(12))
def test_a_reset_is_carried_across_and_a_rough_drive_is_taken_for_none(seed):
    rng = np.random.default_rng(seed)
    robot = Robot(rng, rate=(10, 20, 50)[seed % 3], has_twist=seed % 2)
    for time in np.arange(0, 8, robot.period):
        robot.step(1 - np.cos(2 * time), 2 * np.sin(time), stamp_error=rng.uniform(0, 0.4 * robot.period))
    assert robot.jumps == 0
    for _ in range(3):
        robot.step(0.5, 0.3, seconds=0.1)
    robot.counted = Pose.identity() if seed < 6 else robot.counted.stepped(planar(0.3, 0, 0))
    for _ in range(20):
        robot.step(0.5, 0.3)
    assert robot.jumps == 1 and robot.correction.reckoned[1].is_near(robot.true, 0.01, 0.005)


def test_a_sudden_start_costs_one_step_which_the_doubt_owns_up_to():
    robot = Robot(np.random.default_rng(0), has_twist=False)
    for speed in [0, 0, 2, 2, 2, 2]:
        robot.step(speed, 0)
    assert robot.error < 0.11 < robot.correction.doubt.metres


def test_a_fix_that_comes_after_a_reset_counts_only_if_the_reset_can_be_bridged():
    robot = Robot(np.random.default_rng(0))
    robot.step(0.5, 0)
    fix = robot.now_ns, robot.true, EXACT, robot.counted
    robot.counted = Pose.identity()
    robot.step(0.5, 0)
    assert robot.correction.anchor(*fix) and robot.error < 0.001
    assert not robot.correction.anchor(robot.now_ns - 1, *fix[1:]), "its odometry is a blend of two frames"
    robot.step(0.5, 0, seconds=2.0)
    assert not robot.correction.anchor(*fix) and robot.correction.odom_in_map is None
    assert robot.correction.anchor(robot.now_ns, robot.true, EXACT, robot.counted)


def test_the_doubt_covers_the_manuals_wheels_and_is_not_far_above_them():
    shares = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        robot, (size, veer, track) = Robot(rng, rate=5), rng.normal(0, [0.02, 0.01, 0.02])
        for turn_rate in np.repeat(rng.uniform(-0.6, 0.6, 8), 20):
            robot.step(
                0.5, turn_rate, planar(0.1 * size, 0, 0.1 * veer + 0.2 * turn_rate * track + rng.normal(0, 0.003))
            )
        shares.append(robot.error / robot.correction.doubt.metres)
    assert np.sum(np.array(shares) > 1) <= 1 and np.median(shares) > 0.2


def test_standing_adds_no_doubt_unless_the_heading_drifts():
    rng = np.random.default_rng(0)
    trembling, drifting = (Robot(rng, rate=1, covariance=0.01 * np.eye(6)) for _ in range(2))
    home = trembling.counted
    for _ in range(600):
        trembling.counted = home
        trembling.step(0, 0, planar(*rng.normal(0, 0.001, 3)))
        drifting.step(0, 0, planar(0, 0, 0.0005))
    assert trembling.correction.doubt.metres == 0 and drifting.correction.doubt.metres > 600 * 0.0005


def test_a_stated_covariance_adds_to_the_doubt_but_a_placeholder_does_not():
    doubts = []
    for covariance in (None, 1e3 * np.eye(6), 0.05 * np.eye(6)):
        robot = Robot(np.random.default_rng(0), covariance=covariance)
        for _ in range(100):
            robot.step(0.5, 0)
        doubts.append(robot.correction.doubt.metres)
    assert doubts[0] == doubts[1] < doubts[2] / 2

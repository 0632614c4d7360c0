import numpy as np
import pytest
from free_field import MICROPHONES

from echo_localizer.echoes.rig import Rig
from echo_localizer.geometry.pose import Pose, fit_rigid
from echo_localizer.slam.landmarks import Landmarks
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.motion import Moment, Track


@pytest.mark.parametrize("seed", range(20))
def test_a_step_and_its_pose_convert_both_ways(seed):
    step = np.random.default_rng(seed).uniform(-1.5, 1.5, 6)
    pose = Pose.identity().stepped(step)
    assert np.allclose(pose.as_step(), step)
    assert pose.angle == pytest.approx(np.linalg.norm(step[3:]))
    assert (pose @ pose.inverse()).is_near(Pose.identity(), 1e-9, 1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_a_rigid_fit_finds_the_motion_and_is_never_a_reflection(seed):
    rng = np.random.default_rng(seed)
    pose, points = Pose.identity().stepped(rng.uniform(-2, 2, 6)), rng.standard_normal((5, 3))
    assert Pose(*fit_rigid(points, pose.apply(points))).is_near(pose, 1e-9, 1e-6)
    assert np.linalg.det(fit_rigid(points, -points)[0]) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(5))
def test_the_ranges_derivative_agrees_with_a_small_step(seed):
    rng, model = np.random.default_rng(seed), RangeModel(Rig(MICROPHONES), 343.0)
    points, step = rng.uniform(-5, 5, (6, 3)), 1e-6 * rng.standard_normal(6)
    before, after = model.expect(points), model.expect(Pose.identity().stepped(step).inverse().apply(points))
    assert np.allclose(after.ranges - before.ranges, before.by_pose @ step, atol=1e-10)


def test_a_ghost_that_ties_with_the_direct_sound_does_not_become_the_loudspeaker():
    landmarks = Landmarks()
    rows = landmarks.add(np.array([[3.0, 0, 0], [3.0, 0, -2], [2.0, 2.2, 0]]), np.tile(np.eye(3), (3, 1, 1)))
    for place in range(40):
        count = 3 if place % 4 == 0 else 2
        ranges, levels = np.array([3.0, 3.6, 2.99]), np.array([1.0, 0.6, 0.6])
        landmarks.note_place(rows[:count], ranges[:count], levels[:count], np.ones(count))
    assert landmarks.speaker == 0


def test_a_steady_acceleration_is_foreseen():
    def pose_at(time):
        return Pose(np.eye(3), np.array([0.5 * time + time**2, 0, 0]))

    def at(seconds):
        return Moment(round(seconds * 1e9), True, None)

    track = Track()
    for time in (0.0, 0.2, 0.4):
        twist = track.velocity(at(time), pose_at(time), track.guesses(at(time)))
        track.add(at(time), pose_at(time), np.zeros(6) if twist is None else twist, True)
    assert track.twist[0] == pytest.approx(1.3)
    assert track.guesses(at(0.6))[0].is_near(pose_at(0.6), 1e-9, 1e-6)
    assert track.guesses(at(10)) == track.guesses(at(0)) == []

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from echo_localizer.evidence.state import SIZE, Belief, State
from echo_localizer.geometry.pose import Pose, fit_motion
from echo_localizer.mapping.plumb import plumb_line
from echo_localizer.tracking.ground_plane import plane_under


def lap(seed, lean=0.0, climb=0.0):
    """The poses of an array that leans, in a frame that is turned anyhow; the true up in it, and in the array."""
    rng = np.random.default_rng(seed)
    frame = Pose(Rotation.from_rotvec(rng.normal(0, 0.1, 3)).as_matrix(), rng.normal(0, 2, 3))
    bearing = rng.uniform(0, 2 * np.pi)
    mount = Pose.identity().stepped(np.array([0, 0, 0.4, lean * np.cos(bearing), lean * np.sin(bearing), 0]))
    poses = [
        frame
        @ Pose.identity().stepped(np.array([2 * np.cos(yaw), np.sin(yaw), climb * yaw, 0, 0, yaw]))
        @ mount.stepped(rng.normal(0, 0.003, 6))
        for yaw in np.linspace(0, 6, 30)
    ]
    return poses, frame.rotation[:, 2], mount.rotation[2]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("lean", [0.0, 0.052])
def test_a_lap_shows_the_floor_and_the_arrays_lean(seed, lean):
    poses, up, axis = lap(seed, lean)
    floor = plane_under(poses)
    assert floor.up == pytest.approx(up, abs=0.003) and floor.axis == pytest.approx(axis, abs=0.004)
    assert np.abs(floor.constraint(floor.pose_at(1 - 2j, seed))[1]).max() < 1e-6

    def reaches(height):
        return floor.is_within_reach(Belief(State(poses[3].stepped(height * np.eye(6)[2])), 1e-5 * np.eye(SIZE)))

    assert reaches(0) and not reaches(0.06)


def test_a_spiral_ramp_is_no_floor():
    assert plane_under(lap(0, climb=0.03)[0]) is None


@pytest.mark.parametrize("seed", range(5))
def test_stacked_images_show_which_way_is_up(seed):
    rng = np.random.default_rng(seed)
    turn = Rotation.from_rotvec([0.052 * np.cos(seed), 0.052 * np.sin(seed), 0]).as_matrix()
    stacks = np.array([[x, y, z] for x, y in rng.uniform(-8, 8, (4, 2)) for z in (-1.2, 1.2, 4.0)])
    positions = (stacks + rng.normal(0, 0.01, stacks.shape)) @ turn.T
    assert plumb_line(positions, np.eye(3)[2]) == pytest.approx(turn[:, 2], abs=0.006)


@pytest.mark.parametrize("seed", range(5))
def test_the_motion_between_two_ways_follows_the_poses_that_count(seed):
    poses, motion = lap(seed)[0], lap(seed + 50)[0][7]
    moved = [motion @ pose.stepped(np.full(6, 0.3) * (index >= 20)) for index, pose in enumerate(poses)]
    assert fit_motion(poses, moved, np.arange(30) < 20).is_near(motion, 1e-6, 1e-6)
    assert not fit_motion(poses, moved).is_near(motion, 0.01, 0.01)

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.sim.scoring import score

MAP_IN_ROOM = Pose(Rotation.from_rotvec([0.2, -0.1, 2.0]).as_matrix(), np.array([3.0, -1.0, 0.4]))
TRUTH = [Pose(np.eye(3), np.array([0.1 * step, 0, 0])) for step in range(20)]  # a line leaves one rotation free


def fix(pose):
    return Fix(0, MAP_IN_ROOM.inverse() @ pose, np.eye(6), (), np.zeros(0), 0.0)


def test_wrong_poses_are_counted_and_do_not_pull_the_alignment():
    results = [fix(pose) for pose in TRUTH]
    results[0] = fix(TRUTH[0] @ Pose(Rotation.from_euler("z", 6, degrees=True).as_matrix(), np.zeros(3)))
    results[10] = fix(TRUTH[10] @ Pose(np.eye(3), np.array([0, 0.11, 0])))
    results[11] = fix(TRUTH[11] @ Pose(np.eye(3), np.array([0, 0.09, 0])))
    results[1] = results[12] = Miss(0, Reason.NO_MATCH)
    got = score(zip(results, TRUTH, strict=True), warm_up=4)
    assert (got.wrong, got.fix_share) == (2, 14 / 16)
    assert got.median < 1e-9
    assert got.distances.max() == pytest.approx(0.11)
    assert got.alignment.rotation == pytest.approx(MAP_IN_ROOM.rotation)


def test_scale_is_not_forgiven():
    stretched = [(fix(Pose(pose.rotation, 1.02 * pose.position)), pose) for pose in TRUTH]
    assert score(stretched).median == pytest.approx(0.01)


def test_a_given_frame_is_not_aligned_away():
    assert score([(fix(pose), pose) for pose in TRUTH], alignment=Pose.identity()).wrong == 20


def test_a_run_with_no_fix():
    got = score([(Miss(0, Reason.NO_SIGNAL), TRUTH[0])])
    assert str(got).startswith("0% of bursts fixed, 0 wrong")

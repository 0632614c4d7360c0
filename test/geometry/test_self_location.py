import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from echo_localizer.errors import InputError
from echo_localizer.geometry import Failure, locate, match_echoes, mirror_points, yaw_pitch_roll

ARRAYS = {
    2: np.array([[0.2, 0.0], [-0.1, 0.17], [-0.13, -0.15]]),
    3: np.array([[0.2, 0.0, 0.0], [-0.1, 0.17, 0.03], [-0.13, -0.15, -0.02], [0.01, 0.02, 0.3]]),
}
in_both_dimensions = pytest.mark.parametrize("dimension", [2, 3])


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def random_pose(rng, dimension):
    rotation = turn(rng.uniform(0, 7)) if dimension == 2 else Rotation.from_quat(rng.standard_normal(4)).as_matrix()
    return rotation, rng.uniform(-1, 1, dimension)


def random_sources(rng, dimension):
    normals = rng.standard_normal((7, dimension))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    speaker = rng.uniform(-1, 1, dimension)
    return np.vstack([speaker, mirror_points(speaker, normals, rng.uniform(2, 5, 7))])


def box_sources(size, speaker):
    """The box is centred on the origin."""
    axes, speaker = np.eye(len(size)), np.array(speaker, float)
    return np.vstack([speaker, mirror_points(speaker, np.vstack([axes, -axes]), np.tile(size, 2) / 2)])


def hear(sources, rotation, position):
    """Sorted, so that nothing tells which echo is which."""
    return np.sort(cdist(ARRAYS[len(position)] @ rotation.T + position, sources), axis=1)


def is_pose(found, rotation, position, tolerance=1e-8):
    return np.abs(found[0] - rotation).max() < tolerance and np.abs(found[1] - position).max() < tolerance


@in_both_dimensions
def test_echoes_are_sorted_into_their_sources(dimension):
    rng = np.random.default_rng(0)
    expected = cdist(random_sources(rng, dimension), ARRAYS[dimension])
    ranges = [np.r_[rng.uniform(1, 9, extra), rng.permutation(column)] for extra, column in enumerate(expected.T)]
    assert sorted(match_echoes(ARRAYS[dimension], ranges).tolist()) == sorted(expected.tolist())


@in_both_dimensions
def test_exact_ranges_give_the_pose_in_a_list_given_in_advance(dimension):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        sources, pose = random_sources(rng, dimension), random_pose(rng, dimension)
        found = locate(ARRAYS[dimension], hear(sources, *pose), sources)
        assert is_pose((found.rotation, found.position), *pose)
        assert np.array_equal(found.sources, sources)


@in_both_dimensions
def test_the_first_call_fixes_the_frame_and_later_ones_grow_the_list(dimension):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        sources, known = random_sources(rng, dimension), None
        poses = [random_pose(rng, dimension) for _ in range(4)]
        axes, origin = poses[0]
        for step, (rotation, position) in enumerate(poses):
            found = locate(ARRAYS[dimension], hear(sources[step : step + 5], rotation, position), known)
            assert is_pose((found.rotation, found.position), axes.T @ rotation, (position - origin) @ axes)
            known = found.sources
            assert len(known) == step + 5
        assert cdist((sources - origin) @ axes, known).min(1).max() < 1e-8


@in_both_dimensions
def test_ranges_with_errors_within_the_tolerance_give_a_close_pose(dimension):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        sources, pose = random_sources(rng, dimension), random_pose(rng, dimension)
        ranges = hear(sources, *pose) + rng.uniform(-5e-4, 5e-4, (dimension + 1, len(sources)))
        found = locate(ARRAYS[dimension], ranges, sources, tolerance=5e-4)
        assert is_pose((found.rotation, found.position), *pose, tolerance=0.03)
        assert locate(ARRAYS[dimension], ranges, sources).failure is Failure.COPLANAR


@in_both_dimensions
def test_each_failure_leaves_the_list_unchanged(dimension):
    rng = np.random.default_rng(1)
    sources, pose = random_sources(rng, dimension), random_pose(rng, dimension)
    flip = np.r_[np.ones(dimension - 1), -1]
    cases = [
        (sources[:0], Failure.COPLANAR),
        (sources[:dimension], Failure.COPLANAR),
        (sources * (flip > 0), Failure.COPLANAR),
        (random_sources(rng, dimension), Failure.NO_MATCH),
        (sources * flip, Failure.REFLECTION),
    ]
    for heard, failure in cases:
        given = sources.copy()
        found = locate(ARRAYS[dimension], hear(heard, *pose), given)
        assert (found.failure, found.rotation, found.position) == (failure, None, None)
        assert np.array_equal(found.sources, sources)
        assert np.array_equal(given, sources)


def test_a_failed_first_call_can_be_followed_by_another():
    sources, pose = box_sources([6, 4, 3], [1, 0.7, 0.2]), (np.eye(3), np.array([0.3, -0.4, 0.1]))
    failed = locate(ARRAYS[3], hear(sources[:3], *pose))
    assert failed.failure is Failure.COPLANAR
    assert len(locate(ARRAYS[3], hear(sources, *pose), failed.sources).sources) == 7


def test_a_loudspeaker_on_the_vehicle_in_a_rectangle_is_ambiguous_and_a_fixed_one_is_not():
    here = turn(0.3), np.array([-4.5, -2.0])
    opposite = turn(0.3 + np.pi), -here[1]
    carried = [hear(box_sources([16, 10], r @ [0.3, 0.2] + p), r, p) for r, p in (here, opposite)]
    assert carried[0] == pytest.approx(carried[1], abs=1e-12)

    fixed = box_sources([16, 10], [-2.1, 1.7])
    for pose in (here, opposite):
        found = locate(ARRAYS[2], hear(fixed, *pose), fixed)
        assert is_pose((found.rotation, found.position), *pose)


@pytest.mark.parametrize("seed", range(5))
def test_three_concurrent_lines_are_ambiguous_wherever_the_loudspeaker_is(seed):
    rng = np.random.default_rng(seed)
    normals = np.array([turn(angle)[:, 0] for angle in np.radians([0, 60, 120])])
    speaker, pose = rng.uniform(1, 3, 2), random_pose(rng, 2)
    concurrent, apart = mirror_points(speaker, normals, np.zeros(3)), mirror_points(speaker, normals, np.r_[0, 0, 0.8])

    found = locate(ARRAYS[2], hear(concurrent, *pose), concurrent)
    assert (found.failure, found.position, len(found.alternatives)) == (Failure.AMBIGUOUS, None, 3)
    assert sum(is_pose(alternative, *pose) for alternative in found.alternatives) == 1
    for alternative in found.alternatives:
        assert hear(concurrent, *alternative) == pytest.approx(hear(concurrent, *pose))

    found = locate(ARRAYS[2], hear(apart, *pose), apart)
    assert is_pose((found.rotation, found.position), *pose)


@pytest.mark.parametrize(
    ("size", "speaker", "poses"),
    [([4, 4, 4], [0, 0, 0], 24), ([6, 4, 3], [0, 0, 0], 4), ([4, 4, 4], [1, 1, 1], 3), ([16, 10], [0, 0], 2)],
)
def test_a_loudspeaker_on_an_axis_of_symmetry_is_ambiguous(size, speaker, poses):
    sources, pose = box_sources(size, speaker), random_pose(np.random.default_rng(2), len(size))
    found = locate(ARRAYS[len(size)], hear(sources, *pose), sources)
    assert (found.failure, len(found.alternatives)) == (Failure.AMBIGUOUS, poses)


@pytest.mark.parametrize("speaker", [[1.1, 0.7, -0.4], [0.6, 0.6, -1.1]], ids=["generic", "only a mirror"])
def test_a_loudspeaker_off_the_axes_of_a_cube_gives_the_pose(speaker):
    sources, pose = box_sources([4, 4, 4], speaker), random_pose(np.random.default_rng(3), 3)
    found = locate(ARRAYS[3], hear(sources, *pose), sources)
    assert is_pose((found.rotation, found.position), *pose)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((ARRAYS[3] * [1, 1, 0], [[1.0]] * 4), "microphones must span"),
        ((ARRAYS[3].ravel(), [[1.0]] * 4), "rows of x, y, z"),
        ((ARRAYS[3], [[1.0]] * 3), "one list of ranges for each"),
        ((ARRAYS[3], [[np.nan]] * 4), "finite"),
        ((ARRAYS[3], [[-1.0]] * 4), "negative"),
        ((ARRAYS[3], [[1.0]] * 4, np.eye(3)), "sources must span"),
        ((ARRAYS[3], [[1.0]] * 4, ARRAYS[2]), "3 coordinates"),
        ((ARRAYS[3], [[1.0]] * 4, None, 0), "tolerance"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        locate(*arguments)


def test_yaw_pitch_and_roll_come_back():
    for angles in np.random.default_rng(0).uniform(-1, 1, (100, 3)) * [np.pi, np.pi / 2, np.pi]:
        assert yaw_pitch_roll(Rotation.from_euler("ZYX", angles).as_matrix()) == pytest.approx(angles)
    assert yaw_pitch_roll(turn(-2.5)) == pytest.approx((-2.5, 0, 0))


@pytest.mark.parametrize("sign", [1, -1])
def test_gimbal_lock_puts_all_into_the_yaw(sign):
    locked = Rotation.from_euler("ZYX", [0.9, sign * np.pi / 2, 0.2]).as_matrix()
    assert yaw_pitch_roll(locked * (1 + 1e-15)) == pytest.approx((0.9 - sign * 0.2, sign * np.pi / 2, 0))
    for short in 10.0 ** np.arange(-12, -3):
        rotation = Rotation.from_euler("ZYX", [0.9, sign * (np.pi / 2 - short), 0.2]).as_matrix()
        assert Rotation.from_euler("ZYX", yaw_pitch_roll(rotation)).as_matrix() == pytest.approx(rotation, abs=1e-8)


def test_the_manuals_example_prints_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "geometry.md").read_text(encoding="utf-8")
    code, printed = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == printed

from itertools import permutations

import numpy as np
import pytest

from echo_localizer.errors import InputError
from echo_localizer.geometry import mirror_points, symmetries
from echo_localizer.geometry.room import Room


def sources(size, speaker):
    return np.vstack([speaker, mirror_points(np.array(speaker, float), *Room.box(*size).planes())])


@pytest.mark.parametrize(
    ("size", "speaker", "rotations", "reflections"),
    [
        ((4, 4, 4), (2, 2, 2), 23, 24),
        ((6, 4, 3), (3, 2, 1.5), 3, 4),
        ((4, 4, 4), (1, 1, 1), 2, 3),
        ((4, 4, 4), (1, 1, 1.6), 0, 1),
        ((6, 4, 3), (1, 1.3, 1.5), 0, 1),
        ((4, 4, 4), (0.7, 1.2, 1.6), 0, 0),
    ],
)
def test_the_symmetries_of_a_boxs_mirror_points(size, speaker, rotations, reflections):
    points = sources(size, speaker)
    found = symmetries(points)
    assert sorted(each.is_reflection for each in found) == [False] * rotations + [True] * reflections
    for each in found:
        assert points @ each.matrix.T + each.shift == pytest.approx(points[list(each.partners)], abs=1e-9)


@pytest.mark.parametrize("lines", [3, 4, 5])
def test_concurrent_lines_mirror_any_point_into_a_regular_polygon(lines):
    angles = np.arange(lines) * np.pi / lines
    points = mirror_points(np.array([1.7, 0.4]), np.c_[np.cos(angles), np.sin(angles)], np.zeros(lines))
    assert len(symmetries(points)) == 2 * lines - 1


def test_generic_loudspeakers_break_every_symmetry_of_a_cube():
    for speaker in np.random.default_rng(0).uniform(0.2, 3.8, (30, 3)):
        assert symmetries(sources((4, 4, 4), speaker), spare=3) == []


def test_near_symmetries_agree_with_trying_every_permutation():
    rng, total = np.random.default_rng(0), 0
    orders = np.array(list(permutations(range(7))))[1:]
    for _ in range(15):
        points = sources((4, 4.1, 3.9), rng.choice([1.0, 2.0], 3) + rng.uniform(-0.15, 0.15, 3))
        centred = points - points.mean(0)
        left, _, right = np.linalg.svd(centred.T @ centred[orders])
        misfits = np.linalg.norm(centred @ left @ right - centred[orders], axis=2).max(1)
        found = symmetries(points, 0.3)
        assert {each.partners for each in found} == set(map(tuple, orders[misfits <= 0.3].tolist()))
        assert [each.misfit for each in found] == pytest.approx(np.sort(misfits[misfits <= 0.3]))
        total += len(found)
    assert total > 30


def test_spare_points_uncover_a_symmetry_of_the_others():
    points = sources((6, 4.5, 2.7), (1, 1, 1.9))  # as far from one wall as from another
    assert symmetries(points) == symmetries(points, spare=1) == []
    assert (0, 4, -1, -1, 1, 5, 6) in [each.partners for each in symmetries(points, spare=2)]


def test_too_few_points_have_none_and_bad_ones_are_refused():
    assert symmetries(np.eye(3)[:2]) == []
    with pytest.raises(InputError, match="finite"):
        symmetries([[0, 0], [1, np.inf]])

from itertools import combinations, permutations

import numpy as np
import pytest

from echo_localizer.geometry import matching_submatrices, squared_distances


def brute_force(detected, known, size, tolerance):
    lengths, known_lengths = np.sqrt(squared_distances(detected)), np.sqrt(squared_distances(known))
    tuples = np.array(list(permutations(range(len(known)), size)))
    blocks = known_lengths[tuples[:, :, None], tuples[:, None]]
    return {
        (chosen, tuple(partner))
        for chosen in combinations(range(len(detected)), size)
        if np.linalg.matrix_rank(np.c_[detected[list(chosen)], np.ones(size)]) == size
        for partner in tuples[np.abs(blocks - lengths[np.ix_(chosen, chosen)]).max((1, 2)) <= tolerance].tolist()
    }


def backtracking(detected, known, size, tolerance):
    matches = matching_submatrices(squared_distances(detected), squared_distances(known), size, tolerance)
    return [(chosen, tuple(partner)) for chosen, partners in matches for partner in partners.tolist()]


@pytest.mark.parametrize(("dimension", "size"), [(2, 1), (2, 2), (2, 3), (3, 3), (3, 4)])
@pytest.mark.parametrize("tolerance", [1e-6, 0.3])
def test_the_match_agrees_with_brute_force(dimension, size, tolerance):
    rng, total = np.random.default_rng(size), 0
    for _ in range(10):
        # Points of a small lattice repeat their distances, and often lie in a plane.
        detected, known = (rng.integers(0, 3, (count, dimension)).astype(float) for count in (6, 8))
        found = backtracking(detected, known, size, tolerance)
        assert sorted(found) == sorted(brute_force(detected, known, size, tolerance))
        total += len(found)
    assert total > 10


def test_coplanar_points_and_too_few_points_match_nothing():
    square = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
    assert backtracking(square, square, 4, 1e-6) == []
    assert backtracking(square[:2], square, 3, 1e-6) == []
    assert backtracking(square, square[:2], 3, 1e-6) == []

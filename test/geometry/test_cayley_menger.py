import numpy as np
import pytest
from scipy.spatial.distance import cdist

from echo_localizer import geometry
from echo_localizer.geometry.cayley_menger import range_misfit

in_both_dimensions = pytest.mark.parametrize("dimension", [2, 3])


def array_and_sources(dimension):
    rng = np.random.default_rng(dimension)
    microphones, sources = rng.uniform(-0.3, 0.3, (dimension + 1, dimension)), rng.uniform(-9, 9, (12, dimension))
    return microphones, sources, cdist(sources, microphones, "sqeuclidean")


def test_the_matrix_of_a_right_triangle():
    matrix = geometry.cayley_menger_matrix(np.array([[0.0, 0], [3, 0], [0, 4]]))
    assert matrix.tolist() == [[0, 1, 1, 1], [1, 0, 9, 16], [1, 9, 0, 25], [1, 16, 25, 0]]


@in_both_dimensions
def test_the_polynomial_is_the_papers_determinant(dimension):
    microphones, _, squared = array_and_sources(dimension)
    mixed = np.column_stack([np.roll(squared[:, 0], 1), squared[:, 1:]])
    matrix = geometry.cayley_menger_matrix(microphones)
    borders = [np.r_[1, row][None] for row in mixed]
    expected = [np.linalg.det(np.block([[matrix, row.T], [row, np.zeros((1, 1))]])) for row in borders]
    assert geometry.cayley_menger_polynomial(microphones, mixed) == pytest.approx(expected, rel=1e-7)
    assert np.abs(geometry.cayley_menger_polynomial(microphones, squared)).max() < 1e-8 * np.abs(expected).min()


@in_both_dimensions
def test_the_misfit_is_the_distance_from_the_ranges_of_any_point(dimension):
    microphones, sources, squared = array_and_sources(dimension)
    for source, ranges in zip(sources, np.sqrt(squared), strict=True):
        impossible = np.linalg.svd((source - microphones) / ranges[:, None])[0][:, -1]
        assert range_misfit(microphones, ranges + 1e-5 * impossible) == pytest.approx(1e-5, rel=0.01)


@in_both_dimensions
def test_points_and_their_distances_follow_from_ranges(dimension):
    microphones, sources, squared = array_and_sources(dimension)
    assert geometry.point_from_distances(microphones, squared) == pytest.approx(sources, abs=1e-9)
    assert geometry.point_from_distances(sources, squared[:, 0]) == pytest.approx(microphones[0], abs=1e-9)
    expected = cdist(sources, sources, "sqeuclidean")
    assert geometry.source_distances(microphones, squared) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("span", [0, 1, 2, 3])
def test_the_bordered_rank_is_the_dimension_spanned(span):
    rng = np.random.default_rng(span)
    points = rng.uniform(-9, 9, (7, span)) @ rng.standard_normal((span, 3)) + [40, -20, 5]
    assert geometry.bordered_rank(geometry.squared_distances(points)) == span
    assert np.linalg.matrix_rank(geometry.cayley_menger_matrix(points)) - 2 == span


def test_a_thickness_under_the_tolerance_is_flat():
    squared = geometry.squared_distances(np.array([[0, 0, 0], [4, 0, 0], [0, 5, 0], [1, 1, 0.02]]))
    assert geometry.bordered_rank(squared, 0.005) == 3
    assert geometry.bordered_rank(squared, 0.05) == 2

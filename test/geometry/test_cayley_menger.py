from itertools import product

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from echo_localizer import geometry
from echo_localizer.errors import InputError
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


def ring(count):
    turns = np.exp(2j * np.pi * np.arange(count) / count)
    return np.column_stack([turns.real, turns.imag, np.zeros(count)])


SHAPES = {
    "octahedron": np.vstack([np.eye(3), -np.eye(3)]),
    "cube": np.array(list(product([-1.0, 1.0], repeat=3))),
    "pyramid": np.vstack([ring(4), [0, 0, 1]]),
    **{f"ring_of_{count}_with_apex": np.vstack([ring(count), [0, 0, 0.5]]) for count in (3, 6, 7, 15)},
    **{f"random_{count}": np.random.default_rng(count).uniform(-1, 1, (count, 3)) for count in range(4, 17)},
}


def placed(shape, seed):
    """At any size, place and attitude, and as it is for seed 0."""
    rng = np.random.default_rng(seed)
    turned = Rotation.from_rotvec(rng.standard_normal(3)).apply(shape) + rng.uniform(-5, 5, 3) if seed else shape
    return rng.uniform(0.03, 0.5) * turned, rng.uniform(-9, 9, (8, 3)), rng


@pytest.mark.parametrize("name", SHAPES)
def test_any_array_that_spans_the_space_gives_the_sources_distances(name):
    for seed in range(10):
        microphones, sources, _ = placed(SHAPES[name], seed)
        squared = cdist(sources, microphones, "sqeuclidean")
        expected = cdist(sources, sources, "sqeuclidean")
        assert geometry.source_distances(microphones, squared) == pytest.approx(expected, abs=1e-7)
        assert geometry.point_from_distances(microphones, squared) == pytest.approx(sources, abs=1e-8)


@pytest.mark.parametrize("name", SHAPES)
def test_any_array_tells_ranges_that_fit_no_point(name):
    for seed in range(3):
        microphones, sources, rng = placed(SHAPES[name], seed)
        ranges = cdist(sources, microphones)[0]
        impossible = np.linalg.svd(sources[0] - microphones)[0][:, 3:] * ranges[:, None]
        step = impossible @ rng.standard_normal(len(ranges) - 3)
        wrong = ranges + 1e-6 * step / np.linalg.norm(step)
        assert range_misfit(microphones, np.array([ranges, wrong])) == pytest.approx([0, 1e-6], abs=2e-8)
        right, off = np.abs(geometry.cayley_menger_polynomial(microphones, np.array([ranges, wrong]) ** 2))
        assert right < 1e-4 * off


def test_more_microphones_average_the_errors_of_the_ranges():
    microphones, sources, rng = placed(SHAPES["random_16"], 1)
    noisy = (cdist(sources, microphones) + 1e-5 * rng.standard_normal((8, 16))) ** 2
    expected = cdist(sources, sources, "sqeuclidean")
    four, sixteen = (np.std(geometry.source_distances(microphones[:n], noisy[:, :n]) - expected) for n in (4, 16))
    assert sixteen < four / 2


@pytest.mark.parametrize("function", ["source_distances", "point_from_distances", "cayley_menger_polynomial"])
@pytest.mark.parametrize("count", [3, 4, 6, 16])
def test_a_flat_array_is_refused_at_any_attitude(function, count):
    for seed in range(5):
        microphones, sources, _ = placed(ring(count), seed)
        with pytest.raises(InputError, match="one plane"):
            getattr(geometry, function)(microphones, cdist(sources, microphones, "sqeuclidean"))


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

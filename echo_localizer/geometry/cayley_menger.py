"""Distance geometry from the paper's section on the Cayley-Menger matrix, in any dimension.

Points are rows. Distances are squared, as in the paper; tolerances are plain lengths.

The paper inverts that matrix, which is singular for more points than a simplex has. So its formulas stand here in
coordinates: the same for a simplex, and least squares for more.
"""

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError


def squared_distances(points: Array, others: Array | None = None) -> Array:
    """Between each of `points` (rows of the result) and each of `others`, or among `points`."""
    return cdist(points, points if others is None else others, "sqeuclidean")


def cayley_menger_matrix(points: Array) -> Array:
    """The squared distances among the points, bordered by ones."""
    matrix = np.ones((len(points) + 1,) * 2)
    matrix[0, 0] = 0
    matrix[1:, 1:] = squared_distances(points)
    return matrix


def cayley_menger_polynomial(microphones: Array, squared_ranges: Array) -> Array:
    """f_D of each row of squared ranges: zero where one point has these distances to the microphones.

    More microphones than a simplex has set further conditions. Then this is the length of all of them, with no sign.
    """
    offsets, dimension = _offsets(microphones), microphones.shape[1]
    conditions, _ = _conditions(offsets, squared_ranges)
    # For a simplex, this is -2 times the determinant of its Cayley-Menger matrix.
    scale = 2 * (-2) ** dimension * len(offsets) * np.linalg.det(offsets.T @ offsets)
    if len(offsets) == dimension + 1:
        return scale * conditions[..., 0]
    return abs(scale) * np.linalg.norm(conditions, axis=-1)


def range_misfit(microphones: Array, ranges: Array) -> Array:
    """How far each row of ranges (not squared) lies from a zero of f_D, as a length, to first order."""
    conditions, by_squares = _conditions(_offsets(microphones), ranges**2)
    gradients = 2 * by_squares * ranges[..., None, :]
    gram = gradients @ np.swapaxes(gradients, -1, -2) + np.finfo(float).eps ** 2 * np.eye(conditions.shape[-1])
    return np.sqrt(np.abs((conditions * np.linalg.solve(gram, conditions[..., None])[..., 0]).sum(-1)))


def bordered_rank(squared: Array, tolerance: float = 1e-6) -> int:
    """The dimension that points with these squared distances span, not counting extents under `tolerance`.

    The paper proves that this is the rank of their Gram matrix, whose eigenvalues are squared lengths.
    """
    centred = squared - squared.mean(0) - squared.mean(1)[:, None] + squared.mean()
    extents = np.abs(np.linalg.eigvalsh(centred / 2))
    rounding = 100 * len(squared) * np.finfo(float).eps * extents.max()
    return int((extents > max(tolerance**2, rounding)).sum())


def point_from_distances(references: Array, squared: Array) -> Array:
    """The point with each row of squared distances to the references, which must span the space."""
    return references.mean(0) + _lifted(_offsets(references), squared)[0]


def source_distances(microphones: Array, squared_ranges: Array) -> Array:
    """Squared distances among sources, from their squared ranges (one source a row). A flat array is refused."""
    points, squares = _lifted(_offsets(microphones), squared_ranges)
    return np.add.outer(squares, squares) - 2 * points @ points.T


def _offsets(points: Array) -> Array:
    """From the points' centre."""
    if bordered_rank(squared_distances(points)) < points.shape[1]:
        raise InputError(
            "the points lie in one plane (in two dimensions, on one line), so distances to them cannot tell "
            "its two sides apart: give points that span the space"
        )
    return points - points.mean(0)


def _lifted(offsets: Array, squared: Array) -> tuple[Array, Array]:
    """A point p and a number s with |offset|^2 - 2 offset . p + s = squared. Where the ranges fit, s is |p|^2."""
    excess = squared - (offsets**2).sum(1)
    squares = excess.mean(-1)
    return (squares[..., None] - excess) @ np.linalg.pinv(offsets).T / 2, squares


def _conditions(offsets: Array, squared: Array) -> tuple[Array, Array]:
    """What is zero where one point has these squared ranges, and its derivatives by them.

    The first is the paper's. Each further microphone adds a linear one.
    """
    count, dimension = offsets.shape
    points, squares = _lifted(offsets, squared)
    spare = np.linalg.svd(np.column_stack([np.ones(count), offsets]))[0][:, dimension + 1 :]
    values = [(squares - (points**2).sum(-1))[..., None], (squared - (offsets**2).sum(1)) @ spare]
    first = (1 / count + points @ np.linalg.pinv(offsets))[..., None, :]
    others = np.broadcast_to(spare.T, (*squared.shape[:-1], *spare.T.shape))
    return np.concatenate(values, -1), np.concatenate([first, others], -2)

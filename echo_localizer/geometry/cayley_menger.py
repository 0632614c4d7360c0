"""Distance geometry from the paper's section on the Cayley-Menger matrix, in any dimension.

Points are rows. Distances are squared, as in the paper; tolerances are plain lengths.
"""

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.arrays import Array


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

    By the Schur complement the paper's determinant is a quadratic form, so many rows cost little.
    """
    matrix = cayley_menger_matrix(microphones)
    bordered = _bordered(squared_ranges)
    return -np.linalg.det(matrix) * np.einsum("...i,...i->...", bordered @ np.linalg.inv(matrix), bordered)


def range_misfit(microphones: Array, ranges: Array) -> Array:
    """How far each row of ranges (not squared) lies from a zero of f_D, as a length, to first order."""
    bordered = _bordered(ranges**2)
    solved = bordered @ np.linalg.inv(cayley_menger_matrix(microphones))
    gradient = 4 * solved[..., 1:] * ranges
    length = np.sqrt(np.einsum("...i,...i->...", gradient, gradient))
    return np.abs(np.einsum("...i,...i->...", solved, bordered)) / np.maximum(length, np.finfo(float).tiny)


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
    centre = references.mean(0)
    offsets = references - centre
    return centre + ((offsets**2).sum(1) - squared) @ np.linalg.pinv(offsets).T / 2


def source_distances(microphones: Array, squared_ranges: Array) -> Array:
    """Squared distances among sources, straight from their squared ranges (one source a row)."""
    bordered = _bordered(squared_ranges)
    return bordered @ np.linalg.solve(cayley_menger_matrix(microphones), bordered.T)


def _bordered(rows: Array) -> Array:
    return np.concatenate([np.ones((*rows.shape[:-1], 1)), rows], axis=-1)

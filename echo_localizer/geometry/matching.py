"""The paper's backtracking search for matching submatrices, with a tolerance."""

from collections.abc import Iterator

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.cayley_menger import bordered_rank


def matching_submatrices(
    detected: Array, known: Array, size: int, tolerance: float | Array = 1e-6, flatness: float = 1e-6
) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Every way in which `size` detected points have the mutual distances of known ones.

    Both matrices hold squared distances. Yields rising indices into `detected`, with all the rows of indices into
    `known` that match them. Distances match within `tolerance`, one length or one for each pair of detected points.
    Detected points that span less than size - 1 dimensions, to within `flatness`, are passed over.
    The search backtracks over the detected points as the paper does, and tries all known points at once.
    """
    count = len(detected)
    lengths, known_lengths = np.sqrt(np.abs(detected)), np.sqrt(np.abs(known))
    np.fill_diagonal(known_lengths, np.inf)  # no known point serves twice
    slack = np.broadcast_to(tolerance, detected.shape)
    agree = {(a, b): np.abs(known_lengths - lengths[a, b]) <= slack[a, b] for b in range(count) for a in range(b)}

    def extend(chosen: tuple[int, ...], partners: Array) -> Iterator[tuple[tuple[int, ...], Array]]:
        if len(chosen) == size:
            yield chosen, partners
            return
        for index in range(chosen[-1] + 1 if chosen else 0, count - size + len(chosen) + 1):
            fits = np.ones((len(partners), len(known)), bool)
            for column, earlier in enumerate(chosen):
                fits &= agree[earlier, index][partners[:, column]]
            rows, added = np.nonzero(fits)
            longer = (*chosen, index)
            if len(rows) and bordered_rank(detected[np.ix_(longer, longer)], flatness) >= len(chosen):
                yield from extend(longer, np.column_stack([partners[rows], added]))

    return extend((), np.zeros((1, 0), int))

"""Steps 2 to 6 of Boutin and Kemper's self-location as they are printed, with a tolerance for each equality."""

import time
from collections.abc import Sequence

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.cayley_menger import (
    bordered_rank,
    cayley_menger_matrix,
    source_distances,
    squared_distances,
)
from echo_localizer.geometry.pose import Pose

# Metres. Of those tried in the office, these are among the ones that give these steps the most right poses.
RANGE_TOLERANCE, DISTANCE_TOLERANCE, FLATNESS = 0.005, 0.15, 1.0
PATIENCE_S = 2.0  # for the match, which then counts as FAIL


def locate(microphones: Array, ranges: Sequence[Array], known: Array) -> Pose | None:
    """None is the paper's FAIL. It also stands for a reflection, which the paper would return as a pose."""
    columns = match_echoes(microphones, ranges)
    if len(columns) < 4:
        return None
    detected = source_distances(microphones, columns)
    detected -= np.add.outer(detected.diagonal(), detected.diagonal()) / 2  # zero only with exact ranges
    match = match_submatrices(detected, squared_distances(known), 4)
    if match is None:
        return None
    own, references = columns[match[0]], known[match[1]]
    b = np.linalg.inv(np.vstack([references.T, np.ones(4)])).T[:3]
    motion = b @ ((references**2).sum(1)[:, None] - own) @ np.linalg.inv(np.vstack([microphones.T, np.ones(4)])) / 2
    left, _, right = np.linalg.svd(motion[:, :3])
    return Pose(left @ right, motion[:, 3]) if np.linalg.det(motion[:, :3]) > 0 else None


def match_echoes(microphones: Array, ranges: Sequence[Array]) -> Array:
    """A 6 x 6 determinant for every tuple. They are taken in batches, so Python's loops are not held against it."""
    inner = cayley_menger_matrix(microphones)
    # The determinant's change for each metre of range error is about this times the squared range.
    slope = 4 * abs(np.linalg.det(inner)) / np.linalg.svd(microphones - microphones.mean(0))[1].mean()
    batch = np.stack(np.meshgrid([1.0], [0.0], [0.0], ranges[2] ** 2, ranges[3] ** 2), -1).reshape(-1, 5)
    matrices = np.zeros((len(batch), 6, 6))
    matrices[:, :5, :5] = inner
    kept = [np.zeros((0, 4))]
    for first in ranges[0] ** 2:
        for second in ranges[1] ** 2:
            batch[:, 1:3] = first, second
            matrices[:, 5, :5] = matrices[:, :5, 5] = batch
            kept.append(batch[np.abs(np.linalg.det(matrices)) <= RANGE_TOLERANCE * slope * first, 1:])
    return np.concatenate(kept)


def match_submatrices(detected: Array, known: Array, size: int) -> tuple[list[int], list[int]] | None:
    """The first match in the paper's order, one pair of indices at a time. Indices count from 0."""
    a, b = np.sqrt(np.abs(detected)).tolist(), np.sqrt(known).tolist()
    m, n = len(a), len(b)
    i, j, k = [0] * (size + 1), [0] * (size + 1), 0
    deadline = time.process_time() + PATIENCE_S
    while k < size:
        if (
            j[k] < n
            and j[k] not in j[:k]
            and all(abs(a[i[k]][i[v]] - b[j[k]][j[v]]) <= DISTANCE_TOLERANCE for v in range(k))
            and bordered_rank(detected[np.ix_(i[: k + 1], i[: k + 1])], FLATNESS) == k
        ):
            i[k + 1], j[k + 1], k = i[k] + 1, 0, k + 1
        elif j[k] < n - 1:
            j[k] += 1
        elif i[k] < m - size + k:
            i[k], j[k] = i[k] + 1, 0
        elif k > 0 and time.process_time() < deadline:
            j[k - 1], k = j[k - 1] + 1, k - 1
        else:
            return None
    return i[:size], j[:size]

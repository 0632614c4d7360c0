"""Near-symmetries of a set of points, in space or in the plane."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.geometry.isometry import fit_isometry
from echo_localizer.geometry.matching import matching_submatrices


@dataclass(frozen=True)
class Symmetry:
    """x -> matrix @ x + shift takes point i to within `misfit` of point partners[i], where that is not -1."""

    matrix: Array
    shift: Array
    partners: tuple[int, ...]
    misfit: float

    @property
    def is_reflection(self) -> bool:
        return bool(np.linalg.det(self.matrix) < 0)


def symmetries(points: ArrayLike, tolerance: float = 1e-6, spare: int = 0) -> list[Symmetry]:
    """The isometries that move some of the points onto others, to within `tolerance`, the closest first.

    All but `spare` points must land on a point.
    The mirror that leaves a flat set where it is does not count, nor does any of a set on one line in space.
    """
    cloud = np.array(points, float)
    if cloud.ndim != 2 or cloud.shape[1] not in (2, 3) or not np.isfinite(cloud).all():
        raise InputError("the points must be rows of finite x, y, z, or of x, y")
    count, dimension = cloud.shape
    if count - spare < dimension:
        return []
    matrices, shifts = _trial_isometries(cloud, tolerance, spare)
    # A trial is fitted to a few points only, so it may miss the others by more than the final fit will.
    gaps, partners = cKDTree(cloud).query(cloud @ matrices.swapaxes(1, 2) + shifts[:, None])
    needed = count - spare
    kept = np.sort(np.argsort(gaps, axis=1)[:, :needed], axis=1)
    gaps, partners = np.take_along_axis(gaps, kept, 1), np.take_along_axis(partners, kept, 1)
    one_to_one = (np.diff(np.sort(partners, axis=1), axis=1) > 0).all(1)
    promising = one_to_one & (gaps.max(1) <= 4 * tolerance) & (partners != kept).any(1)
    trials = np.unique(np.column_stack([kept, partners, np.linalg.det(matrices) > 0])[promising], axis=0)
    kept, partners = trials[:, :needed], trials[:, needed:-1]

    matrices, shifts = fit_isometry(cloud[kept], cloud[partners], 2 * trials[:, -1] - 1)
    misfits = np.linalg.norm(cloud[kept] @ matrices.swapaxes(1, 2) + shifts[:, None] - cloud[partners], axis=2).max(1)
    found = []
    for row in np.argsort(misfits, kind="stable")[: (misfits <= tolerance).sum()]:
        targets = np.full(count, -1)
        targets[kept[row]] = partners[row]
        found.append(Symmetry(matrices[row], shifts[row], tuple(targets.tolist()), float(misfits[row])))
    return found


def _trial_isometries(cloud: Array, tolerance: float, spare: int) -> tuple[Array, Array]:
    """Every rotation and reflection that takes a triangle of anchors (in the plane, a pair) onto points of the set."""
    dimension = cloud.shape[1]
    anchors = cloud[_spread_out(cloud, dimension + spare)]  # of so many, a whole triangle is not spared
    moving, fixed = [np.zeros((0, dimension, dimension))], [np.zeros((0, dimension, dimension))]
    matches = matching_submatrices(squared_distances(anchors), squared_distances(cloud), dimension, 2 * tolerance)
    for chosen, partners in matches:
        moving.append(np.broadcast_to(anchors[list(chosen)], (len(partners), dimension, dimension)))
        fixed.append(cloud[partners])
    handedness = np.repeat([1, -1], sum(map(len, fixed)))
    return fit_isometry(np.concatenate(moving * 2), np.concatenate(fixed * 2), handedness)


def _spread_out(cloud: Array, count: int) -> list[int]:
    """Indices of points far from each other and from the lines through each other, which fix an isometry well."""
    chosen = [int(np.linalg.norm(cloud - cloud.mean(0), axis=1).argmax())]
    room = np.linalg.norm(cloud - cloud[chosen[0]], axis=1)
    while len(chosen) < count:
        room[chosen] = -1
        added = int(room.argmax())
        offsets = cloud - cloud[added]
        lines = offsets[chosen] / np.maximum(np.linalg.norm(offsets[chosen], axis=1, keepdims=True), 1e-12)
        room = np.minimum(room, np.sqrt(np.abs((offsets**2).sum(1)[:, None] - (offsets @ lines.T) ** 2)).min(1))
        chosen.append(added)
    return chosen

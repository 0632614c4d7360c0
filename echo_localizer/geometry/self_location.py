"""The paper's self-location algorithm, for four microphones in space or three in the plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.cayley_menger import (
    bordered_rank,
    point_from_distances,
    range_misfit,
    source_distances,
    squared_distances,
)
from echo_localizer.geometry.isometry import fit_isometry
from echo_localizer.geometry.matching import matching_submatrices

_Pairing = frozenset[tuple[int, int]]  # each detected source with the known one that it is


class Failure(Enum):
    """The paper's FAIL, by cause."""

    COPLANAR = "the detected sources are too few, or lie in one plane (in two dimensions, on one line)"
    NO_MATCH = "the detected sources match none of the known ones"
    REFLECTION = "the best match is a mirror image: check the order and the handedness of the microphones"
    AMBIGUOUS = "several poses explain the echoes equally well"


@dataclass(frozen=True)
class Location:
    """A point x of the vehicle is at rotation @ x + position. Both are None on a failure."""

    sources: Array  # the list for the next call; as it was, on a failure
    rotation: Array | None = None
    position: Array | None = None
    failure: Failure | None = None
    alternatives: tuple[tuple[Array, Array], ...] = ()  # where ambiguous: each rotation and position


def match_echoes(microphones: ArrayLike, ranges: Sequence[ArrayLike], tolerance: float = 1e-6) -> Array:
    """Step 2: one row of ranges for each detected source, the best fitting first.

    `ranges` holds the distances that each microphone measured, in any order, each right to within `tolerance`.
    """
    points = _spanning_points(microphones, "microphones")
    if not len(points) == len(ranges) == points.shape[1] + 1:
        raise InputError("give four microphones in space or three in the plane, and one list of ranges for each")
    if not 0 < tolerance < np.inf:
        raise InputError(f"the tolerance is {tolerance}: give a length above zero")
    spacings, rows = np.sqrt(squared_distances(points)), np.zeros((1, 0))
    for index, measured in enumerate(ranges):
        own = np.unique(_finite(measured, "ranges"))
        if np.any(own < 0):
            raise InputError("a range is negative: give the distance that the sound travelled")
        # The triangle inequality spares the polynomial nearly all of the cartesian product.
        possible = (np.abs(rows[:, None] - own[:, None]) <= spacings[index, :index] + 2 * tolerance).all(2)
        earlier, added = np.nonzero(possible)
        rows = np.column_stack([rows[earlier], own[added]])
    misfit = range_misfit(points, rows)
    order = np.argsort(misfit, kind="stable")
    return rows[order[misfit[order] <= tolerance * np.sqrt(len(points))]]


def locate(
    microphones: ArrayLike, ranges: Sequence[ArrayLike], sources: ArrayLike | None = None, tolerance: float = 1e-6
) -> Location:
    """The vehicle's pose in the frame of the known `sources`, and their list with the new ones added.

    With no sources, the vehicle's frame becomes that of the list. The paper trusts the first match; this takes
    the one that explains the most sources, and fails if there are several or if it is a reflection.
    """
    rows = match_echoes(microphones, ranges, tolerance)
    rows = rows[~np.tril(rows.T[:, :, None] == rows.T[:, None], -1).any(2).all(0)]  # ghosts have no echo of their own
    array = np.array(microphones, float)
    dimension = array.shape[1]
    known = np.zeros((0, dimension))
    if sources is not None and _finite(sources, "sources").size:
        known = _spanning_points(sources, "sources")
        if known.shape[1] != dimension:
            raise InputError(f"the sources need {dimension} coordinates each, as the microphones have")

    # A small array magnifies range errors across the line of sight. This bounds how far they move a source.
    blur = tolerance * rows.max(initial=0) * np.sqrt(len(array)) / np.linalg.svd(array - array.mean(0))[1].min()
    detected = point_from_distances(array, rows**2)
    distinct = ~np.tril(squared_distances(detected) <= blur**2, -1).any(1)
    rows, detected = rows[distinct], detected[distinct]

    distances = source_distances(array, rows**2)  # step 3
    distances -= np.add.outer(distances.diagonal(), distances.diagonal()) / 2  # zero only with exact ranges
    if len(rows) <= dimension or bordered_rank(distances, blur) < dimension:  # step 4
        return Location(known, failure=Failure.COPLANAR)
    if not len(known):
        return Location(detected, np.eye(dimension), np.zeros(dimension))

    proper, mirrored = _pairings(distances, detected, known, blur)  # step 5
    most = max(map(len, proper + mirrored), default=0)
    poses = [_pose(array, rows, known, pairing) for pairing in proper if len(pairing) == most]  # step 6
    if not poses:
        return Location(known, failure=Failure.REFLECTION if mirrored else Failure.NO_MATCH)
    if len(poses) > 1:
        return Location(known, failure=Failure.AMBIGUOUS, alternatives=tuple(poses))

    rotation, position = poses[0]
    placed = detected @ rotation.T + position  # step 7
    new = squared_distances(placed, known).min(1) > (2 * blur) ** 2
    return Location(np.vstack([known, placed[new]]), rotation, position)


def _pairings(distances: Array, detected: Array, known: Array, blur: float) -> tuple[list[_Pairing], list[_Pairing]]:
    """Each match of a simplex, widened to all the sources that it explains: by rotations, and by reflections."""
    size, reach = detected.shape[1] + 1, 2 * blur  # the known sources were measured too
    proper: list[_Pairing] = []
    mirrored: list[_Pairing] = []
    for chosen, partners in matching_submatrices(distances, squared_distances(known), size, reach, blur):
        for partner in partners:
            simplex, twin = detected[list(chosen)], known[partner]
            handedness = 1 if np.linalg.det((simplex[1:] - simplex[0]) @ (twin[1:] - twin[0]).T) > 0 else -1
            found = proper if handedness > 0 else mirrored
            pairing = frozenset(zip(chosen, partner.tolist(), strict=True))
            if not any(pairing <= other for other in found):
                found.append(_widen(pairing, detected, known, handedness, reach))
    return list(dict.fromkeys(proper)), mirrored


def _widen(pairing: _Pairing, detected: Array, known: Array, handedness: int, reach: float) -> _Pairing:
    """Add the pairs that the fitted motion brings together, until there are no more."""
    while True:
        own, theirs = np.array(sorted(pairing)).T
        matrix, shift = fit_isometry(detected[own], known[theirs], handedness)
        gaps = squared_distances(detected @ matrix.T + shift, known)
        nearest = (gaps == gaps.min(0)) & (gaps == gaps.min(1, keepdims=True))
        wider = frozenset((a, b) for a, b in np.argwhere(nearest & (gaps <= reach**2)).tolist())
        if len(wider) <= len(pairing):
            return pairing
        pairing = wider


def _pose(microphones: Array, rows: Array, known: Array, pairing: _Pairing) -> tuple[Array, Array]:
    """Place each microphone by its ranges to the matched sources, then the vehicle by its microphones."""
    own, theirs = np.array(sorted(pairing)).T
    return fit_isometry(microphones, point_from_distances(known[theirs], rows[own].T ** 2), 1)


def _spanning_points(values: ArrayLike, name: str) -> Array:
    points = _finite(values, name)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"the {name} must be rows of x, y, z, or of x, y")
    if len(points) <= points.shape[1] or bordered_rank(squared_distances(points)) < points.shape[1]:
        raise InputError(f"the {name} must span the space: four off one plane, or in two dimensions three off one line")
    return points


def _finite(values: ArrayLike, name: str) -> Array:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {name} must be numbers, in rows of equal length") from error
    if not np.isfinite(numbers).all():
        raise InputError(f"the {name} must be finite numbers")
    return numbers

"""Whether a map is so symmetric that two poses in the room sound alike.

Unlike geometry.symmetries, this allows for sources known far better in range than in direction, and for a map that
holds images of higher order on one side only.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.aliases import Array
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.geometry.matching import matching_submatrices
from echo_localizer.geometry.pose import fit_rigid

_BLUR_M = 0.01  # images nearer to symmetry than a few times this overlap in the echogram
_GATE = 12.0
_MISS = 0.02  # radians
_NO_TURN = 2.9  # the trace of a turn by 18 degrees


def turns_into_itself(offsets: Array, covariances: Array, is_first_order: Array) -> Iterator[Array]:
    """Turns about the loudspeaker, from which `offsets` are taken, that put every wall's image on a source."""
    rows = np.flatnonzero(is_first_order)
    if len(rows) < 4:
        return
    images, variances = offsets[rows], np.trace(covariances, axis1=1, axis2=2) + _BLUR_M**2
    for rotation in _trial_turns(offsets, rows, variances):
        partners = cdist(images @ rotation.T, offsets).argmin(1)
        weights = 1 / (variances[rows] + variances[partners])
        rotation, shift = fit_rigid(images, offsets[partners], weights)
        gaps = images @ rotation.T + shift - offsets[partners]
        spread = rotation @ covariances[rows] @ rotation.T + covariances[partners] + _BLUR_M**2 * np.eye(3)
        chi2 = np.einsum("si,sij,sj->s", gaps, np.linalg.inv(spread), gaps)
        # Vague sources may take any neighbour for a partner, and the fit then comes back to no turn at all.
        if (chi2 < _GATE).all() and rotation.trace() < _NO_TURN:
            yield rotation


def is_refuted(turn: Array, offsets: Array, is_clear: Array, visited: Array) -> bool:
    """Whether clear sources turn to places that are as near to the robot's way, and where nothing has been heard."""
    clear, turned = offsets[is_clear], offsets[is_clear] @ turn.T
    is_missing = cdist(turned, offsets).min(1) > _MISS * np.linalg.norm(clear, axis=1) + 3 * _BLUR_M
    is_as_near = cdist(turned, visited).mean(1) < cdist(clear, visited).mean(1)
    return bool((is_missing & is_as_near).sum() > 1)


def _trial_turns(offsets: Array, rows: Array, variances: Array) -> Array:
    """Those that take the loudspeaker to itself, and two images that span a wide triangle with it onto sources."""
    areas = np.linalg.norm(np.cross(offsets[rows, None], offsets[rows]), axis=2)
    pair = rows[list(np.unravel_index(areas.argmax(), areas.shape))]
    triangle, slack = np.vstack([np.zeros(3), offsets[pair]]), 4 * np.sqrt(variances[pair].sum())
    reach = np.linalg.norm(offsets, axis=1)
    near = offsets[reach < reach[pair].max() + slack]
    matches = matching_submatrices(squared_distances(triangle), squared_distances(near), 3, slack)
    targets = np.concatenate([np.zeros((0, 3, 3)), *(near[partners] for _, partners in matches)])
    targets = targets[~targets[:, 0].any(1)]
    rotations = fit_rigid(np.broadcast_to(triangle, targets.shape), targets)[0]
    return rotations[np.trace(rotations, axis1=1, axis2=2) < _NO_TURN]

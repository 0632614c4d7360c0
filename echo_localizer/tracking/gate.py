"""The one gate: the chance that a pose is wrong must be under RISK, as in satellite navigation."""

import math

import numpy as np
from scipy.special import gammaincc

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import ALERT_LIMIT, MAP_MARGIN, RISK, SURPRISE, TAILS, THIN_TAILS
from echo_localizer.evidence.state import POSE
from echo_localizer.tracking.fit import Fit
from echo_localizer.tracking.hypotheses import Hypotheses
from echo_localizer.tracking.transitions import Track


def is_settled(hypotheses: Hypotheses) -> bool:
    """Whether one explanation has won, and it is a fit of this burst to the map as it is. Then it may be mapped."""
    return risk_of_rivals(hypotheses) < RISK


def is_safe(hypotheses: Hypotheses, of_map: Array, margin: float = 1.0) -> bool:
    """Whether its pose may also be published. `of_map` is the covariance that the map's own doubt adds.

    A `margin` on its doubts is a second test, and is not compounded with the allowance for heavy tails.
    """
    track, left = hypotheses.tracks[0], RISK - risk_of_rivals(hypotheses)
    if track.fit is None or THIN_TAILS * _risk_of_pose(track, track.fit, of_map, 1.0) >= left:
        return False
    return margin == 1 or _risk_of_pose(track, track.fit, of_map, margin) < left


def _risk_of_pose(track: Track, fit: Fit, of_map: Array, margin: float) -> float:
    """Any one source may be another than it is taken for, with its stack. So the pose must hold without them too."""
    covariance = track.belief.covariance
    covariances = np.concatenate([covariance[None], fit.without_each_stack(covariance, track.ground)])
    # The errors that last have Student's tails, which the gate must allow for.
    lasting = margin * TAILS / (TAILS - 2) * track.lasting_error + max(margin**2, MAP_MARGIN) * of_map[:3, :3]
    places = margin**2 * covariances[:, :3, :3] + lasting
    covariances = covariances[:, POSE, POSE] + of_map
    covariances[:, :3, :3] = places
    whole, *without = risk_of_error(covariances)
    return float(whole + SURPRISE * max(without, default=0))


def risk_of_rivals(hypotheses: Hypotheses) -> float:
    if not hypotheses.tracks or hypotheses.tracks[0].fit is None:
        return 1.0
    return -math.expm1(hypotheses.tracks[0].weight) + math.exp(min(hypotheses.missed, 0))


def risk_of_error(covariances: Array) -> Array:
    """For each covariance of a pose, the chance of being past the alert limit (Satterthwaite's approximation)."""
    blocks = np.stack([covariances[:, :3, :3], covariances[:, 3:, 3:]], 1)
    total, squares = np.einsum("nkii->nk", blocks), (blocks**2).sum((2, 3))
    return gammaincc(total**2 / squares / 2, np.square(ALERT_LIMIT) * total / squares / 2).sum(1)

"""The one gate: the chance that a pose is wrong must be under RISK, as in satellite navigation."""

import math

import numpy as np
from scipy.special import gammaincc

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import ALERT_LIMIT, ECHO_MARGIN, MAP_MARGIN, RISK, SURPRISE, TAILS
from echo_localizer.evidence.state import POSE
from echo_localizer.tracking.hypotheses import Hypotheses


def is_settled(hypotheses: Hypotheses) -> bool:
    """Whether one explanation has won, and it is a fit of this burst to the map as it is. Then it may be mapped."""
    return risk_of_rivals(hypotheses) < RISK


def is_safe(hypotheses: Hypotheses, of_map: Array, margin: float = 1.0) -> bool:
    """Whether its pose may also be published. `of_map` is the covariance that the map's own doubt adds.

    Any one source may be another than it is taken for, and its images in the floor and the ceiling with it. So the
    pose must hold without them too.
    """
    track = hypotheses.tracks[0]
    if track.fit is None:
        return False
    covariance = track.belief.covariance
    covariances = np.concatenate([covariance[None], track.fit.without_each_stack(covariance, track.ground)])
    # A track can slide by many times its doubt within a few bursts, unless the wheels bear its steps out.
    of_echoes = 1.0 if track.by_odometry else ECHO_MARGIN
    # The errors that last have Student's tails, which the gate must allow for.
    lasting = max(margin, of_echoes) * TAILS / (TAILS - 2) * track.lasting_error
    places = max(margin**2, of_echoes) * covariances[:, :3, :3] + lasting
    places += max(margin**2, MAP_MARGIN) * of_map[:3, :3]
    covariances = covariances[:, POSE, POSE] + of_map
    covariances[:, :3, :3] = places
    whole, *without = risk_of_error(covariances)
    return bool(risk_of_rivals(hypotheses) + whole + SURPRISE * max(without, default=0) < RISK)


def risk_of_rivals(hypotheses: Hypotheses) -> float:
    if not hypotheses.tracks or hypotheses.tracks[0].fit is None:
        return 1.0
    return -math.expm1(hypotheses.tracks[0].weight) + math.exp(min(hypotheses.missed, 0))


def risk_of_error(covariances: Array) -> Array:
    """For each covariance of a pose, the chance of being past the alert limit (Satterthwaite's approximation)."""
    blocks = np.stack([covariances[:, :3, :3], covariances[:, 3:, 3:]], 1)
    total, squares = np.einsum("nkii->nk", blocks), (blocks**2).sum((2, 3))
    return gammaincc(total**2 / squares / 2, np.square(ALERT_LIMIT) * total / squares / 2).sum(1)

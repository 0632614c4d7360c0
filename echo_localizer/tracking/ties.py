"""What a burst's own echoes say of its pose, with no help from odometry, earlier bursts or the beat."""

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.arrays import Array
from echo_localizer.evidence.constants import AIR_ERROR, LASTING, NEAREST, RISK, SPEAKER_DISTANCE, SPEED, SWAY_S
from echo_localizer.evidence.likelihood import evidence
from echo_localizer.evidence.state import POSE, VELOCITY
from echo_localizer.tracking.fit import Fit
from echo_localizer.tracking.floor import Floor
from echo_localizer.tracking.gate import risk_of_error

# What is known of a state in any case: standard deviations, in the order of its places.
_UNAIDED = np.repeat([SPEAKER_DISTANCE, SPEED, SPEAKER_DISTANCE, AIR_ERROR[1]], [6, 6, 1, 1])


def is_tied(fit: Fit, ground: Floor | None, risk: float, is_chosen: Array | None = None) -> bool:
    """Whether the sources, or the chosen ones, place the array to within the alert limit."""
    information = fit.information if is_chosen is None else fit.information_from(is_chosen)
    return bool(risk_of_error(_covariance(fit, ground, information)[None, POSE, POSE])[0] < risk)


def is_recognized(fit: Fit, ground: Floor | None, risk: float, is_proven: Array) -> bool:
    """Whether a map's proven sources tie a burst to it, as they must for a robot that comes back.

    The loudest often stand one above the other. They fit anywhere on a circle, where chance adds a few more.
    """
    positions, up = fit.landmarks.positions, ground.up if ground else fit.state.pose.rotation[:, 2]
    worth = np.maximum(evidence(fit.landmarks.chances, fit.ratios), 0) * is_proven
    level = positions - np.outer(positions @ up, up)
    beside_any_stack = ((cdist(level, level) > 2 * NEAREST) @ worth).min()
    return beside_any_stack > -np.log(RISK) and is_tied(fit, ground, risk, is_proven)


def lasting_error(fit: Fit, ground: Floor | None, is_proven: Array, is_loaded: Array) -> Array:
    """The covariance that no track averages away from its position, as a path errs alike from burst to burst.

    It is small among sources on all sides, and large where all sound comes through one doorway.
    """
    gain = _covariance(fit, ground, fit.information_from(is_proven)[POSE, POSE])[:3]
    return LASTING * gain @ fit.lasting_pull(is_proven, is_loaded)[POSE, POSE] @ gain.T


def _covariance(fit: Fit, ground: Floor | None, information: Array) -> Array:
    """Of the whole state, or of its pose with the rest known."""
    precision = information + np.diag(_UNAIDED[: len(information)] ** -2)
    if ground:
        jacobian = ground.constraint(fit.state.pose)[0]
        precision[POSE, POSE] += jacobian.T @ jacobian
        if len(information) > POSE.stop:
            precision[VELOCITY, VELOCITY] += SWAY_S**2 * jacobian.T @ jacobian
    return np.linalg.inv(precision)

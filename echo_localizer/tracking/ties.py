"""What a burst's own echoes say of its pose, with no help from odometry, earlier bursts or the beat."""

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.arrays import Array
from echo_localizer.evidence.constants import (
    AIR_ERROR,
    BY_CHANCE,
    LASTING,
    NEAREST,
    SPEAKER_DISTANCE,
    SPEED,
    SURPRISE,
    SWAY_S,
)
from echo_localizer.evidence.likelihood import evidence
from echo_localizer.evidence.state import POSE, VELOCITY
from echo_localizer.tracking.fit import Fit
from echo_localizer.tracking.floor import Floor
from echo_localizer.tracking.gate import risk_of_error

# What is known of a state in any case: standard deviations, in the order of its places. Two bursts tell the velocity.
_UNAIDED = np.repeat([SPEAKER_DISTANCE, SPEED / 5, SPEAKER_DISTANCE, AIR_ERROR[1]], [6, 6, 1, 1])


def is_tied(fit: Fit, ground: Floor | None, of_map: Array) -> bool:
    """Whether the sources place it well enough to carry a map on. `of_map` is what the map's own doubt adds."""
    return _risk(_covariance(fit, ground, fit.information)[POSE, POSE] + of_map) < SURPRISE


def is_recognized(fit: Fit, ground: Floor | None, risk: float, is_proven: Array) -> bool:
    """Whether a map's proven sources tie a burst to it, as they must for a robot that comes back.

    The loudest often stand one above the other. They fit anywhere on a circle, where chance adds a few more.
    """
    positions, up = fit.landmarks.positions, ground.up if ground else fit.state.pose.rotation[:, 2]
    worth = np.maximum(evidence(fit.landmarks.chances, fit.ratios), 0) * is_proven
    level = positions - np.outer(positions @ up, up)
    beside_any_stack = ((cdist(level, level) > 2 * NEAREST) @ worth).min()
    if beside_any_stack < BY_CHANCE:
        return False
    return _risk(_covariance(fit, ground, fit.information_from(is_proven))[POSE, POSE]) < risk


def lasting_error(fit: Fit, ground: Floor | None, is_proven: Array, is_loaded: Array) -> Array:
    """The covariance that no track averages away from its position, as a path errs alike from burst to burst.

    It is small among sources on all sides, and large where all sound comes through one doorway.
    """
    gain = _covariance(fit, ground, fit.information_from(is_proven)[POSE, POSE])[:3]
    return LASTING * gain @ fit.lasting_pull(is_proven, is_loaded)[POSE, POSE] @ gain.T


def _risk(covariance: Array) -> float:
    return float(risk_of_error(covariance[None])[0])


def _covariance(fit: Fit, ground: Floor | None, information: Array) -> Array:
    """Of the whole state, or of its pose with the rest known."""
    precision = information + np.diag(_UNAIDED[: len(information)] ** -2)
    if ground:
        jacobian = ground.constraint(fit.state.pose)[0]
        precision[POSE, POSE] += jacobian.T @ jacobian
        if len(information) > POSE.stop:
            precision[VELOCITY, VELOCITY] += SWAY_S**2 * jacobian.T @ jacobian
    return np.linalg.inv(precision)

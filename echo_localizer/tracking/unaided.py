"""What a burst's own echoes say of its pose, with no help from odometry, earlier bursts or the beat."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import (
    AIR_ERROR,
    ANCHOR,
    BY_CHANCE,
    BY_MISTAKE,
    LASTING,
    SPEAKER_DISTANCE,
    SPEED,
    STEADY,
    SURPRISE,
)
from echo_localizer.evidence.likelihood import evidence
from echo_localizer.evidence.state import CLOCK, POSE, VELOCITY
from echo_localizer.tracking.fit import Fit
from echo_localizer.tracking.gate import risk_of_error
from echo_localizer.tracking.ground_plane import GroundPlane

# What is known of a state in any case: standard deviations, in the order of its places. Two bursts tell the velocity.
_UNAIDED = np.repeat([SPEAKER_DISTANCE, SPEED / 5, SPEAKER_DISTANCE, AIR_ERROR[1]], [6, 6, 1, 1])
_UNAIDED_PRECISION = np.diag(_UNAIDED**-2)
# Precisions that leave open only the pose and the clock, and only the pose.
_BUT_THE_CLOCK, _BUT_THE_POSE = (np.diag(np.repeat([0, 1e12, known, 1e12], [6, 6, 1, 1])) for known in (0, 1e12))


class Provenance(NamedTuple):
    """What a map says of each of its sources, beside its place."""

    is_proven: Array
    is_loaded: Array
    inherited: Array  # as in Sources
    bends: Array  # as from RangeModel.bends


def is_tied(fit: Fit, ground: GroundPlane | None, of_map: Array) -> bool:
    """Whether the sources place it well enough to carry a map on. `of_map` is what the map's own doubt adds."""
    return _risk(_covariance(fit, ground, fit.information)[POSE, POSE] + of_map) < SURPRISE


def anchored(fit: Fit, ground: GroundPlane | None) -> Fit:
    """The loudest sources often stand one above the other, and fit anywhere on a circle about them.

    Chance peaks confirm whatever place on it was predicted. So the other sources have a say only if they beat chance.
    """
    worth, is_beside = _beside_the_stack(fit, ground, True)
    return fit if worth > ANCHOR else replace(fit.resting_on(~is_beside), is_anchored=False)


def worth_beside_the_stack(fit: Fit, ground: GroundPlane | None, is_proven: Array) -> float:
    return _beside_the_stack(fit, ground, is_proven)[0]


def is_recognized(fit: Fit, ground: GroundPlane | None, risk: float, is_proven: Array) -> bool:
    """Whether a map's proven sources tie a burst to it, as they must for a robot that comes back."""
    if worth_beside_the_stack(fit, ground, is_proven) < BY_CHANCE:
        return False
    return _risk(_covariance(fit, ground, fit.information_from(is_proven))[POSE, POSE]) < risk


def bursts_worth(fit: Fit, ground: GroundPlane | None, of_beat: float, is_proven: Array, is_loaded: bool) -> float:
    """Of the STEADY that a track must win after a break. What no wrong pose could collect is worth them all."""
    if not is_plainly_tied(fit, ground, of_beat, is_proven):
        return 1.0
    return STEADY * worth_beside_the_stack(fit, ground, is_proven) / (BY_CHANCE if is_loaded else BY_MISTAKE)


def is_plainly_tied(fit: Fit, ground: GroundPlane | None, of_beat: float, is_proven: Array) -> bool:
    """Whether its clear sources alone place it. Within a wide prediction, chance peaks are found for many a pose.

    One echo beside a stack is not enough, however clear: it may be the twin of the source that it is taken for.
    """
    if worth_beside_the_stack(fit, ground, is_proven) < BY_CHANCE:
        return False
    information = fit.information_from(is_proven & (fit.ratios > ANCHOR))
    information[CLOCK, CLOCK] += 1 / of_beat
    return _risk(_covariance(fit, ground, information)[POSE, POSE]) < SURPRISE


def lasting_error(fit: Fit, ground: GroundPlane | None, of_beat: float, provenance: Provenance) -> tuple[Array, float]:
    """The covariance that no track averages away from its position, as a path errs alike from burst to burst.

    It is small among sources on all sides, and large where all sound comes through one doorway. `of_beat` is the
    variance with which the emission is known otherwise: without that, sources to one side hardly tell their distance.
    Also returns the variance that lasts in the emission, as these echoes alone tell it.
    """
    information = fit.information_from(provenance.is_proven) + _BUT_THE_CLOCK
    shifted = fit.pull_of_shifts(provenance.is_proven, provenance.inherited)
    pull = LASTING * fit.lasting_pull(provenance.is_proven, provenance.is_loaded, provenance.bends)
    pull += shifted @ shifted.T
    by_ear = _covariance(fit, ground, information)[CLOCK]
    of_emission = float(by_ear @ pull @ by_ear)
    information[CLOCK, CLOCK] += 1 / of_beat
    pull[CLOCK, CLOCK] += 1 / of_beat
    gain = _covariance(fit, ground, information)[:3]
    return gain @ pull @ gain.T, of_emission


def error_if_standing(fit: Fit, ground: GroundPlane | None, velocity: Array, moves: float) -> Array:
    """The covariance of its attitude, while it is open whether the robot `moves` as it listens or stops for each burst.

    Its place is left out: a steady speed shifts the map's keyframes as much.
    """
    pose_alone = _covariance(fit, ground, fit.information + _BUT_THE_POSE)[POSE, POSE]
    shift = pose_alone @ fit.information[POSE, VELOCITY] @ velocity * np.repeat([0, 1], 3)
    return np.outer(shift, shift) * (1 - moves) / (moves + 1e-9)


def _beside_the_stack(fit: Fit, ground: GroundPlane | None, counts: Array | bool) -> tuple[float, Array]:
    """The evidence that is left without the vertical line of sources that gives most, and which sources give it."""
    is_apart = ~fit.stacks(ground)
    left = is_apart @ (np.maximum(evidence(fit.landmarks.chances, fit.ratios), 0) * counts)
    return float(left.min()), is_apart[left.argmin()]


def _risk(covariance: Array) -> float:
    return float(risk_of_error(covariance[None])[0])


def _covariance(fit: Fit, ground: GroundPlane | None, information: Array) -> Array:
    precision = information + _UNAIDED_PRECISION
    if ground:
        precision += ground.precision(fit.state.pose)
    return np.linalg.inv(precision)

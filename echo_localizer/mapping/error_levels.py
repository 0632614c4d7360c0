"""Learns from the adjustment's residuals how much this room and this rig err."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.harmonics import DEGREES
from echo_localizer.evidence.constants import (
    DELAY_ERRORS,
    PATH_ERROR,
    RIG_ERROR,
    TAILS,
)
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.mapping.sources import Sources


def learn_errors(
    model: RangeModel, sources: Sources, rows: Array, owners: Array, residuals: Array, noise: Array, weights: Array
) -> None:
    """One step of variance component estimation: for the room and the rig, then for each source."""
    counts = np.bincount(rows, weights, len(sources))
    # What the fit took up is missing from the residuals.
    freedom = np.maximum(1 - 1.5 / (counts[rows] + 1e-9), 0)[:, None] * np.ones(noise.shape[1])
    heard = np.bincount(owners, weights / (noise[:, 0] + model.path_error**2)) ** 2
    heard = heard / (np.bincount(owners, weights / (noise[:, 0] + model.path_error**2) ** 2) + 1e-9)
    freedom[:, 0] *= np.maximum(1 - 3.5 / heard[owners], 0.2)
    errors = np.outer(sources["scatter"][rows], model.errors())
    say = weights[:, None] * errors / (noise + errors) * (freedom > 0)
    chi2 = np.minimum(residuals**2 / (noise + errors), 2 * TAILS)
    found, due = (say * chi2).sum(0), (say * freedom).sum(0)
    model.path_error *= np.sqrt((found[0] + TAILS * (PATH_ERROR / model.path_error)) / (due[0] + TAILS))
    model.rig_error *= np.sqrt((found[1:].sum() + TAILS * (RIG_ERROR / model.rig_error)) / (due[1:].sum() + TAILS))
    found, due = (np.bincount(rows, (say * each).sum(1), len(sources)) for each in (chi2, freedom))
    sources["scatter"] = (found * sources["scatter"] + 2 * TAILS) / (due + 2 * TAILS)


def learn_delay_errors(model: RangeModel, root: Array) -> None:
    """How far this rig's lags, positions and mounts are off (MacKay's update). `root` squares to their covariance."""
    rig = model.rig
    kinds = model.delay_kinds()
    found = np.bincount(kinds, ((rig.delays - rig.stated_delays) @ rig.gradient).T.ravel() ** 2)[:3]
    determined = np.bincount(kinds, np.maximum(1 - (root**2).sum(1) / model.delay_priors() ** 2, 0))[:3]
    model.delay_doubts = np.sqrt(
        model.delay_doubts**2 + (root**2).sum(1).reshape(-1, len(DEGREES)).T @ rig.gradient.T**2
    )
    determined[1] = max(determined[1] - (1 if model.learns_lean else 3), 0)  # the turns are held, and not measured
    # Errors of the positions that turn the array cannot be heard. They are taken to be as large as those that can.
    model.turn_error = float(np.sqrt(3 * found[1] / (determined[1] + 1)) / rig.lever / np.sqrt(2))
    model.delay_errors = np.sqrt((found + TAILS * model.usual_delay_errors**2) / (determined + TAILS))
    # Mounts have so many terms that, given rein, they would excuse any misplaced source.
    model.delay_errors[2] = min(model.delay_errors[2], 2 * DELAY_ERRORS[2])


def learn_mounts(model: RangeModel, harmonics: Array, errors: Array, weights: Array) -> None:
    """Beyond four microphones, most delays cannot be mistaken for a source's direction: plain ridge regression."""
    rig = model.rig
    rest = np.diag(rig.live * 1.0) - np.outer(rig.mean, rig.live) - rig.gradient @ rig.gradient.T
    precision = (4 * model.delay_errors[np.minimum(DEGREES, 2)]) ** -2
    weighted = harmonics.T * weights
    pull = weighted @ errors + precision[:, None] * (rig.stated_delays - rig.delays)
    covariance = np.linalg.inv(weighted @ harmonics + np.diag(precision))
    rig.delays += covariance @ pull @ rest
    model.delay_doubts = np.sqrt(np.outer(covariance.diagonal(), np.abs(rest.diagonal())))

"""How much likelier an echogram is with the map's sources where a state puts them, than with none."""

from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.listening import Heard, listen
from echo_localizer.evidence.constants import FADING, TAILS, UNMAPPED_PER_METRE
from echo_localizer.evidence.ranges import Expected, RangeModel, robust_weights
from echo_localizer.evidence.state import State


@dataclass(frozen=True)
class Landmarks:
    """What the map expects to be heard from one place. One row for each source."""

    positions: Array
    detours: Array  # of sound that an edge or a small thing sends on: its way from the loudspeaker to there
    covariances: Array
    chances: Array  # that it exists and is audible from here
    snr: Array  # its usual level when it is
    scatter: Array  # factor on the variances of its ranges

    def __getitem__(self, rows: Array) -> "Landmarks":
        return Landmarks(*(column[rows] for column in vars(self).values()))

    def loudest(self, count: int) -> "Landmarks":
        return self[np.argsort(-self.chances * np.log(self.snr))[:count]]


@dataclass(frozen=True)
class Comparison:
    """Ranges as heard against ranges as expected. One row for each source."""

    residuals: Array  # in the rig's basis
    jacobian: Array
    noise: Array  # variances that diffuse sound causes
    errors: Array  # and that the path and the rig do
    covariance: Array  # of the residuals, if the state is right

    def __getitem__(self, rows: Array) -> "Comparison":
        return Comparison(*[column.take(rows, 0) for column in vars(self).values()])


def expect(model: RangeModel, state: State, positions: Array, detours: Array | float = 0.0) -> Expected:
    points = (positions - state.pose.position) @ state.pose.rotation
    return model.expect(points, state.velocity, state.clock + detours, state.stretch)


def hear(
    model: RangeModel, echogram: Echogram, state: State, doubt: Array, landmarks: Landmarks
) -> tuple[Heard, Comparison]:
    """Listens for every source where it should be. `doubt` is the state's covariance."""
    expected = expect(model, state, landmarks.positions, landmarks.detours)
    by_state = expected.jacobian[:, 0]
    by_source = by_state[:, :3] @ state.pose.rotation.T
    variance = (by_state @ doubt * by_state).sum(1) + np.einsum(
        "si,sij,sj->s", by_source, landmarks.covariances, by_source
    )
    heard = listen(echogram, model.rig, expected.ranges, landmarks.chances * landmarks.snr, np.sqrt(variance))
    return heard, compare(model, state, expected, heard.ranges, heard.snr, landmarks.covariances, landmarks.scatter)


def compare(
    model: RangeModel, state: State, expected: Expected, ranges: Array, snr: Array, covariances: Array, scatter: Array
) -> Comparison:
    noise, by_source = model.noise(snr), expected.jacobian[..., :3] @ state.pose.rotation.T
    covariance = by_source @ covariances @ by_source.swapaxes(1, 2)
    errors = scatter[:, None] * model.errors()
    covariance += (noise + errors)[..., None] * np.eye(noise.shape[1])
    return Comparison((ranges - expected.ranges) @ model.rig.basis, expected.jacobian, noise, errors, covariance)


def log_ratios(model: RangeModel, snr: Array, usual: Array, found: Comparison) -> tuple[Array, Array]:
    """For each source, if it is audible: the log likelihood ratio against its absence, and its ranges' robust weight.

    In its absence the echo is either diffuse sound (Swerling's case 1 against Rayleigh noise, with Laplace's
    approximation for where it peaks), or that of some source which is not this one.
    """
    residuals, noise, covariance, dimensions = found.residuals, found.noise, found.covariance, found.noise.shape[1]
    chi2 = (residuals * np.linalg.solve(covariance, residuals[..., None])[..., 0]).sum(1)
    volume = np.linalg.slogdet(covariance)[1] / 2
    against_diffuse = snr * usual / (1 + usual) - np.log1p(usual) - chi2 / 2 + np.log(noise).sum(1) / 2 - volume

    # Other sources are spread evenly over range and direction.
    range_variance = covariance[:, 0, 0]
    angle_variance = np.exp(2 * (volume - np.log(range_variance) / 2) / (dimensions - 1)) / model.rig.lever**2
    crowding = (
        UNMAPPED_PER_METRE * np.sqrt(2 * np.pi * range_variance) * angle_variance / (1 if model.rig.is_flat else 2)
    )
    against_others = -np.log(crowding) - (TAILS + dimensions) / 2 * np.log1p(chi2 / TAILS)
    against_others -= TAILS / 2 * np.log1p(np.log(snr / usual) ** 2 / (TAILS * FADING**2))
    return -np.logaddexp(-against_diffuse, -against_others), robust_weights(chi2, dimensions)


def evidence(chances: Array, ratios: Array) -> Array:
    """Each source's log likelihood ratio, whether it is audible or not. A silent one counts against the state."""
    return np.log1p(chances * np.expm1(ratios))


def posterior(chances: Array, ratios: Array) -> Array:
    """The chance that each source was heard."""
    return chances * np.exp(ratios - evidence(chances, ratios))

"""The pose that best explains measured ranges to known sources."""

from dataclasses import dataclass, field

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import Heard
from echo_localizer.geometry.pose import Pose
from echo_localizer.slam.model import Expected, RangeModel, robust_weights

_KNOWN = 1e14  # information that holds an unknown where it is
_LOOSE = 1e-2
# The range variances are generous, so that gates lose no true source. This makes the 95 % ellipsoid hold about 97 %.
_CALIBRATION = 0.55


@dataclass(frozen=True)
class State:
    """What is unknown about one burst. A range measures (true range) * (1 + stretch) + clock."""

    pose: Pose  # of the array's centre
    clock: float = 0.0  # metres that sound travels between range 0 and the emission
    stretch: float = 0.0  # the air is not as warm as stated, or as when the map was made
    twist: Array = field(default_factory=lambda: np.zeros(6))  # velocity while listening, in the array's frame


@dataclass(frozen=True)
class Prior:
    """What is known about a burst before it is fitted."""

    clock_is_known: bool
    stretch: float
    stretch_variance: float
    twist: Array
    twist_doubt: Array  # standard deviation of each entry


@dataclass(frozen=True)
class Fit:
    state: State
    covariance: Array  # shift and turn in the array's frame, clock, stretch, twist
    chi2: Array  # of each source, with a degree of freedom for each microphone
    errors: Array  # measured less expected ranges

    @property
    def pose_covariance(self) -> Array:
        """Widened where the ranges fit worse than their variances allow."""
        return _CALIBRATION * max(1, float(np.median(self.chi2)) / self.errors.shape[1]) * self.covariance[:6, :6]

    @property
    def residual(self) -> float:
        """Root mean square of the errors, in metres, with outliers weighted as in the fit."""
        return float(np.sqrt(np.average((self.errors**2).mean(1), weights=robust_weights(self.chi2))))


def expect(model: RangeModel, state: State, positions: Array) -> tuple[Expected, Array]:
    """The model's expectation, and the ranges that would be measured."""
    expected = model.expect((positions - state.pose.position) @ state.pose.rotation)
    return expected, expected.ranges * (1 + state.stretch) + state.clock + expected.by_twist @ state.twist


def fit_pose(
    model: RangeModel,
    state: State,
    prior: Prior,
    heard: Heard,
    positions: Array,
    covariances: Array,
    blur: float = 0.0,
    rounds: int = 2,
) -> Fit:
    """Robust Gauss-Newton from `state`, which may be `blur` metres and half as many radians off."""
    expected, ranges = expect(model, state, positions)
    weights = range_information(model, state, heard, expected, covariances, blur)
    clock = _KNOWN if prior.clock_is_known else _LOOSE
    known = np.array([*[_LOOSE] * 6, clock, 1 / prior.stretch_variance, *1 / (prior.twist_doubt**2 + 1 / _KNOWN)])
    towards_prior = known * np.array([*[0] * 7, prior.stretch - state.stretch, *prior.twist - state.twist])
    columns = expected.by_pose, np.ones_like(ranges)[..., None], expected.ranges[..., None], expected.by_twist
    jacobian = np.concatenate(columns, 2)
    weighted, errors = weights @ jacobian, heard.ranges - ranges
    step = np.zeros(len(known))
    # Ranges are all but linear over a step, so only the robust weights are iterated.
    for _ in range(rounds):
        trust = robust_weights(chi2_of(errors - jacobian @ step, weights))
        trusted = (weighted * trust[:, None, None]).reshape(-1, len(known)).T
        covariance = np.linalg.inv(trusted @ jacobian.reshape(-1, len(known)) + np.diag(known))
        step = covariance @ (trusted @ errors.ravel() + towards_prior)
    errors = errors - jacobian @ step
    state = State(state.pose.stepped(step[:6]), state.clock + step[6], state.stretch + step[7], state.twist + step[8:])
    return Fit(state, covariance, chi2_of(errors, weights), errors)


def range_information(
    model: RangeModel, state: State, heard: Heard, expected: Expected, covariances: Array, blur: float = 0.0
) -> Array:
    """For each source, the inverse covariance of its range errors: the measurement's and the map's together."""
    apart, common = model.variances(heard)
    rays = expected.by_pose[..., :3] @ state.pose.rotation.T
    spread = rays @ covariances @ rays.swapaxes(1, 2) + (common + blur**2)[:, None, None]
    return np.linalg.inv(spread + (apart + (blur * model.rig.lever) ** 2 / 8)[:, None, None] * np.eye(rays.shape[1]))


def chi2_of(errors: Array, information: Array) -> Array:
    return np.einsum("si,sij,sj->s", errors, information, errors)

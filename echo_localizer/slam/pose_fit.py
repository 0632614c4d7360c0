"""The pose that best explains measured ranges to known sources."""

from dataclasses import dataclass

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import Heard
from echo_localizer.geometry.pose import Pose
from echo_localizer.slam.model import Expected, RangeModel, robust_weights

_KNOWN = 1e14  # information that holds an unknown where it is
_LOOSE = 1e-2
_TWIST_ERROR = 0.02  # of the speed


@dataclass(frozen=True)
class State:
    """What is unknown about one burst. A range measures (true range) * (1 + stretch) + clock."""

    pose: Pose  # of the array's centre
    clock: float = 0.0  # metres that sound travels between range 0 and the emission
    stretch: float = 0.0  # the air is not as warm as stated, or as when the map was made


@dataclass(frozen=True)
class Prior:
    """What is known about a burst before it is fitted."""

    clock_is_known: bool
    stretch: float
    stretch_variance: float
    twist: Array
    twist_doubt: float = 0.0  # m/s, and as many rad/s


@dataclass(frozen=True)
class Fit:
    state: State
    covariance: Array  # shift and turn in the array's frame, clock, stretch
    chi2: Array  # of each source, with a degree of freedom for each microphone
    errors: Array  # measured less expected ranges

    @property
    def residual(self) -> float:
        """Root mean square of the errors, in metres, with outliers weighted as in the fit."""
        return float(np.sqrt(np.average((self.errors**2).mean(1), weights=robust_weights(self.chi2))))


def expect(model: RangeModel, state: State, positions: Array, twist: Array) -> tuple[Expected, Array]:
    """The model's expectation, and the ranges that would be measured."""
    expected = model.expect((positions - state.pose.position) @ state.pose.rotation, twist)
    return expected, expected.ranges * (1 + state.stretch) + state.clock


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
    expected, ranges = expect(model, state, positions, prior.twist)
    weights = range_information(model, state, prior, heard, expected, covariances, blur)
    known = np.array([*[_LOOSE] * 6, _KNOWN if prior.clock_is_known else _LOOSE, 1 / prior.stretch_variance])
    jacobian = np.concatenate([expected.by_pose, np.ones_like(ranges)[..., None], expected.ranges[..., None]], 2)
    weighted = weights @ jacobian
    step, errors = np.zeros(8), heard.ranges - ranges
    # Ranges are all but linear over a step, so only the robust weights are iterated.
    for _ in range(rounds):
        trust = (weighted * robust_weights(chi2_of(errors - jacobian @ step, weights))[:, None, None]).reshape(-1, 8)
        information = trust.T @ jacobian.reshape(-1, 8) + np.diag(known)
        pull = trust.T @ errors.ravel()
        pull[7] += known[7] * (prior.stretch - state.stretch)
        covariance = np.linalg.inv(information)
        step = covariance @ pull
    errors = errors - jacobian @ step
    state = State(state.pose.stepped(step[:6]), state.clock + step[6], state.stretch + step[7])
    return Fit(state, covariance, chi2_of(errors, weights), errors)


def pose_covariance(model: RangeModel, fit: Fit, prior: Prior, heard: Heard) -> Array:
    """The fit's, and what carrying the pose back from the echoes' time to the emission's adds."""
    lag = float(model.lag(heard.ranges.mean()))
    doubt = prior.twist_doubt * (1 if model.habit_is_known else 0) + model.moves * _TWIST_ERROR * np.linalg.norm(
        prior.twist
    )
    return fit.covariance[:6, :6] + np.eye(6) * (doubt * lag) ** 2


def range_information(
    model: RangeModel, state: State, prior: Prior, heard: Heard, expected: Expected, covariances: Array, blur: float = 0
) -> Array:
    """For each source, the inverse covariance of its range errors: the measurement's and the map's together."""
    apart, common = model.variances(heard)
    lag = model.lag(expected.ranges[:, 0])
    smear = prior.twist_doubt * (lag - (lag.mean() if len(lag) else 0))
    apart = apart + (smear**2 + blur**2 / 4) * model.rig.lever**2 / 2
    common = common + smear**2 + blur**2
    rays = expected.by_pose[..., :3] @ state.pose.rotation.T
    spread = rays @ covariances @ rays.swapaxes(1, 2) + common[:, None, None]
    return np.linalg.inv(spread + apart[:, None, None] * np.eye(rays.shape[1]))


def chi2_of(errors: Array, information: Array) -> Array:
    return np.einsum("si,sij,sj->s", errors, information, errors)

"""From a rough state to an exact one, with the evidence for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.listening import Heard
from echo_localizer.echoes.sorting import Sound
from echo_localizer.evidence.constants import GHOST_SNR, NEAREST, SOURCE_WORTH
from echo_localizer.evidence.likelihood import (
    Comparison,
    Landmarks,
    compare,
    evidence,
    expect,
    hear,
    log_ratios,
    posterior,
)
from echo_localizer.evidence.ranges import RangeModel, robust_weights
from echo_localizer.evidence.state import CLOCK, POSE, SIZE, STRETCH, VELOCITY, Belief, State
from echo_localizer.tracking.ground_plane import GroundPlane

_MOST_ROUNDS, _SWEEPS = 4, 2
_VAGUE = np.repeat([0.1, 0.1, 10.0, 1e-4], [6, 6, 1, 1])  # what is known of a state in any case, apart from its clock
_RIGID = 1e3  # times the ground's own precision: a drift takes a track much farther than wheels sway
_LINEAR = 0.03  # metres and radians of a step, over which the ranges bend by under a millimetre
_SILENT = 2.5  # coherent power over the floor; nothing fainter is worth the arithmetic


@dataclass(eq=False)
class Fit:
    """One peak of a burst's likelihood, as a Gaussian about `state`. It holds no prior."""

    state: State
    information: Array
    gradient: Array
    log_likelihood: float  # at `state`, against diffuse sound and unknown sources
    landmarks: Landmarks
    heard: Heard
    comparison: Comparison
    ratios: Array  # each source's, as from log_ratios
    rows: Array  # of the sources that the information is from,
    weights: Array  # and the precision of each one's ranges
    is_anchored: bool = True  # as in unaided.anchored
    clear: tuple[float, float] | None = None  # as from count_clear, once the sound is sorted
    shifted: float | None = None  # as from moved_speaker.heard_shifted, once that was asked

    @cached_property
    def presence(self) -> Array:
        """The chance that each source was heard."""
        return posterior(self.landmarks.chances, self.ratios)

    @property
    def unexplained(self) -> float:
        """The evidence in the clear detections that it leaves unexplained, less that in the others, once counted."""
        return SOURCE_WORTH * (self.clear[1] - self.clear[0]) if self.clear else -np.inf

    @property
    def silence(self) -> float:
        """The part of the log likelihood that speaks against it."""
        return float(np.minimum(evidence(self.landmarks.chances, self.ratios), 0).sum())

    @property
    def residual(self) -> float:
        """The root mean square of the heard sources' range errors."""
        residuals, microphones = self.comparison.residuals[self.presence > 0.5], self.heard.ranges.shape[1]
        return float(np.sqrt((residuals[:, 0] ** 2 + (residuals[:, 1:] ** 2).sum(1) / microphones).mean()))

    def levels(self, echogram: Echogram) -> Array:
        """The log of each source's power at a metre."""
        ranges = self.heard.ranges[:, 0]
        return np.log(self.heard.snr * echogram.floor_at(ranges) * (ranges - self.state.clock) ** 2 + 1e-30)

    def emission(self) -> tuple[float, float]:
        """The mean and the variance of the clock, from these echoes alone."""
        with_clock = self._with_clock(None)
        return self.state.clock + float(with_clock @ self.gradient), float(with_clock[CLOCK])

    def valley(self, ground: GroundPlane | None) -> Array:
        """The step that a later emission, by a metre, takes the state along. Sources to one side hardly notice it.

        It keeps to the ground. Else a lift towards the sources overhead would pass for a drift of the beat.
        """
        step = self._with_clock(ground)
        step[VELOCITY] = step[STRETCH] = 0
        return step / step[CLOCK]

    def _with_clock(self, ground: GroundPlane | None) -> Array:
        """The covariance of the state with its clock, from these echoes and the ground alone."""
        precision = self.information + np.diag(_VAGUE**-2)
        if ground:
            precision += _RIGID * ground.precision(self.state.pose)
        return np.linalg.inv(precision)[CLOCK]

    def resting_on(self, is_chosen: Array) -> "Fit":
        """With no say for the other sources."""
        rows, weights = self.rows[is_chosen[self.rows]], self.weights[is_chosen[self.rows]]
        found = self.comparison[rows]
        information, gradient = _normal_equations(found.jacobian, weights, found.residuals)
        return replace(self, information=information, gradient=gradient, rows=rows, weights=weights)

    def information_from(self, is_chosen: Array) -> Array:
        """That of some of the sources alone."""
        is_used = is_chosen[self.rows]
        jacobian = self.comparison.jacobian[self.rows[is_used]]
        return (self.weights[is_used] @ jacobian).reshape(-1, SIZE).T @ jacobian.reshape(-1, SIZE)

    def lasting_pull(self, is_chosen: Array, is_loaded: Array, bends: Array) -> Array:
        """The covariance of the gradient that these sources' own errors cause, without the diffuse sound's.

        A loaded source's place counts in the doubt about the map's frame instead. `bends` are further variances.
        """
        rows, weights = self.rows[is_chosen[self.rows]], self.weights[is_chosen[self.rows]]
        found, identity = self.comparison[rows], np.eye(weights.shape[1])
        with_place = found.covariance - found.noise[..., None] * identity
        errors = np.where(is_loaded[rows, None, None], found.errors[..., None] * identity, with_place)
        errors += bends[rows, :, None] * identity
        return _normal_equations(found.jacobian, weights @ errors @ weights, found.residuals)[0]

    def pull_of_shifts(self, is_chosen: Array, shifts: Array) -> Array:
        """The gradient that these sources cause if each is off by the columns of its `shifts`, in the map's frame."""
        rows, weights = self.rows[is_chosen[self.rows]], self.weights[is_chosen[self.rows]]
        jacobian = self.comparison.jacobian[rows]
        moves = jacobian[..., :3] @ self.state.pose.rotation.T @ shifts[rows]
        return (jacobian.swapaxes(1, 2) @ weights @ moves).sum(0)

    def stacks(self, ground: GroundPlane | None) -> Array:
        """For each source, a row that says which others stand above or below it, itself included."""
        up = ground.up if ground else self.state.pose.rotation[:, 2]
        level = self.landmarks.positions - np.outer(self.landmarks.positions @ up, up)
        is_near = cdist(level, level) < 2 * NEAREST
        # A stack stands where its best-heard source does. About a ghost between two, it would take in both.
        heads = np.where(is_near, self.ratios, -np.inf).argmax(1)
        heads = heads[heads]
        return is_near[heads] | (heads[:, None] == heads)

    def without_each_stack(self, covariance: Array, ground: GroundPlane | None) -> Array:
        """A posterior's covariance, with each source left out in turn, and with it those above and below it."""
        jacobian, stacks = self.comparison.jacobian[self.rows], self.stacks(ground)[self.rows][:, self.rows]
        stacks = stacks[list({row.tobytes(): number for number, row in enumerate(stacks)}.values())]
        shares = (jacobian.swapaxes(1, 2) @ self.weights @ jacobian).reshape(-1, SIZE**2)
        return np.linalg.inv(np.linalg.inv(covariance) - (stacks @ shares).reshape(-1, SIZE, SIZE))

    def given(self, priors: Sequence[Belief]) -> "Posteriors":
        aways, precisions = (
            np.array([self.state.step_to(prior.state) for prior in priors]),
            np.array([prior.precision for prior in priors]),
        )
        covariances = np.linalg.inv(self.information + precisions)
        steps = (covariances @ (self.gradient[:, None] + precisions @ aways[..., None]))[..., 0]
        surprises = np.einsum("pi,pij,pj->p", steps - aways, precisions, steps - aways)
        occam = np.linalg.slogdet(covariances @ precisions)[1] / 2
        # The Gaussian holds near its state only: it must not promise much more far away.
        gains = np.minimum(steps @ self.gradient - (steps @ self.information * steps).sum(1) / 2, SIZE / 2)
        return Posteriors(
            self.state, steps, covariances, self.log_likelihood + gains - surprises / 2 + occam, surprises
        )


@dataclass(frozen=True)
class Posteriors:
    """Of one fit. A row for each prior."""

    origin: State
    steps: Array
    covariances: Array
    likelihoods: Array  # the log of the likelihood's mean over the prior
    surprises: Array  # the prior's chi-squared

    def belief(self, row: int) -> Belief:
        return Belief(self.origin.stepped(self.steps[row]), (self.covariances[row] + self.covariances[row].T) / 2)


def fit_ranges(
    model: RangeModel, prior: Belief, ranges: Array, snr: Array, landmarks: Landmarks, rounds: int = 2
) -> Belief:
    """Robust least squares on ranges whose sources are known."""
    precision, state, covariance = prior.precision, prior.state, prior.covariance
    step = np.full(SIZE, np.inf)  # the last one
    for done in range(rounds):
        if np.abs(step[POSE]).max() > _LINEAR:
            expected = expect(model, state, landmarks.positions, landmarks.detours)
            found = compare(model, state, expected, ranges, snr, landmarks.covariances, landmarks.scatter)
            residuals, inverse = found.residuals, np.linalg.inv(found.covariance)
        else:
            residuals = residuals - found.jacobian @ step
        weights = inverse
        if done:
            chi2 = np.einsum("si,sij,sj->s", residuals, inverse, residuals)
            weights = inverse * robust_weights(chi2, inverse.shape[1])[:, None, None]
        information, gradient = _normal_equations(found.jacobian, weights, residuals)
        covariance = np.linalg.inv(information + precision)
        step = covariance @ (gradient + precision @ state.step_to(prior.state))
        state = state.stepped(step)
    return Belief(state, covariance)


def fit_echogram(model: RangeModel, echogram: Echogram, prior: Belief, start: Belief, landmarks: Landmarks) -> Fit:
    """Listens for all sources, moves the state to those that are likely heard, and listens again until it rests."""
    precision, belief = prior.precision, start
    for _ in range(_MOST_ROUNDS):
        state = belief.state
        heard, found = hear(model, echogram, state, belief.covariance, landmarks)
        rows = np.flatnonzero(heard.snr > _SILENT)
        pull, loud = precision @ state.step_to(prior.state), found[rows]
        weights = _propagate(model, heard.snr[rows], loud, landmarks[rows], belief.covariance, precision, pull)
        information, gradient = _normal_equations(loud.jacobian, weights, loud.residuals)
        covariance = np.linalg.inv(information + precision)
        step = covariance @ (gradient + pull)
        belief = Belief(state.stepped(step), covariance)
        moved = np.abs(found.jacobian @ step).mean(0)
        if moved[0] < model.pulse.width / 5 and moved[1:].max() * model.pulse.carrier < 0.3:
            break
    found = replace(found, residuals=found.residuals - found.jacobian @ step)
    ratios = -np.log1p(landmarks.snr)
    ratios[rows] = log_ratios(model, heard.snr[rows], landmarks.snr[rows], found[rows])[0]
    return Fit(
        state=belief.state,
        information=information,
        gradient=gradient - information @ step,
        log_likelihood=float(evidence(landmarks.chances, ratios).sum()),
        landmarks=landmarks,
        heard=heard,
        comparison=found,
        ratios=ratios,
        rows=rows,
        weights=weights,
    )


def count_clear(fit: Fit | None, sound: Sound) -> tuple[float, float]:
    """How many clear detections a fit explains, and how many it does not. One that is barely clear counts in part."""
    found, pulse, rig = sound.detections, sound.echogram.pulse, sound.rig
    known = found.ranges[:0]
    if fit:
        is_heard = fit.presence > 0.5
        known = fit.heard.ranges[is_heard] - fit.comparison.residuals[is_heard, 1:] @ rig.gradient.T
    gaps = (found.ranges[:, None] - known) @ rig.basis
    phases = np.linalg.norm(gaps[..., 1:], axis=2) * pulse.carrier / rig.count**0.5
    is_explained = ((np.abs(gaps[..., 0]) < 2 * pulse.width) & (phases < 1)).any(1)
    counts = np.clip((found.snr - GHOST_SNR) / SOURCE_WORTH, 0, 1)
    return float(counts @ is_explained), float(counts @ ~is_explained)


def _propagate(
    model: RangeModel,
    snr: Array,
    found: Comparison,
    landmarks: Landmarks,
    covariance: Array,
    precision: Array,
    pull: Array,
) -> Array:
    """The weights of sources that may or may not have been heard, by expectation propagation.

    Each is judged by what the others say of the state, and one that is in doubt narrows the state by little. Else
    chance peaks of diffuse sound would vouch for themselves, and pin down what the real sources leave open.
    """
    jacobian, identity = found.jacobian, np.eye(found.residuals.shape[1])
    residuals, doubt = found.residuals, jacobian @ covariance @ jacobian.swapaxes(1, 2)
    for remaining in reversed(range(_SWEEPS)):
        ratios, robust = log_ratios(
            model, snr, landmarks.snr, replace(found, residuals=residuals, covariance=found.covariance + doubt)
        )
        presence = posterior(landmarks.chances, ratios)[:, None, None]
        weights = presence * np.linalg.inv(found.covariance / robust[:, None, None] + (1 - presence) * doubt)
        if remaining:
            information, gradient = _normal_equations(jacobian, weights, found.residuals)
            covariance = np.linalg.inv(information + precision)
            doubt = jacobian @ covariance @ jacobian.swapaxes(1, 2)
            left = found.residuals - jacobian @ (covariance @ (gradient + pull))
            solved = np.linalg.solve(identity - doubt @ weights, np.dstack([doubt, left]))
            doubt, residuals = solved[..., :-1], solved[..., -1]
    return weights


def _normal_equations(jacobian: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
    weighted = (weights @ jacobian).reshape(-1, SIZE).T
    return weighted @ jacobian.reshape(-1, SIZE), weighted @ residuals.ravel()

"""Which sorted source is which mapped one, where the state is roughly known.

The pairs must be jointly compatible (Neira and Tardós, 2001): each one that is taken narrows the gates of the rest.
"""

from functools import cache

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import Echogram, phasors, power_of
from echo_localizer.echoes.sorting import Detections, coherent_snr, focused
from echo_localizer.evidence.constants import UNMAPPED_PER_METRE
from echo_localizer.evidence.likelihood import Landmarks, expect
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.evidence.state import CLOCK, SIZE, STRETCH, VELOCITY, Belief

_GATE = 16.0  # chi-squared of three degrees of freedom, at 99.9 %
_MOST_PAIRS, _SEEDS, _DEPTH = 32, 5, 3
_REACH, _MOST_CELLS = 2.5, 6000  # standard deviations that are sought over, and the budget for a source
_VAGUEST = 0.35  # radians; a flat array hardly tells the height of a source near its plane
_NEXT, _LAST = np.array([[1, 2, 0], [2, 0, 1]])


def associate(
    model: RangeModel, detections: Detections, belief: Belief, landmarks: Landmarks
) -> tuple[Array, Array, float]:
    """Rows of the detections, their rows of the landmarks, and the log likelihood ratio of that against chance."""
    own, rows, residuals, jacobian, noise, merit = _pairs(model, detections, belief, landmarks)
    if not len(own):
        return own, rows, 0.0
    across = jacobian.swapaxes(1, 2)

    def weigh(step: Array, covariance: Array) -> tuple[Array, Array]:
        """For each guess (rows) and pair: the log ratio, and the innovation."""
        innovations = residuals - np.einsum("pij,gj->gpi", jacobian, step)
        inverse, determinant = _inverse(jacobian @ covariance[:, None] @ across + noise)
        chi2 = np.einsum("gpi,gpij,gpj->gp", innovations, inverse, innovations)
        return merit - np.abs(chi2) / 2 - np.log(determinant) / 2, innovations

    ratios, innovations = weigh(np.zeros((1, SIZE)), belief.covariance[None])
    chosen = np.argsort(-ratios[0])[:_SEEDS]
    guesses = np.arange(len(chosen))
    ratios, innovations = (np.repeat(each, len(chosen), 0) for each in (ratios, innovations))
    step, covariance = np.zeros((len(chosen), SIZE)), np.repeat(belief.covariance[None], len(chosen), 0)
    is_taken, is_free, totals = np.zeros(ratios.shape, bool), np.ones(ratios.shape, bool), np.zeros(len(chosen))
    clashes = (own[:, None] == own) | (rows[:, None] == rows)
    for depth in range(_DEPTH):
        goes_on = is_free[guesses, chosen] & ((ratios[guesses, chosen] > 0) | (depth == 0))
        totals += goes_on * ratios[guesses, chosen]
        is_taken[guesses, chosen] |= goes_on
        is_free &= ~clashes[chosen]
        shared = covariance @ across[chosen]
        gain = shared @ np.linalg.inv(jacobian[chosen] @ shared + noise[chosen]) * goes_on[:, None, None]
        step = step + (gain @ innovations[guesses, chosen, :, None])[..., 0]
        covariance = covariance - gain @ shared.swapaxes(1, 2)
        covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        ratios, innovations = weigh(step, covariance)
        chosen = np.where(is_free, ratios, -np.inf).argmax(1)
    ratios = np.where(is_free, np.maximum(ratios, 0), 0)
    ratios *= ratios >= (ratios[:, None] * clashes).max(2)
    totals += ratios.sum(1)
    best = totals.argmax()
    kept = is_taken[best] | (ratios[best] > 0)
    return own[kept], rows[kept], float(totals[best])


def seek(
    model: RangeModel, echogram: Echogram, belief: Belief, landmarks: Landmarks
) -> tuple[Detections, Array] | None:
    """The clearest echo in each source's gate, and its row. None for gates so wide that sorting is quicker."""
    state, rig, pulse = belief.state, model.rig, model.pulse
    expected = expect(model, state, landmarks.positions, landmarks.detours)
    points = (landmarks.positions - state.pose.position) @ state.pose.rotation
    distances = np.linalg.norm(points, axis=1, keepdims=True)
    variances = np.einsum("sij,sij->si", expected.jacobian @ belief.covariance, expected.jacobian)
    # Steps at which the envelope and the coherent sum fall by about a tenth between two.
    along, across = 1.2 * pulse.width, rig.count**0.5 / pulse.carrier
    slides = round(_REACH * np.sqrt(variances[:, 0].mean()) / along)
    turns = round(_REACH * np.sqrt(variances[:, 1:].sum(1).mean() / 2) / across)
    if (2 * slides + 1) * (2 * turns + 1) ** 2 > _MOST_CELLS:
        return None
    grid = _disc(turns) * across / rig.lever
    towards = points / distances
    directions = towards[:, None] + grid @ _axes(towards, rig.normal)[:, 1:]
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    ranges = expected.ranges[:, None] - (directions - towards[:, None]) @ rig.microphones.T
    slid = along * np.arange(-slides, slides + 1)[:, None, None, None]
    values = echogram.envelopes(ranges + slid) * phasors(pulse.carrier * (ranges - echogram.start))
    floor, rows = echogram.floor_at(expected.ranges[:, 0]), np.arange(len(points))
    slide, turn = np.divmod(power_of(values @ rig.mean).swapaxes(0, 1).reshape(len(points), -1).argmax(1), len(grid))
    ranges = ranges[rows, turn] + slid[slide, 0, 0]
    points = focused(echogram, rig, directions[rows, turn], ranges)
    ranges = rig.ranges(points)
    snr = coherent_snr(echogram.values(ranges), floor, rig)
    is_clear = snr > np.log(values[:, 0, :, 0].size) + 2
    return Detections(points[is_clear], ranges[is_clear], snr[is_clear]), rows[is_clear]


@cache
def _disc(radius: int) -> Array:
    """The whole-numbered points in one."""
    grid = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    return grid[(grid**2).sum(1) <= (radius + 0.5) ** 2]


def _axes(towards: Array, up: Array) -> Array:
    """For each direction: itself, the level one across it, and the third."""
    level = _cross(up + 1e-6, towards)
    level /= np.linalg.norm(level, axis=1, keepdims=True) + 1e-12
    return np.stack([towards, level, _cross(towards, level)], 1)


def _pairs(model: RangeModel, detections: Detections, belief: Belief, landmarks: Landmarks) -> tuple[Array, ...]:
    """The likeliest pairs within the gate, compared in range and two angles, which stay linear far out."""
    state, rig = belief.state, model.rig
    points = (landmarks.positions - state.pose.position) @ state.pose.rotation
    distances = np.linalg.norm(points, axis=1)[:, None] + 1e-9
    axes = _axes(points / distances, rig.normal)
    scaled = axes / np.column_stack([np.ones(len(axes)), distances, distances])[..., None]
    jacobian = np.zeros((len(points), 3, SIZE))
    jacobian[..., :3] = -scaled
    jacobian[:, 1, 3:6], jacobian[:, 2, 3:6] = -axes[:, 2], axes[:, 1]
    lags = distances / model.speed_of_sound + np.array([model.pulse.envelope_lag, *[model.pulse.phase_lag] * 2])
    jacobian[..., VELOCITY] = model.moves * lags[..., None] * jacobian[..., :6]
    jacobian[:, 0, CLOCK], jacobian[:, 0, STRETCH] = 1, distances[:, 0]
    expected = jacobian[..., VELOCITY] @ state.velocity
    expected[:, 0] += distances[:, 0] * (1 + state.stretch) + state.clock + landmarks.detours
    by_source = scaled @ state.pose.rotation.T
    of_map = by_source @ landmarks.covariances @ by_source.swapaxes(1, 2)

    ranges = np.linalg.norm(detections.points, axis=1)
    seen = np.einsum("di,sji->dsj", detections.points / ranges[:, None], axes)
    is_ahead = seen[..., 0] > 0.5
    seen[..., 0] = ranges[:, None]
    residuals = seen - expected
    variances = model.noise(detections.snr)[:, None, :2] + landmarks.scatter[:, None] * model.errors()[:2]
    stiffness = np.einsum("sji,sji->sj", axes[:, 1:] @ rig.inertia, axes[:, 1:])
    angles = 1 / (stiffness / variances[..., 1:] + _VAGUEST**-2)
    # Taken as linear, a turn by an angle errs by about its square.
    turn = belief.covariance[3:6, 3:6].trace()
    variances = np.concatenate([variances[..., :1], angles + (turn / 3) ** 2], 2)
    total = variances + np.einsum("sij,sij->si", jacobian @ belief.covariance, jacobian) + np.einsum("sii->si", of_map)
    chi2 = (residuals**2 / total).sum(2)
    merit = np.log(landmarks.chances * 4 * np.pi / UNMAPPED_PER_METRE / (2 * np.pi) ** 1.5)
    merit = (
        merit - np.log(detections.snr[:, None] / np.maximum(landmarks.snr, detections.snr.min(initial=1e9))) ** 2 / 4
    )
    own, rows = np.nonzero((chi2 < _GATE) & is_ahead)
    best = np.argsort(chi2[own, rows] / 2 - merit[own, rows] - np.log(detections.snr[own]))[:_MOST_PAIRS]
    own, rows = own[best], rows[best]
    noise = of_map[rows] + variances[own, rows, :, None] * np.eye(3)
    return own, rows, residuals[own, rows], jacobian[rows], noise, merit[own, rows]


def _cross(a: Array, b: Array) -> Array:
    return a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)


def _inverse(matrices: Array) -> tuple[Array, Array]:
    """Of symmetric 3x3 matrices, with their determinants; by cofactors, which is faster for many small ones."""
    cofactors = _cross(matrices.take(_NEXT, -2), matrices.take(_LAST, -2))
    determinants = np.maximum((cofactors[..., 0, :] * matrices[..., 0, :]).sum(-1), 1e-30)
    return cofactors / determinants[..., None, None], determinants

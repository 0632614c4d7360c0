"""Bundle adjustment: the keyframes, the sources and the rig's delays together, one Gauss-Newton step at a time.

Each keyframe's pose and velocity are eliminated (the Schur complement), which leaves one dense system in the clocks,
the stretches, whether the robot moves while it listens, the delays and the sources, in that order.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

from echo_localizer.arrays import Array
from echo_localizer.echoes.harmonics import DEGREES
from echo_localizer.evidence.constants import (
    AIR_DRIFT,
    AIR_ERROR,
    DELAY_ERRORS,
    DETOUR,
    PATH_ERROR,
    RIG_ERROR,
    SPEAKER_DELAY,
    SPEAKER_DISTANCE,
    TAILS,
)
from echo_localizer.evidence.ranges import RangeModel, robust_weights
from echo_localizer.evidence.state import CLOCK, SIZE, STRETCH
from echo_localizer.geometry.pose import motion_jacobian
from echo_localizer.mapping.keyframes import Keyframe, sightings_of
from echo_localizer.mapping.sources import Sources
from echo_localizer.tracking.clock import Clock, is_at_trigger
from echo_localizer.tracking.motion import Floor

_FIRST_OUT = 24  # keyframes that stand in for the published ones while there are none
_FIXED = 1e10
_FEWEST_JOINT, _MOST_JOINT, _SURE = 8, 40, 2.0
_LONGEST_STEP = 0.4  # metres of clock; the ranges are linear in it no farther
_WIDEST_TURN = 0.2
_DAMPING = np.repeat([0.3, 0.2], 3) ** -2  # metres and radians that a pose may move with nothing to move it
_MOVES = 0.5, 2.0  # mean and standard deviation beforehand


@dataclass(frozen=True)
class Sightings:
    """One row for each source in each keyframe, whitened."""

    frames: Array
    rows: Array
    residuals: Array
    by_state: Array
    by_source: Array
    by_rig: Array

    def __getitem__(self, chosen: Array) -> "Sightings":
        return Sightings(*(getattr(self, column.name)[chosen] for column in fields(self)))


@dataclass(frozen=True)
class Doubt:
    """What the map leaves open about the latest keyframe."""

    emission: float  # standard deviation of its clock
    pose: Array  # covariance, against the keyframes as a whole
    has_converged: bool


def adjust(model: RangeModel, frames: list[Keyframe], sources: Sources, clock: Clock, floor: Floor | None) -> Doubt:
    """One step. Only the surest sources have a say; the others follow."""
    seen = _linearise(model, frames, sources)
    is_seen = np.bincount(seen.rows, minlength=len(sources)) > 0
    merit = np.where(sources.is_fixed, sources["existence"], -_SURE)
    ranked = np.argsort(-np.where(is_seen, merit, -np.inf))[: min(_MOST_JOINT, is_seen.sum())]
    joint = ranked[: max(_FEWEST_JOINT, (merit[ranked] > _SURE).sum())]
    slots = np.full(len(sources), -1)
    slots[joint] = np.arange(len(joint))
    held, pull = _source_prior(sources, frames[-1].state.pose.position)
    core = replace(seen, rows=slots[seen.rows])[slots[seen.rows] >= 0]
    count, rig_size = len(frames), seen.by_rig.shape[2]
    clocks, stretches, rig = slice(0, count), slice(count, 2 * count), slice(2 * count, 2 * count + rig_size)
    places = rig.stop + np.arange(4 * len(joint)).reshape(-1, 4)

    system, coupling, own = _normal_equations(core, count, places)
    _hold_frames(own, coupling[..., -1], frames, floor, is_anchored=not sources.is_loaded.any())
    whitening = np.linalg.inv(np.linalg.cholesky(own))
    coupling = whitening @ coupling
    flat = coupling.reshape(-1, len(system))
    system -= flat.T @ flat
    information, gradient = system[:-1, :-1], system[:-1, -1]
    by_map, own_gradient = information[clocks].copy(), gradient[clocks].copy()
    for part, (precision, prior_pull) in (
        (clocks, _clock_prior(frames, clock)),
        (stretches, _air_prior(frames, bool(sources.is_loaded.any()))),
        (rig, _rig_prior(model)),
    ):
        information[part, part] += precision
        gradient[part] += prior_pull
    information[places[..., None], places[:, None]] += held[joint]
    gradient[places] += pull[joint]

    astray = np.tensordot(
        _against_the_whole(frames) @ whitening.swapaxes(1, 2)[:, :6], coupling[..., :-1], ([0, 2], [0, 1])
    )
    asked = np.column_stack([gradient, np.zeros((len(gradient), 2)), astray.T])
    asked[count - 1, 1] = asked[rig.start, 2] = 1
    factor = linalg.cholesky(information, check_finite=False)
    solved = linalg.cho_solve((factor, False), asked, check_finite=False)
    step, by_clock, by_moves = solved.T[:3]
    # A robot either stops for a burst or, more often, does not: the step is conditioned on the chance of that.
    odds = (model.moves + step[rig.start] - 0.5) / by_moves[rig.start]
    moves = float(expit(odds / 2 + 1))
    step = step + by_moves * (moves - model.moves - step[rig.start]) / by_moves[rig.start]
    longest = np.abs(step[clocks]).max()
    share = min(1.0, _LONGEST_STEP / (longest + 1e-9))
    step = step * share
    own_steps = (whitening.swapaxes(1, 2) @ (share * coupling[..., -1] - coupling[..., :-1] @ step)[..., None])[..., 0]
    own_steps = np.column_stack([own_steps, step[clocks], step[stretches]])
    variances = 1 / (by_map.diagonal() + 1e-2)
    for frame, own_step, variance, away in zip(
        frames, own_steps, variances, share * own_gradient - by_map @ step, strict=True
    ):
        frame.state = frame.state.stepped(own_step)
        frame.tick.clock, frame.tick.variance = frame.state.clock + away * variance, variance
    model.moves = moves
    model.rig.delays += step[rig][1:].reshape(-1, len(DEGREES)).T @ model.rig.gradient.T
    _learn_delay_errors(model, linalg.lapack.dtrtri(factor[rig.start :, rig.start :])[0][1:rig_size])

    left = share * seen.residuals - (seen.by_state @ own_steps[seen.frames, :, None])[..., 0] - seen.by_rig @ step[rig]
    sums = _sum_by(seen.rows, len(sources), seen.by_source.swapaxes(1, 2) @ np.dstack([seen.by_source, left]))
    precisions = sums[..., :4] + held
    moved = np.linalg.solve(precisions, sums[..., 4:] + share * pull[..., None])[..., 0] * is_seen[:, None]
    sources["position"] += moved[:, :3]
    sources["detour"] += moved[:, 3]
    precisions[joint] = information[places[..., None], places[:, None]]
    sources["covariance"][is_seen] = np.linalg.inv(precisions[is_seen, :3, :3])
    return Doubt(
        float(np.sqrt(by_clock[count - 1])),
        astray @ solved[:, 3:] + np.diag(np.repeat([0, model.turn_error**2 / 2], 3)),
        bool(longest < _LONGEST_STEP / 4),
    )


def _normal_equations(seen: Sightings, count: int, places: Array) -> tuple[Array, Array, Array]:
    """The dense system, its coupling to each keyframe's pose and velocity, and their own blocks.

    A last row and column carry the gradient through the elimination.
    """
    start, size = 2 * count + seen.by_rig.shape[2], 2 * count + seen.by_rig.shape[2] + places.size
    shared, columns = np.dstack([seen.by_rig, seen.residuals]), np.r_[2 * count : start, size]
    of_frames = _sum_by(seen.frames, count, seen.by_state.swapaxes(1, 2) @ np.dstack([seen.by_state, shared]))
    of_sources = _sum_by(seen.rows, len(places), seen.by_source.swapaxes(1, 2) @ np.dstack([seen.by_source, shared]))
    coupling, index = np.zeros((count, SIZE, size + 1)), np.arange(count)
    coupling[index, :, index], coupling[index, :, count + index] = of_frames[..., CLOCK], of_frames[..., STRETCH]
    coupling[..., columns] = of_frames[..., SIZE:]
    coupling[seen.frames[:, None], :, places[seen.rows]] = seen.by_source.swapaxes(1, 2) @ seen.by_state
    system = np.zeros((size + 1, size + 1))
    system[:count], system[count : 2 * count] = coupling[:, CLOCK], coupling[:, STRETCH]
    system[2 * count :, : 2 * count] = system[: 2 * count, 2 * count :].T
    shared = shared.reshape(-1, len(columns))
    system[np.ix_(columns, columns)] = shared.T @ shared
    system[places[..., None], places[:, None]] = of_sources[..., :4]
    system[start:size, columns] = of_sources[..., 4:].reshape(-1, len(columns))
    system[columns, start:size] = system[start:size, columns].T
    return system, coupling[:, :CLOCK], of_frames[:, :CLOCK, :CLOCK].copy()


def _source_prior(sources: Sources, listener: Array) -> tuple[Array, Array]:
    """A source stays near where a loaded map has it. Its direction is damped; its range moves with the clock."""
    rays, stated = sources["position"] - listener, sources["stated_precision"]
    squares = (rays**2).sum(1)[:, None, None] + 1e-2
    damping = (np.eye(3) - rays[:, None] * rays[..., None] / squares) / (_WIDEST_TURN**2 * squares) + 1e-4 * np.eye(3)
    precision, pull, detours = np.zeros((len(rays), 4, 4)), np.zeros((len(rays), 4)), sources["detour"]
    precision[:, :3, :3] = stated + damping
    pull[:, :3] = (stated @ (sources["stated_position"] - sources["position"])[..., None])[..., 0]
    # An image has no detour, and nothing has less. Cauchy's tail lets an edge or a small thing have what it needs.
    weights = 1 / (DETOUR**2 + np.maximum(detours, 0) ** 2 / 2)
    precision[:, 3, 3] = weights + np.where(sources.is_loaded, _FIXED, 1 / (_WIDEST_TURN**2 * squares[:, 0, 0]))
    pull[:, 3] = -weights * detours
    return precision, pull


def _against_the_whole(frames: list[Keyframe]) -> Array:
    """From each pose's step to the last one's, less the rigid motion that the published ones share."""
    back = np.array([frame.state.pose.rotation.T for frame in frames])
    carried = np.zeros((len(frames), 6, 6))
    carried[:, :3] = back @ motion_jacobian(np.array([frame.state.pose.position for frame in frames]))
    carried[:, 3:, 3:] = back
    is_out = np.array([frame.published is not None for frame in frames])
    is_out[-_FIRST_OUT:] |= not is_out.any()
    fixed = (carried * is_out[:, None, None]).reshape(-1, 6)
    shared = np.linalg.solve(fixed.T @ fixed, fixed.T)
    result = -(carried[-1] @ shared).reshape(6, -1, 6).swapaxes(0, 1)
    result[-1] += np.eye(6)
    return result


def _linearise(model: RangeModel, frames: list[Keyframe], sources: Sources) -> Sightings:
    owners, ids, sightings = sightings_of(frames)
    rows, is_there = sources.find(ids)
    rows, owners, sightings = rows[is_there], owners[is_there], sightings[is_there]
    presence, snr, ranges = sightings[:, 0], sightings[:, 1], sightings[:, 2:]
    states = [frame.state for frame in frames]
    rotations = np.array([state.pose.rotation for state in states])[owners]
    offsets = sources["position"][rows] - np.array([state.pose.position for state in states])[owners]
    expected = model.expect(
        (offsets[:, None] @ rotations)[:, 0],
        np.array([state.velocity for state in states])[owners],
        np.array([state.clock for state in states])[owners] + sources["detour"][rows],
        np.array([state.stretch for state in states])[owners],
    )
    rig = model.rig
    errors, noise = ranges - expected.ranges, model.noise(snr)
    residuals, dimensions = errors @ rig.basis, noise.shape[1]
    weights = presence * np.array([frame.weight for frame in frames])[owners]
    _learn_errors(model, sources, rows, owners, residuals, noise, weights / (1 + np.exp(-sources["existence"][rows])))
    variances = noise + np.outer(sources["scatter"][rows], model.errors())
    weights *= robust_weights((residuals**2 / variances).sum(1), dimensions)
    _learn_mounts(model, expected.harmonics, errors, weights / variances[:, 1])

    scale = np.sqrt(weights[:, None] / variances)[..., None]
    by_rig = np.zeros((len(rows), dimensions, 1 + (dimensions - 1) * len(DEGREES)))
    # The fitted velocities have taken up noise, which would speak for motion.
    by_rig[..., :1] = expected.by_velocity @ np.array([frame.velocity for frame in frames])[owners, :, None]
    for part in range(1, dimensions):
        by_rig[:, part, 1 + (part - 1) * len(DEGREES) : 1 + part * len(DEGREES)] = expected.harmonics
    by_state = expected.jacobian * scale
    by_source = np.dstack([-by_state[..., :3] @ rotations.swapaxes(1, 2), by_state[..., CLOCK]])
    return Sightings(owners, rows, residuals * scale[..., 0], by_state, by_source, by_rig * scale)


def _learn_errors(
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


def _learn_delay_errors(model: RangeModel, root: Array) -> None:
    """How far this rig's lags, positions and mounts are off (MacKay's update). `root` squares to their covariance."""
    rig = model.rig
    kinds = np.tile(np.minimum(DEGREES, 2), rig.gradient.shape[1])
    found = np.bincount(kinds, ((rig.delays - rig.stated_delays) @ rig.gradient).T.ravel() ** 2)
    determined = np.bincount(kinds, np.maximum(1 - (root**2).sum(1) / model.delay_errors[kinds] ** 2, 0))
    model.delay_doubts = np.sqrt(
        model.delay_doubts**2 + (root**2).sum(1).reshape(-1, len(DEGREES)).T @ rig.gradient.T**2
    )
    determined[1] = max(determined[1] - 3, 0)  # the turns are held, and not measured
    # Errors of the positions that turn the array cannot be heard. They are taken to be as large as those that can.
    model.turn_error = float(np.sqrt(3 * found[1] / (determined[1] + 1)) / rig.lever / np.sqrt(2))
    model.delay_errors = np.sqrt((found + TAILS * DELAY_ERRORS**2) / (determined + TAILS))
    # Mounts have so many terms that, given rein, they would excuse any misplaced source.
    model.delay_errors[2] = min(model.delay_errors[2], 2 * DELAY_ERRORS[2])


def _learn_mounts(model: RangeModel, harmonics: Array, errors: Array, weights: Array) -> None:
    """Beyond four microphones, most delays cannot be mistaken for a source's direction: plain ridge regression."""
    rig = model.rig
    rest = np.diag(rig.live * 1.0) - np.outer(rig.mean, rig.live) - rig.gradient @ rig.gradient.T
    precision = (4 * model.delay_errors[np.minimum(DEGREES, 2)]) ** -2
    weighted = harmonics.T * weights
    pull = weighted @ errors + precision[:, None] * (rig.stated_delays - rig.delays)
    covariance = np.linalg.inv(weighted @ harmonics + np.diag(precision))
    rig.delays += covariance @ pull @ rest
    model.delay_doubts = np.sqrt(np.outer(covariance.diagonal(), np.abs(rest.diagonal())))


def _hold_frames(held: Array, gradient: Array, frames: list[Keyframe], floor: Floor | None, is_anchored: bool) -> None:
    precisions = np.array([np.r_[_DAMPING, 1 / frame.velocity_variance] for frame in frames])
    precisions[0, :6] += _FIXED * is_anchored
    held += precisions[..., None] * np.eye(CLOCK)
    gradient[:, 6:] += precisions[:, 6:] * [frame.velocity - frame.state.velocity for frame in frames]
    if floor:
        for k, frame in enumerate(frames):
            jacobian, residuals = floor.constraint(frame.state.pose)
            held[k, :6, :6] += jacobian.T @ jacobian
            gradient[k, :6] += jacobian.T @ residuals


def _clock_prior(frames: list[Keyframe], clock: Clock) -> tuple[Array, Array]:
    clocks = np.array([frame.state.clock for frame in frames])
    offsets, precision = clock.prior([frame.tick for frame in frames])
    pull = -precision @ (clocks + offsets)
    # The first emission is at its trigger if that is exact, unless the echoes insist; else it was guessed.
    weight = (
        1 / (SPEAKER_DELAY**2 + clocks[0] ** 2 / TAILS)
        if is_at_trigger(frames[0].tick)
        else (2 / SPEAKER_DISTANCE) ** 2
    )
    precision[0, 0] += weight
    pull[0] -= weight * clocks[0]
    return precision + 1e-4 * np.eye(len(frames)), pull


def _air_prior(frames: list[Keyframe], is_loaded: bool) -> tuple[Array, Array]:
    """A random walk. A new map takes its scale from the air of its first burst."""
    steps = np.diff(np.eye(len(frames)), axis=0)
    seconds = np.abs(np.diff([frame.tick.stamp_ns for frame in frames])) * 1e-9 + 1e-3
    precision = steps.T / (AIR_DRIFT**2 * seconds) @ steps
    precision[0, 0] += (2 * AIR_ERROR[0]) ** -2 if is_loaded else _FIXED
    return precision, -precision @ [frame.state.stretch for frame in frames]


def _rig_prior(model: RangeModel) -> tuple[Array, Array]:
    rig = model.rig
    parts = rig.gradient.shape[1]
    errors = np.choose(np.minimum(DEGREES, 2), model.delay_errors)
    precision = np.diag(np.r_[_MOVES[1], np.tile(errors, parts)] ** -2)
    # Offsets that turn the array as a whole would turn the base frame with it.
    turns = np.zeros((3, parts, len(DEGREES)))
    turns[..., 1:4] = rig.gradient.T @ np.cross(np.eye(3)[:, None], rig.microphones) / rig.lever
    precision[1:, 1:] += _FIXED * turns.reshape(3, -1).T @ turns.reshape(3, -1)
    away = np.r_[_MOVES[0] - model.moves, ((rig.stated_delays - rig.delays) @ rig.gradient).T.ravel()]
    return precision, precision @ away


def _sum_by(groups: Array, count: int, blocks: Array) -> Array:
    members = sparse.csc_matrix((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (count, len(groups)))
    return (members @ blocks.reshape(len(blocks), -1)).reshape(count, *blocks.shape[1:])

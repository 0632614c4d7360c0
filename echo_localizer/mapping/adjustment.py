"""Bundle adjustment: the keyframes, the sources and the rig's delays together, one Gauss-Newton step at a time.

Each keyframe's pose and velocity are eliminated (the Schur complement), which leaves one dense system in the clocks,
the stretches, whether the robot moves while it listens, the delays and the sources, in that order.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

from echo_localizer.aliases import Array
from echo_localizer.echoes.harmonics import DEGREES
from echo_localizer.evidence.constants import DIRECTION_REPEATS, SURPRISE
from echo_localizer.evidence.ranges import RangeModel, robust_weights
from echo_localizer.evidence.state import CLOCK, SIZE, STRETCH
from echo_localizer.geometry.pose import motion_jacobian
from echo_localizer.mapping.error_levels import learn_delay_errors, learn_errors, learn_mounts
from echo_localizer.mapping.keyframes import Keyframe, sightings_of
from echo_localizer.mapping.priors import air_prior, clock_prior, hold_frames, rig_prior, source_prior
from echo_localizer.mapping.sources import Sources
from echo_localizer.tracking.ground_plane import GroundPlane

_FIRST_OUT = 24  # keyframes that stand in for the published ones while there are none
_FEWEST_JOINT, _MOST_JOINT, _SURE = 8, 40, 2.0
_LONGEST_STEP = 0.4  # metres of clock; the ranges are linear in it no farther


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


def adjust(model: RangeModel, frames: list[Keyframe], sources: Sources, floor: GroundPlane | None) -> Doubt:
    """One step. Only the surest sources have a say; the others follow."""
    # A direction errs alike from many places, and so yields to the ranges once the way is long enough for those.
    # A flat array has nothing else to tell a source's height from the emission time.
    extent = np.linalg.norm(np.ptp([frame.state.pose.position for frame in frames], axis=0))
    repeats = 1.0 if model.rig.is_flat else float(np.interp(extent, *DIRECTION_REPEATS))
    seen = _linearise(model, frames, sources, repeats)
    is_seen = np.bincount(seen.rows, minlength=len(sources)) > 0
    merit = np.where(sources.is_fixed, sources["existence"], -_SURE)
    ranked = np.argsort(-np.where(is_seen, merit, -np.inf))[: min(_MOST_JOINT, is_seen.sum())]
    joint = ranked[: max(_FEWEST_JOINT, (merit[ranked] > _SURE).sum())]
    slots = np.full(len(sources), -1)
    slots[joint] = np.arange(len(joint))
    held, pull = source_prior(sources, frames[-1].state.pose.position)
    core = replace(seen, rows=slots[seen.rows])[slots[seen.rows] >= 0]
    count, rig_size = len(frames), seen.by_rig.shape[2]
    clocks, stretches, rig = slice(0, count), slice(count, 2 * count), slice(2 * count, 2 * count + rig_size)
    places = rig.stop + np.arange(4 * len(joint)).reshape(-1, 4)

    system, coupling, own = _normal_equations(core, count, places)
    hold_frames(own, coupling[..., -1], frames, floor, is_anchored=not sources.is_loaded.any())
    whitening = np.linalg.inv(np.linalg.cholesky(own))
    coupling = whitening @ coupling
    flat = coupling.reshape(-1, len(system))
    system -= flat.T @ flat
    information, gradient = system[:-1, :-1], system[:-1, -1]
    by_map, own_gradient = information[clocks].copy(), gradient[clocks].copy()
    for part, (precision, prior_pull) in (
        (clocks, clock_prior(frames, model.speed_of_sound)),
        (stretches, air_prior(frames, bool(sources.is_loaded.any()))),
        (rig, rig_prior(model)),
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
    moves = chance_of_moving(model.moves, step[rig.start], by_moves[rig.start])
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
    learn_delay_errors(model, linalg.lapack.dtrtri(factor[rig.start :, rig.start :])[0][1:rig_size])

    left = share * seen.residuals - (seen.by_state @ own_steps[seen.frames, :, None])[..., 0] - seen.by_rig @ step[rig]
    sums = _sum_by(seen.rows, len(sources), seen.by_source.swapaxes(1, 2) @ np.dstack([seen.by_source, left]))
    precisions = sums[..., :4] + held
    moved = np.linalg.solve(precisions, sums[..., 4:] + share * pull[..., None])[..., 0] * is_seen[:, None]
    sources["position"] += moved[:, :3]
    sources["detour"] += moved[:, 3]
    precisions[joint] = information[places[..., None], places[:, None]]
    # The covariances are those of independent errors. Who uses them allows for the repeats.
    across = seen.by_source[:, 1:]
    precisions += (repeats - 1) * _sum_by(seen.rows, len(sources), across.swapaxes(1, 2) @ across)
    sources["covariance"][is_seen] = np.linalg.inv(precisions[is_seen, :3, :3])
    return Doubt(
        float(np.sqrt(by_clock[count - 1])),
        astray @ solved[:, 3:] + np.diag(np.repeat([0, model.turn_error**2 / 2], 3)),
        bool(longest < _LONGEST_STEP / 4),
    )


def chance_of_moving(so_far: float, step: float, variance: float) -> float:
    """A robot either stops for a burst or, more often, does not. `step` is what a free fit would add to `so_far`.

    While it is taken to stop, the echoes do not correct the velocities, whose errors may hide half of the motion.
    """
    if_moving = np.array([1, (1 + so_far) / 2])
    ratios = if_moving * (so_far + step - if_moving / 2) / variance / 2
    return float(expit(np.logaddexp.reduce(ratios + np.log([1 - SURPRISE, SURPRISE])) + 1))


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


def _against_the_whole(frames: list[Keyframe]) -> Array:
    """From each pose's step to the last one's, less the rigid motion that the published ones share."""
    back = np.array([frame.state.pose.rotation.T for frame in frames])
    carried = np.zeros((len(frames), 6, 6))
    carried[:, :3] = back @ motion_jacobian(np.array([frame.state.pose.position for frame in frames]))
    carried[:, 3:, 3:] = back
    is_out = np.array([frame.stated is not None for frame in frames])
    is_out[-_FIRST_OUT:] |= not is_out.any()
    is_out[-1] = True  # as it will be if it goes out. Else a few early poses, close together, keep all far ones back
    fixed = (carried * is_out[:, None, None]).reshape(-1, 6)
    shared = np.linalg.solve(fixed.T @ fixed, fixed.T)
    result = -(carried[-1] @ shared).reshape(6, -1, 6).swapaxes(0, 1)
    result[-1] += np.eye(6)
    return result


def _linearise(model: RangeModel, frames: list[Keyframe], sources: Sources, direction_repeats: float) -> Sightings:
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
    if_real = weights * expit(sources["existence"][rows])
    learn_errors(model, sources, rows, owners, residuals=residuals, noise=noise, weights=if_real)
    variances = noise + np.outer(sources["scatter"][rows], model.errors())
    weights *= robust_weights((residuals**2 / variances).sum(1), dimensions)
    learn_mounts(model, expected.harmonics, errors, weights / variances[:, 1])

    variances[:, 1:] *= direction_repeats
    scale = np.sqrt(weights[:, None] / variances)[..., None]
    by_rig = np.zeros((len(rows), dimensions, 1 + (dimensions - 1) * len(DEGREES)))
    # The fitted velocities have taken up noise, which would speak for motion.
    by_rig[..., :1] = expected.by_velocity @ np.array([frame.velocity for frame in frames])[owners, :, None]
    for part in range(1, dimensions):
        by_rig[:, part, 1 + (part - 1) * len(DEGREES) : 1 + part * len(DEGREES)] = expected.harmonics
    by_state = expected.jacobian * scale
    by_source = np.dstack([-by_state[..., :3] @ rotations.swapaxes(1, 2), by_state[..., CLOCK]])
    return Sightings(owners, rows, residuals * scale[..., 0], by_state, by_source, by_rig * scale)


def _sum_by(groups: Array, count: int, blocks: Array) -> Array:
    members = sparse.csc_matrix((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (count, len(groups)))
    return (members @ blocks.reshape(len(blocks), -1)).reshape(count, *blocks.shape[1:])

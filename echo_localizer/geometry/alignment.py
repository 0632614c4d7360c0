"""The rigid motion between two frames, from the same points or the same drive in both."""

import math
from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.drive_fit import FEWEST_POSES, LEVER, TURN, DriveFit
from echo_localizer.geometry.drive_pair import LEAST_ERROR, SAME_CLOCK_S, DrivePair
from echo_localizer.geometry.pose import Pose, fit_rigid, motion_jacobian, worst_sigma
from echo_localizer.geometry.trajectory import Trajectory

_NARROWEST = 0.05  # root mean square distance of the points from their line
_MAX_ANGLE_SIGMA = math.radians(1.0)
_MAX_ERROR = 0.3
_MAX_ERROR_SHARE = 0.2  # of the points' spread
_ROUND = 0.12  # share of the velocities that no rigid motion of the whole path gives
_SEARCHED_POSES = 200
_LEAST_SHARE = 0.4  # of the poses at common times, that must agree
_WORTHLESS = 6.0  # times the noise: poses with that residual speak neither for a fit nor against it
_LEAST_NOISE = 0.015  # a reference wanders by that much, however smooth it is
_AS_GOOD, _AS_MANY = 1.25, 0.6  # times the best fit's residual, and its poses
_BEYOND_CHANCE = 20.0  # a chi square that chance gives once in 2,000 at most
_LEAST_LEVER = 0.01
_SAME_FRAME = 0.1, math.radians(2.0)
_MAX_ATTITUDE_SCATTER = math.radians(10.0)
_TOO_STRAIGHT = "the drive is too straight to fix the frame", "drive a loop or an L"
_ONE_DRIVE = "check that both are of one drive, in metres"


@dataclass(frozen=True)
class Alignment:
    motion: Pose  # takes our frame's points to the reference's
    residual: float  # root mean square, metres
    scale: float  # the reference's lengths over ours; not applied
    angle_sigma: float  # about the axis that is known least
    used: int
    outliers: int = 0
    time_offset_ns: int | None = None  # from our stamps to the reference's
    lever: Array | None = None  # the reference's sensor in our moving frame, if it is not at the origin
    span_ns: tuple[int, int] | None = None  # of the reference's poses that were used


def align_points(ours: Array, theirs: Array) -> Alignment:
    if len(ours) < 3:
        raise InputError(f"{len(ours)} point(s) cannot fix a frame: survey at least 3, far apart and not in a line")
    _check_width(ours, "the points are too nearly in a line to fix the frame", "add one far to the side")
    alignment = _measured(Pose(*fit_rigid(ours, theirs)), ours, theirs)
    _check_fit(alignment, ours, "check that each line is one point, in metres", "add points that are far apart")
    return alignment


def align_drives(ours: Trajectory, theirs: Trajectory, time_offset_ns: int | None = None) -> Alignment:
    """The clocks may differ by any amount. Ours is interpolated, being the less noisy."""
    for name, trajectory in (("trajectory", ours), ("reference", theirs)):
        if len(trajectory.stamps) < FEWEST_POSES:
            raise InputError(f"the {name} has {len(trajectory.stamps)} poses: at least {FEWEST_POSES} are needed")
    _check_width(ours.positions, *_TOO_STRAIGHT)
    pair = DrivePair(ours, theirs)
    offsets = pair.likely_offsets() if time_offset_ns is None else [(time_offset_ns - pair.origins_ns) / 1e9]
    fits = _ranked([fit for offset in offsets for fit in _agreeing_parts(pair, offset, time_offset_ns is None)])
    good = [fit for fit in fits if _is_as_good(fit, fits[0])]
    same_clock = [fit for fit in good if abs(fit.offset + pair.origins_ns / 1e9) < SAME_CLOCK_S]
    best = (same_clock or good)[0]
    fit, angle_sigma = _finished(best)
    _check_width(fit.points, *_TOO_STRAIGHT)
    alignment = replace(
        _measured(fit.rigid_motion, fit.points, pair.their_points[fit.kept]),
        angle_sigma=angle_sigma,
        outliers=max(len(_shared(pair, fit.offset)) - len(fit.kept), 0),
        time_offset_ns=pair.origins_ns + round(fit.offset * 1e9),
        lever=fit.lever if fit.fits_lever else None,
        span_ns=(int(theirs.stamps[fit.kept[0]]), int(theirs.stamps[fit.kept[-1]])),
    )
    cure = "drive further, with turns both ways" + ", or give --time-offset (0 for one clock)" * fit.fits_time
    _check_fit(alignment, fit.points, _ONE_DRIVE, f"{cure}; and {_ONE_DRIVE}")
    _check_agreement(alignment, fit)
    rivals = [other for other in good if abs(other.offset - best.offset) > SAME_CLOCK_S / 2]
    if not same_clock and not all(best.rigid_motion.is_near(rival.rigid_motion, *_SAME_FRAME) for rival in rivals):
        raise InputError("the drive repeats itself, so several time offsets and frames fit alike: give --time-offset")
    return alignment


def _shared(pair: DrivePair, offset: float) -> Array:
    return np.flatnonzero(pair.covers(pair.their_times - offset))


def _agreeing_parts(pair: DrivePair, offset: float, fits_time: bool) -> list[DriveFit]:
    """Grown from all poses, and from each third: a reference that jumps fits in parts, and badly as a whole."""
    shared = _shared(pair, offset)
    searched = shared[:: 1 + len(shared) // _SEARCHED_POSES]
    seeds = [seed for seed in (searched, *np.array_split(searched, 3)) if len(seed) >= FEWEST_POSES]
    return [DriveFit(pair, seed, offset, fits_time).started().grown(searched) for seed in seeds]


def _support(fit: DriveFit) -> int:
    """How many of the reference's poses the kept ones stand for."""
    return len(fit.kept) * int(np.median(np.diff(fit.kept)))


def _ranked(fits: list[DriveFit]) -> list[DriveFit]:
    """The likeliest first. Each pose counts, as a few always fit more closely than many."""
    if not fits:
        raise InputError(
            "the two trajectories have too few times in common: give the same drive, and check --time-offset"
        )
    most = max(map(_support, fits))
    # If none is wide enough, the checks will say so.
    fits = [
        fit for fit in fits if _support(fit) > _LEAST_SHARE**2 * most and _extents(fit.points)[1] > _NARROWEST
    ] or fits
    worthless = _WORTHLESS * max(min(fit.residual for fit in fits), _LEAST_NOISE)
    return sorted(fits, key=lambda fit: _support(fit) * math.log(max(fit.residual, LEAST_ERROR) / worthless))


def _is_as_good(fit: DriveFit, best: DriveFit) -> bool:
    return fit.residual < _AS_GOOD * max(best.residual, LEAST_ERROR) and _support(fit) > _AS_MANY * _support(best)


def _finished(found: DriveFit) -> tuple[DriveFit, float]:
    """On every pose that agrees, with a lever only if they show one. Also the sigma of its turn."""
    free = _with_attitudes(found.grown(np.arange(len(found.pair.their_times))).settled())
    lever = free.lever[:2]
    is_shown = lever @ np.linalg.solve(free.covariance[LEVER, LEVER], lever) > _BEYOND_CHANCE
    fit = doubted = free
    if not is_shown or np.linalg.norm(lever) < _LEAST_LEVER:
        fit = _with_attitudes(replace(free, lever=np.zeros(3), fits_lever=False, uses_attitudes=False).settled())
        # On an arc a lever passes for a turn of the frame. Then it shows in the attitudes alone.
        doubted = free if _has_attitudes(fit) and fit.mounts.mean().magnitude() > _SAME_FRAME[1] else fit
    return fit, math.inf if fit.fits_time and _is_round(fit) else worst_sigma(doubted.covariance[TURN, TURN])


def _has_attitudes(fit: DriveFit) -> bool:
    """A reference of positions alone states one attitude throughout."""
    attitudes = fit.pair.their_attitudes[fit.kept]
    return bool((attitudes * attitudes[0].inv()).magnitude().max() > 1e-6)


def _with_attitudes(fit: DriveFit) -> DriveFit:
    """The positions can veto them."""
    if not _has_attitudes(fit):
        return fit
    sharper = replace(fit, uses_attitudes=True).settled()
    rise = len(fit.kept) * (sharper.residual**2 - fit.residual**2) / max(fit.residual**2 / 3, LEAST_ERROR**2)
    return fit if rise > _BEYOND_CHANCE * fit.redundancy else sharper


def _is_round(fit: DriveFit) -> bool:
    """On a circle the time offset cannot be told from a turn, though noise would make a long drive seem to tell it."""
    pair = fit.pair
    times = fit.times[pair.covers(fit.times - 1) & pair.covers(fit.times + 1)]
    velocities = pair.our_points(times + 1) - pair.our_points(times - 1)
    jacobian = motion_jacobian(pair.our_points(times)).reshape(-1, 6)
    as_motion = jacobian @ np.linalg.lstsq(jacobian, velocities.ravel(), rcond=None)[0]
    return bool(np.linalg.norm(velocities.ravel() - as_motion) < _ROUND * np.linalg.norm(velocities) + 1e-12)


def _check_agreement(alignment: Alignment, fit: DriveFit) -> None:
    if (share := alignment.used / (alignment.used + alignment.outliers)) < _LEAST_SHARE:
        raise InputError(
            f"only {100 * share:.0f} % of the reference's poses agree on one frame: {_ONE_DRIVE}, "
            "and record once the reference has settled"
        )
    scatter = np.median((fit.mounts * fit.mounts.mean().inv()).magnitude())
    if _has_attitudes(fit) and scatter > _MAX_ATTITUDE_SCATTER:
        raise InputError(
            f"the two do not turn alike (they differ by {math.degrees(scatter):.0f} deg): {_ONE_DRIVE}, "
            "with quaternions as x y z w"
        )


def _measured(motion: Pose, ours: Array, theirs: Array) -> Alignment:
    centred = ours - ours.mean(0)
    squares = float(((motion.apply(ours) - theirs) ** 2).sum())
    scale = ((centred @ motion.rotation.T) * (theirs - theirs.mean(0))).sum() / ((centred**2).sum() + 1e-30)
    jacobian = motion_jacobian(centred).reshape(-1, 6)
    variance = max(squares / (len(jacobian) - 6), LEAST_ERROR**2)
    covariance = variance * np.linalg.inv(jacobian.T @ jacobian + 1e-9 * np.eye(6))
    return Alignment(motion, math.sqrt(squares / len(ours)), float(scale), worst_sigma(covariance[3:, 3:]), len(ours))


def _extents(points: Array) -> Array:
    """Root mean square, along the points' three axes; the longest first."""
    return np.linalg.svd(points - points.mean(0), compute_uv=False) / math.sqrt(len(points))


def _check_width(points: Array, fault: str, cure: str) -> None:
    if (width := _extents(points)[1]) < _NARROWEST:
        raise InputError(f"{fault} ({100 * width:.1f} cm off a line, and {100 * _NARROWEST:g} are needed): {cure}")


def _check_fit(alignment: Alignment, points: Array, if_unlike: str, if_loose: str) -> None:
    if alignment.residual > min(_MAX_ERROR, _MAX_ERROR_SHARE * float(np.linalg.norm(_extents(points)))):
        raise InputError(
            f"the two do not have one shape (residual {alignment.residual:.2f} m, scale {alignment.scale:.3g}): "
            + if_unlike
        )
    if alignment.angle_sigma > _MAX_ANGLE_SIGMA:
        raise InputError(
            f"the shape is too straight, small or round, for its misfit of {100 * alignment.residual:.1f} cm, "
            f"to fix the frame to {math.degrees(_MAX_ANGLE_SIGMA):g} deg: " + if_loose
        )

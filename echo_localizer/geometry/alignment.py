"""The rigid motion between two frames, from the same points or the same drive in both."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation, Slerp

from echo_localizer.arrays import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose, fit_rigid, motion_jacobian
from echo_localizer.geometry.trajectory import Trajectory

_NARROWEST = 0.05  # root mean square distance of the points from their line
_MAX_ANGLE_SIGMA = math.radians(1.0)
_LEAST_ERROR, _MAX_ERROR = 0.001, 0.3
_MAX_ERROR_SHARE = 0.2  # of the points' spread
_OUTLIER = 3.0  # times the median gap; noise in a plane passes it once in 500
_FEWEST_POSES = 10
_ROUND = 0.12  # share of the velocities that no rigid motion of the whole path gives
_STEP_S, _COARSE_POINTS, _MOST_OFFSETS = 0.25, 100, 6
_SAME_CLOCK_S = 2.0
_AS_GOOD = 1.25  # times the least residual
_LEAST_ATTITUDE_ERROR = math.radians(0.1)
_CONTRADICTED = 20.0  # rise of the positions' chi square; chance gives that once in 2,000
_SAME_FRAME = 0.1, math.radians(2.0)
_TOO_STRAIGHT = "the drive is too straight to fix the frame", "drive a loop or an L"


@dataclass(frozen=True)
class Alignment:
    motion: Pose  # takes our frame's points to the reference's
    residual: float  # root mean square, metres
    scale: float  # the reference's lengths over ours; not applied
    angle_sigma: float  # about the axis that is known least, by the positions alone
    used: int
    outliers: int
    time_offset_ns: int | None = None  # from our stamps to the reference's


def align_points(ours: Array, theirs: Array) -> Alignment:
    if len(ours) < 3:
        raise InputError(f"{len(ours)} point(s) cannot fix a frame: survey at least 3, far apart and not in a line")
    _check_width(ours, "the points are too nearly in a line to fix the frame", "add one far to the side")
    alignment = _fit(ours, theirs)
    _check_fit(alignment, ours, "check that each line is one point, in metres", "add points that are far apart")
    return alignment


def align_drives(ours: Trajectory, theirs: Trajectory, time_offset_ns: int | None = None) -> Alignment:
    """The clocks may differ by any amount. Ours is interpolated, being the less noisy."""
    for name, trajectory in (("trajectory", ours), ("reference", theirs)):
        if len(trajectory.stamps) < _FEWEST_POSES:
            raise InputError(f"the {name} has {len(trajectory.stamps)} poses: at least {_FEWEST_POSES} are needed")
    _check_width(ours.positions, *_TOO_STRAIGHT)
    drives = _Drives(ours, theirs)
    if time_offset_ns is None:
        tried = [drives.fit(offset, _STEP_S * 2) for offset in drives.likely_offsets()]
    else:
        tried = [drives.fit((time_offset_ns - drives.origins_ns) / 1e9, 0.0)]
    fits = sorted(filter(None, tried), key=lambda fit: fit[0].residual)
    if not fits:
        raise InputError(
            "the two trajectories have too few times in common: give the same drive, and check --time-offset"
        )
    good = [fit for fit in fits if fit[0].residual < _AS_GOOD * max(fits[0][0].residual, _LEAST_ERROR)]
    same_clock = [fit for fit in good if abs(fit[0].time_offset_ns or 0) < _SAME_CLOCK_S * 1e9]
    best, kept = (same_clock or good)[0]
    _check_width(drives.our_points(best, kept), *_TOO_STRAIGHT)
    cure = "drive further, with turns" + ", or give --time-offset (0 for one clock)" * (time_offset_ns is None)
    _check_fit(
        best,
        drives.our_points(best, kept),
        "check that both are of one drive and of one point of the robot, in metres",
        cure,
    )
    if not same_clock and not all(best.motion.is_near(rival.motion, *_SAME_FRAME) for rival, _ in good):
        raise InputError("the drive repeats itself, so several time offsets and frames fit alike: give --time-offset")
    return drives.sharpened(best, kept, time_offset_ns is None)


class _Drives:
    """Times are seconds from each one's own middle pose."""

    def __init__(self, ours: Trajectory, theirs: Trajectory):
        our_origin, their_origin = (int(each.stamps[len(each.stamps) // 2]) for each in (ours, theirs))
        self.origins_ns = their_origin - our_origin
        self._our_times, self._our_points = (ours.stamps - our_origin) / 1e9, ours.positions
        self._their_times, self._their_points = (theirs.stamps - their_origin) / 1e9, theirs.positions
        self._path = CubicSpline(self._our_times, self._our_points)
        self._turns, self._their_turns = Slerp(self._our_times, ours.attitudes), theirs.attitudes

    def likely_offsets(self) -> list[float]:
        """Where the shorter drive, slid along the longer, fits best; and where the clocks are the same."""
        drives = [(self._our_times, self._our_points), (self._their_times, self._their_points)]
        sign = 1 if _span(self._our_times) <= _span(self._their_times) else -1
        (short_times, short_points), (long_times, long_points) = drives[::sign]
        picks = np.linspace(0, len(short_times) - 1, _COARSE_POINTS).astype(int)
        short_times, short_points = short_times[picks], short_points[picks]
        offsets = _STEP_S * np.unique(np.unique(np.round(long_times / _STEP_S))[:, None] + np.arange(-8, 9))

        def misfits(offsets: Array) -> Array:
            times = short_times + offsets[:, None]
            other = np.stack([np.interp(times, long_times, axis) for axis in long_points.T], -1)
            weights = (times >= long_times[0]) & (times <= long_times[-1])
            shares = (weights + 1e-9) / (weights + 1e-9).sum(1, keepdims=True)
            rotations, shifts = fit_rigid(other, np.broadcast_to(short_points, other.shape), shares)
            gaps = np.linalg.norm(other @ rotations.swapaxes(1, 2) + shifts[:, None] - short_points, axis=2)
            spreads = np.linalg.norm(short_points - (shares @ short_points)[:, None], axis=2)
            # Against the spread, as two parked robots always fit.
            relative = ((shares * gaps).sum(1) + _LEAST_ERROR) / ((shares * spreads).sum(1) + 1e-9)
            return np.where(weights.mean(1) > 0.4, relative, np.inf)

        costs = np.concatenate([misfits(part) for part in np.array_split(offsets, 1 + len(offsets) // 1000)])
        padded = np.pad(costs, 1, constant_values=np.inf)
        dips = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
        found = sign * offsets[dips[costs[dips].argsort()]]
        same_clock = found[np.abs(found + self.origins_ns / 1e9) < _SAME_CLOCK_S]
        return np.union1d(found[:_MOST_OFFSETS], same_clock[:1]).tolist()

    def fit(self, offset: float, reach: float) -> tuple[Alignment, Array] | None:
        """The best within `reach` of an offset, and which of the reference's poses it rests on."""
        shared = self._covers(self._their_times - offset - reach) & self._covers(self._their_times - offset + reach)
        kept = shared = shared & self._covers(self._their_times - offset)
        if shared.sum() < _FEWEST_POSES:
            return None
        start = offset

        def residual(trial: float) -> float:
            return _fit(self._path(self._their_times[kept] - trial), self._their_points[kept]).residual

        for round_number in range(4):
            if reach:
                offset = minimize_scalar(residual, bounds=(start - reach, start + reach), method="bounded").x
            points, shared = self._path(self._their_times - offset), self._covers(self._their_times - offset)
            motion = Pose(*fit_rigid(points[kept], self._their_points[kept]))
            gaps = np.linalg.norm(motion.apply(points) - self._their_points, axis=1)
            if round_number < 3 and shared.any():
                kept = shared & (gaps <= _OUTLIER * max(float(np.median(gaps[shared])), _LEAST_ERROR))
        early, late = (np.clip(self._their_times[kept] - offset + step, *self._our_times[[0, -1]]) for step in (-1, 1))
        velocities = (self._path(late) - self._path(early)) / (late - early)[:, None] if reach else None
        alignment = _fit(points[kept], self._their_points[kept], velocities)
        outliers = int((shared & ~kept).sum())
        return replace(alignment, outliers=outliers, time_offset_ns=self.origins_ns + round(offset * 1e9)), kept

    def our_points(self, fit: Alignment, kept: Array) -> Array:
        return self._path(self._times(fit, kept))

    def sharpened(self, fit: Alignment, kept: Array, with_time: bool) -> Alignment:
        """One Gauss-Newton step with the attitudes too, which tell the tilt and the time best.

        The reference may sit turned on the robot, so that turn is fitted too. The positions can veto the step.
        """
        times, theirs, frame = (
            self._times(fit, kept),
            self._their_points[kept],
            Rotation.from_matrix(fit.motion.rotation),
        )
        before, now, after = (
            frame * self._turns(np.clip(times + step, *self._our_times[[0, -1]])) for step in (-0.05, 0, 0.05)
        )
        mount = (now.inv() * self._their_turns[kept]).mean()
        turn_gaps = (self._their_turns[kept] * (now * mount).inv()).as_rotvec()
        points = fit.motion.apply(self._path(times))
        centre = points.mean(0)
        # The unknowns: a shift, a turn about the centre, the time offset and the mount.
        by_place, by_turn = np.zeros((2, len(times), 3, 10))
        by_place[..., :6] = motion_jacobian(points - centre)
        by_turn[..., 3:6], by_turn[..., 7:] = np.eye(3), now.as_matrix()
        if with_time:
            by_place[..., 6] = -frame.apply(self._path(times, 1))
            by_turn[..., 6] = -(after * before.inv()).as_rotvec() / 0.1
        place_error = max(fit.residual / math.sqrt(3), _LEAST_ERROR)
        turn_errors = np.maximum(np.sqrt((turn_gaps**2).mean(0)), _LEAST_ATTITUDE_ERROR)
        rows = np.vstack([by_place / place_error, by_turn / turn_errors[:, None]]).reshape(-1, 10)
        gaps = np.vstack([(theirs - points) / place_error, turn_gaps / turn_errors]).ravel()
        step = np.linalg.lstsq(rows, gaps, rcond=1e-9)[0]
        turn = Rotation.from_rotvec(step[3:6]).as_matrix()
        motion = Pose(turn, centre + step[:3] - turn @ centre) @ fit.motion
        squares = ((motion.apply(self._path(times - step[6])) - theirs) ** 2).sum()
        if squares - len(times) * fit.residual**2 > _CONTRADICTED * place_error**2:
            return fit
        offset_ns = (fit.time_offset_ns or 0) + round(step[6] * 1e9)
        return replace(fit, motion=motion, residual=math.sqrt(squares / len(times)), time_offset_ns=offset_ns)

    def _times(self, fit: Alignment, kept: Array) -> Array:
        """Ours, at the reference's poses."""
        return self._their_times[kept] - ((fit.time_offset_ns or 0) - self.origins_ns) / 1e9

    def _covers(self, times: Array) -> Array:
        gaps = np.diff(self._our_times)
        bridged = np.r_[False, gaps <= max(0.5, 2.5 * np.median(gaps)), False]
        return bridged[np.searchsorted(self._our_times, times)]


def _span(times: Array) -> float:
    """A stray stamp, such as 0, does not count."""
    return float(np.ptp(np.percentile(times, [5, 95])))


def _fit(ours: Array, theirs: Array, velocities: Array | None = None) -> Alignment:
    """With `velocities`, the time offset is unknown too: on a circle it cannot be told from a turn."""
    motion = Pose(*fit_rigid(ours, theirs))
    centred = ours - ours.mean(0)
    squares = float(((motion.apply(ours) - theirs) ** 2).sum())
    scale = ((centred @ motion.rotation.T) * (theirs - theirs.mean(0))).sum() / ((centred**2).sum() + 1e-30)
    jacobian = motion_jacobian(centred).reshape(-1, 6)
    is_round = False
    if velocities is not None:
        # Noise alone would make a long drive seem to tell the time.
        as_motion = jacobian @ np.linalg.lstsq(jacobian, velocities.ravel(), rcond=None)[0]
        is_round = bool(np.linalg.norm(velocities.ravel() - as_motion) < _ROUND * np.linalg.norm(velocities))
        jacobian = np.column_stack([jacobian, velocities.ravel()])
    variance = max(squares / (len(jacobian) - jacobian.shape[1]), _LEAST_ERROR**2)
    covariance = variance * np.linalg.inv(jacobian.T @ jacobian + 1e-9 * np.eye(jacobian.shape[1]))
    sigma = math.inf if is_round else math.sqrt(np.abs(np.linalg.eigvalsh(covariance[3:6, 3:6])).max())
    return Alignment(motion, math.sqrt(squares / len(ours)), float(scale), sigma, len(ours), 0)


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
            f"the shape is too straight, small or round to fix the frame to {math.degrees(_MAX_ANGLE_SIGMA):g} deg: "
            + if_loose
        )

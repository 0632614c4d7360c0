"""One drive as two sources saw it, each on its own clock."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, Slerp

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import fit_rigid
from echo_localizer.geometry.trajectory import Trajectory

LEAST_ERROR = 0.001
SAME_CLOCK_S = 2.0
_STEP_S, _COARSE_POINTS = 0.25, 100
# Shares of the shorter drive, and how many offsets each proposes. A jump spoils the whole, but only one of the halves.
_PARTS = ((0.0, 1.0, 5), (0.0, 0.5, 2), (0.5, 1.0, 2))


class DrivePair:
    """Times are seconds from each one's own middle pose, and an offset is theirs minus ours."""

    def __init__(self, ours: Trajectory, theirs: Trajectory):
        our_origin, their_origin = (int(each.stamps[len(each.stamps) // 2]) for each in (ours, theirs))
        self.origins_ns = their_origin - our_origin
        self._our_times, self._our_points = (ours.stamps - our_origin) / 1e9, ours.positions
        self.their_times, self.their_points = (theirs.stamps - their_origin) / 1e9, theirs.positions
        self.their_attitudes = theirs.attitudes
        self._path, self._turns = CubicSpline(self._our_times, self._our_points), Slerp(self._our_times, ours.attitudes)
        gaps = np.diff(self._our_times)
        self._is_bridged = np.r_[False, gaps <= max(0.5, 2.5 * np.median(gaps)), False]

    def our_points(self, times: Array) -> Array:
        return self._path(np.clip(times, *self._our_times[[0, -1]]))

    def our_attitudes(self, times: Array) -> Rotation:
        return self._turns(np.clip(times, *self._our_times[[0, -1]]))

    def covers(self, times: Array) -> Array:
        """Whether our drive has poses around each of them."""
        return self._is_bridged[np.searchsorted(self._our_times, times)]

    def likely_offsets(self) -> list[float]:
        """Where the shorter drive, slid along the longer, fits best; and where the clocks are the same."""
        drives = [(self._our_times, self._our_points), (self.their_times, self.their_points)]
        sign = 1 if _span(self._our_times) <= _span(self.their_times) else -1
        (short_times, short_points), (long_times, long_points) = drives[::sign]
        offsets = _STEP_S * np.unique(np.unique(np.round(long_times / _STEP_S))[:, None] + np.arange(-8, 9))
        found = [-self.origins_ns / 1e9]
        for first, last, count in _PARTS:
            picks = (np.linspace(first, last, round(_COARSE_POINTS * (last - first))) * (len(short_times) - 1)).astype(
                int
            )
            middle = _STEP_S * np.round(np.median(short_times[picks]) / _STEP_S)
            times, points = short_times[picks] - middle, short_points[picks]
            parts = np.array_split(offsets, 1 + len(offsets) // 1000)
            costs = np.concatenate([_misfits(times + part[:, None], points, long_times, long_points) for part in parts])
            padded = np.pad(costs, 1, constant_values=np.inf)
            dips = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
            for offset in sign * (offsets[dips[costs[dips].argsort()[:count]]] - middle):
                if np.abs(np.array(found) - offset).min() > _STEP_S:
                    found.append(float(offset))
        return found


def _misfits(times: Array, points: Array, long_times: Array, long_points: Array) -> Array:
    """Of the points against the long drive, for each row of times."""
    other = np.stack([np.interp(times, long_times, axis) for axis in long_points.T], -1)
    weights = (times >= long_times[0]) & (times <= long_times[-1])
    shares = (weights + 1e-9) / (weights + 1e-9).sum(1, keepdims=True)
    rotations, shifts = fit_rigid(other, np.broadcast_to(points, other.shape), shares)
    gaps = np.linalg.norm(other @ rotations.swapaxes(1, 2) + shifts[:, None] - points, axis=2)
    spreads = np.linalg.norm(points - (shares @ points)[:, None], axis=2)
    # Against the spread, as two parked robots always fit.
    relative = ((shares * gaps).sum(1) + LEAST_ERROR) / ((shares * spreads).sum(1) + 1e-9)
    return np.where(weights.mean(1) > 0.4, relative, np.inf)


def _span(times: Array) -> float:
    """A stray stamp, such as 0, does not count."""
    return float(np.ptp(np.percentile(times, [5, 95])))

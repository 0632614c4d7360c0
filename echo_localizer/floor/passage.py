"""From the robot's way out of one map and into another to a tie between the two.

The fixes of both are put in the order of time. Each step from one to the next should be what the odometry says, or,
without it, much like the step before. Generalized least squares finds the motion between the maps that makes them so.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import ACCELERATION, LEAN, LEVEL, LOST_S, RISK, SPEED
from echo_localizer.floor import constants as usual
from echo_localizer.floor.trail import Mark
from echo_localizer.floor_map import Tie
from echo_localizer.geometry.pose import Pose, carrier, turner

_ALONG, _UPRIGHT = [0, 1, 5], [2, 3, 4]  # the axes in which wheels move a robot, and the others
_NEAREST, _THINNED, _FARTHEST, _FEW = 10, 3, 40, 4  # marks of each map: all of the nearest, then every third
_VISIT_NS = 15_000_000_000
_FEWEST = 2  # marks of each map, as one fix may be wrong
_MOST_WRONG = 2
_LINEAR = 0.5  # radians of doubt about the heading, beyond which a covariance says nothing
_CREEP = 0.05  # m/s: odometry errs at rest as if the wheels rolled so fast


@dataclass(frozen=True)
class _Fit:
    tie: Tie
    is_good: bool  # what is left over is no more than is usual
    worst: int  # the mark that fits least,
    is_wrong: bool  # and whether that is beyond its doubt


def tie_at(stamp_ns: int, first: Sequence[Mark], second: Sequence[Mark]) -> Tie | None:
    """Of two maps' marks about that time. None if no way that a robot can drive leads through them."""
    by_motion = _best(stamp_ns, first, second, by_odometry=False)
    if by_motion and by_motion.covariance[5, 5] > _LINEAR**2:
        by_motion = None
    by_odometry = _best(stamp_ns, first, second, by_odometry=True)
    # Where neither map has the robot, only this can tell that the wheels slipped or the odometry was reset.
    if by_odometry and by_motion and not agree(by_odometry, by_motion):
        return by_motion
    return by_odometry or by_motion


def agree(one: Tie, other: Tie) -> bool:
    """Two ties between the same maps, in the same order."""
    between = one.poses[0].inverse() @ other.poses[0]
    gap = (between.inverse() @ one.poses[1].inverse() @ other.poses[1]).as_step()
    carried = turner(between.rotation.T) @ carrier(between.position)
    spread = carried @ one.covariance @ carried.T + other.covariance + 1e-12 * np.eye(6)
    return bool(gap @ np.linalg.solve(spread, gap) < usual.BEYOND_DOUBT)


def _best(stamp_ns: int, first: Sequence[Mark], second: Sequence[Mark], by_odometry: bool) -> Tie | None:
    """By the most marks and the firmest assumptions that fit."""
    sides = [[mark for mark in side if mark.odometry or not by_odometry] for side in (first, second)]
    for marks in _windows(stamp_ns, sides, by_odometry):
        for is_even in (True, False):
            if tie := _without_wrong_marks(marks, first[0].loudspeaker, by_odometry, is_even):
                return tie
    return None


def _windows(stamp_ns: int, sides: list[list[Mark]], by_odometry: bool) -> Iterator[list[Mark]]:
    """A long one, in which the odometry shows its errors, and a short one that leaves out a slip or a leap."""
    ranked = [sorted(side, key=lambda mark: abs(mark.stamp_ns - stamp_ns)) for side in sides]
    ranked = [[mark for mark in side if abs(mark.stamp_ns - side[0].stamp_ns) < _VISIT_NS] for side in ranked]
    far = slice(_NEAREST, _FARTHEST if by_odometry else 0, _THINNED)
    for chosen in ([side[:_NEAREST] + side[far] for side in ranked], [side[:_FEW] for side in ranked]):
        if all(chosen):
            yield sorted(chosen[0] + chosen[1], key=lambda mark: mark.stamp_ns)


def _without_wrong_marks(marks: list[Mark], first: int, by_odometry: bool, is_even: bool) -> Tie | None:
    for _ in range(1 + _MOST_WRONG):
        is_second = np.array([mark.loudspeaker != first for mark in marks])
        if min(is_second.sum(), (~is_second).sum()) < _FEWEST:
            break
        fit = _fit(marks, is_second, by_odometry, is_even)
        if not fit.is_wrong:
            return fit.tie if fit.is_good else None
        marks = marks[: fit.worst] + marks[fit.worst + 1 :]
    return None


def _fit(marks: list[Mark], is_second: Array, by_odometry: bool, is_even: bool) -> _Fit:
    seconds = np.maximum(np.diff([mark.stamp_ns for mark in marks]) * 1e-9, 1e-4)
    driven = [_driven(*pair) if by_odometry else Pose.identity() for pair in pairwise(marks)]
    crossing = int(np.where(np.diff(is_second), seconds, np.inf).argmin())
    here, there = (crossing, crossing + 1) if is_second[crossing + 1] else (crossing + 1, crossing)
    pivot = marks[there].pose
    placed = marks[here].pose @ (driven[crossing] if there > here else driven[crossing].inverse())
    errors = _errors_of_fixes(marks, is_second)
    for _ in range(2):
        motion = placed @ pivot.inverse()
        poses = [motion @ mark.pose if moves else mark.pose for mark, moves in zip(marks, is_second, strict=True)]
        steps = [one.inverse() @ other for one, other in pairwise(poses)]
        gaps = np.concatenate([_chord(step) - _chord(odometry) for step, odometry in zip(steps, driven, strict=True)])
        by_marks = _by_marks(steps)
        by_tie = by_marks @ np.vstack([_carried(placed.inverse() @ p) * is_second[i] for i, p in enumerate(poses)])
        ways = np.array([_chord(step) for step in (driven if by_odometry else steps)])
        noise = (_of_odometry if by_odometry else _of_motion)(ways, seconds, is_even)
        weights = linalg.cho_solve(linalg.cho_factor(by_marks @ errors @ by_marks.T + noise), np.eye(len(gaps)))
        pull = weights @ by_tie
        covariance = np.linalg.inv(by_tie.T @ pull)
        step = -covariance @ pull.T @ gaps
        placed = placed.stepped(step)
        if np.abs(step[3:]).max() < LEAN:
            break
    weights -= pull @ covariance @ pull.T
    # Baarda's test: what the fit would gain if one mark were let go.
    columns = by_marks.reshape(len(gaps), -1, 6).swapaxes(0, 1)
    pulls, stiffness = gaps @ weights @ columns, columns.swapaxes(1, 2) @ weights @ columns + 1e-6 * np.eye(6)
    gains = (pulls * np.linalg.solve(stiffness, pulls[..., None])[..., 0]).sum(1)
    between = marks[here].loudspeaker, marks[there].loudspeaker
    return _Fit(
        Tie(between, (placed, pivot), (covariance + covariance.T) / 2),
        bool(gaps @ weights @ gaps < chdtri(len(gaps) - 6, RISK)),
        int(gains.argmax()),
        bool(gains.max() > usual.BEYOND_DOUBT),
    )


def _driven(one: Mark, other: Mark) -> Pose:
    assert one.odometry and other.odometry, "marks without odometry were left out"
    return one.odometry.inverse() @ other.odometry


def _chord(motion: Pose) -> Array:
    """Its shift in the axes of halfway, where a steady turn goes straight ahead; and its turn."""
    step = motion.as_step()
    return np.concatenate([motion.position @ _halfway(step), step[3:]])


def _halfway(step: Array) -> Array:
    return Pose.identity().stepped(step / 2).rotation


def _carried(motion: Pose) -> Array:
    """From a small step of one pose to that of another, which lies so from it and moves with it."""
    return turner(motion.rotation.T) @ carrier(motion.position)


def _by_marks(steps: list[Pose]) -> Array:
    """The chords' derivatives by a step of each pose."""
    jacobian = np.zeros((len(steps), 6, len(steps) + 1, 6))
    for index, step in enumerate(steps):
        half = _halfway(step.as_step())
        jacobian[index, :, index] = -turner(half.T) @ carrier(step.position / 2)
        jacobian[index, :, index + 1] = turner(half) @ carrier(-step.position @ step.rotation / 2)
    return jacobian.reshape(6 * len(steps), -1)


def _errors_of_fixes(marks: list[Mark], is_second: Array) -> Array:
    """The covariance of all marks together."""
    values, vectors = np.linalg.eigh(np.array([mark.covariance for mark in marks]))
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)).reshape(-1, 6)
    places, is_same_map = np.array([mark.pose.position for mark in marks]), is_second[:, None] == is_second
    own = np.eye(len(marks))
    alike = (1 - usual.FRESH) * np.exp(-cdist(places, places) / usual.ERROR_REACH) * is_same_map + usual.FRESH * own
    return (
        roots @ roots.T * np.kron(alike, np.ones((6, 6)))
        + np.kron(is_same_map, np.diag(np.array([0, 0, 0, *usual.POSTURE]) ** 2))
        + np.kron(np.ones(own.shape), np.diag(np.repeat([usual.MOUNTING, LEAN], 3) ** 2))
        + np.kron(own, np.diag(np.array([0, 0, *LEVEL / 3, 0]) ** 2))  # the robot sways
    )


def _of_odometry(ways: Array, seconds: Array, is_even: bool) -> Array:
    """The covariance of the chords that it reports."""
    metres, rates = np.linalg.norm(ways[:, :3], axis=1), np.zeros(6)
    rates[_ALONG], rates[_UPRIGHT] = usual.WHEEL_NOISE, usual.EVEN_FLOOR if is_even else usual.UNEVEN_FLOOR
    unseen = np.maximum((seconds - LOST_S) * SPEED - metres / 2, 0)  # in a long gap it need not have gone straight
    rolled = metres + np.abs(ways[:, 5]) * usual.AXLE + unseen + seconds * _CREEP
    shared = np.zeros((4, *ways.shape))
    shared[0, :, :3], shared[1, :, 5], shared[2, :, 5] = ways[:, :3], ways[:, 5], metres
    shared[:3] *= usual.WHEEL_ERROR
    shared[3] = usual.ODOMETRY_LAG * np.gradient(ways / seconds[:, None], axis=0)
    variances = np.outer(rolled, rates**2)
    variances[:, 5] += (usual.WHEEL_ERROR * unseen) ** 2
    variances[:, :2] += (variances[:, 5] * unseen**2 / 12)[:, None]
    variances[:, 1] += variances[:, 5] * metres**2 / 12
    return np.diag(variances.ravel()) + shared.reshape(4, -1).T @ shared.reshape(4, -1)


def _of_motion(ways: Array, seconds: Array, is_even: bool) -> Array:
    """The same, of a robot whose velocity takes a random walk."""
    middles = np.cumsum(seconds) - seconds / 2
    walk = np.outer(seconds, seconds) * np.minimum(middles[:, None], middles) - np.diag(seconds**3 / 6)
    moves, rates = np.ones(6), np.zeros(6)
    if is_even:
        moves[_UPRIGHT], rates[_UPRIGHT] = 0, usual.EVEN_FLOOR
    noise = np.kron(walk, np.diag(moves * ACCELERATION)) + np.kron(np.outer(seconds, seconds), np.diag(moves))
    return noise + np.kron(np.diag(np.maximum(np.linalg.norm(ways[:, :3], axis=1), seconds * SPEED)), np.diag(rates**2))

"""How far poses lie from the truth, once their frames are lined up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose, fit_rigid
from echo_localizer.records import Fix, Miss

WRONG_DISTANCE, WRONG_ANGLE = 0.10, np.radians(5.0)
_AXIS_LENGTH = 0.1  # attitudes count as points this far along each axis, so that a straight path aligns too
_TRIAL_FRAMES = 40


@dataclass(frozen=True)
class Score:
    """Errors are metres and radians, one for each fix."""

    alignment: Pose  # from the map's frame to the truth's
    distances: Array
    angles: Array
    fix_share: float  # of the bursts after the warm-up, those with a right pose

    @property
    def is_wrong(self) -> Array:
        """Which fixes are over 10 cm or 5 degrees off."""
        return _is_wrong(self.distances, self.angles)

    @property
    def wrong(self) -> int:
        return int(self.is_wrong.sum())

    @property
    def median(self) -> float:
        """Position error; NaN with no fix."""
        return self.percentile(50)

    def percentile(self, percent: float) -> float:
        return float(np.percentile(self.distances, percent)) if len(self.distances) else float("nan")

    def __str__(self) -> str:
        return (
            f"{self.fix_share:.0%} of bursts fixed, {self.wrong} wrong, "
            f"error {1e3 * self.median:.1f} mm (median), {1e3 * self.percentile(95):.1f} mm (95th percentile)"
        )


def score(results: Iterable[tuple[Fix | Miss, Pose]], warm_up: int = 0, alignment: Pose | None = None) -> Score:
    """Judge each burst's result against its true pose. Give `alignment` where the map's frame is known."""
    pairs = list(results)
    fixed = np.array([isinstance(result, Fix) for result, _ in pairs], bool)
    found = [result.pose for result, _ in pairs if isinstance(result, Fix)]
    true = [pose for result, pose in pairs if isinstance(result, Fix)]
    alignment = alignment or align(found, true)
    distances, angles = errors(found, true, alignment)
    right = ~_is_wrong(distances, angles) & (np.flatnonzero(fixed) >= warm_up)
    return Score(alignment, distances, angles, float(right.sum() / max(len(pairs) - warm_up, 1)))


def align(found: Sequence[Pose], true: Sequence[Pose]) -> Pose:
    """The rigid motion, with no scale, that takes most of `found` onto `true`. Wrong poses do not pull it."""
    if not found:
        return Pose.identity()
    moving, fixed = _as_points(found), _as_points(true)

    def gaps(alignment: Pose) -> Array:
        return np.linalg.norm(alignment.apply(moving) - fixed, axis=2).max(1)

    trials = np.linspace(0, len(found) - 1, min(len(found), _TRIAL_FRAMES)).astype(int)
    best = min((true[index] @ found[index].inverse() for index in trials), key=lambda trial: np.median(gaps(trial)))
    for _ in range(4):
        gap = gaps(best)
        close = gap <= max(4 * np.median(gap), 1e-9)
        best = Pose(*fit_rigid(moving[close].reshape(-1, 3), fixed[close].reshape(-1, 3)))
    return best


def errors(found: Sequence[Pose], true: Sequence[Pose], alignment: Pose) -> tuple[Array, Array]:
    """The distance and the angle between each aligned pose and its true one."""
    if not found:
        return np.zeros(0), np.zeros(0)
    gaps = [truth.inverse() @ alignment @ pose for pose, truth in zip(found, true, strict=True)]
    turns = Rotation.from_matrix(np.array([gap.rotation for gap in gaps]))
    return np.linalg.norm([gap.position for gap in gaps], axis=1), turns.magnitude()


def _as_points(poses: Sequence[Pose]) -> Array:
    marks = np.vstack([np.zeros(3), _AXIS_LENGTH * np.eye(3), -_AXIS_LENGTH * np.eye(3)])
    return np.array([pose.apply(marks) for pose in poses])


def _is_wrong(distances: Array, angles: Array) -> Array:
    return ~((distances <= WRONG_DISTANCE) & (angles <= WRONG_ANGLE))

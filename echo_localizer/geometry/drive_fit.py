"""Least squares of one drive against its reference: the frame, the clocks, and where the reference's sensor sits."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.geometry.drive_pair import LEAST_ERROR, DrivePair
from echo_localizer.geometry.pose import Pose, fit_rigid, motion_jacobian

# The unknowns. The turn is about the poses' centre. The lever has no height, as on a floor that is just a shift.
SHIFT, TURN, TIME, SCALE, LEVER, MOUNT = slice(0, 3), slice(3, 6), 6, 7, slice(8, 10), slice(10, 13)
_UNKNOWNS = 13
_TIME_SIGMA_S, _SCALE_SIGMA, _LEVER_SIGMA_M = 1.0, 0.03, 0.5  # these only tame what a drive leaves open
_MOST_SCALE = 0.06
_OUTLIER = 3.0  # times the median gap; noise in a plane passes it once in 500
_LEAST_ATTITUDE_ERROR = math.radians(0.1)
_HALF_SPAN_S = 0.1  # of the time over which velocities are taken
_ROUNDS = 10
FEWEST_POSES = 10


@dataclass(frozen=True)
class DriveFit:
    pair: DrivePair
    kept: Array  # indices of the reference's poses that it rests on
    offset: float
    fits_time: bool
    fits_lever: bool = True
    uses_attitudes: bool = False
    motion: Pose = field(default_factory=Pose.identity)  # for our points once they are scaled about our origin
    scale: float = 1.0
    lever: Array = field(default_factory=lambda: np.zeros(3))  # the reference's sensor in our moving frame

    @cached_property
    def times(self) -> Array:
        """Ours, at the kept poses."""
        return self.pair.their_times[self.kept] - self.offset

    @cached_property
    def points(self) -> Array:
        """The sensor's, by our drive and in our frame."""
        return self._sensor(self.times)

    @cached_property
    def gaps(self) -> Array:
        return self.pair.their_points[self.kept] - self.motion.apply(self.scale * self.points)

    @property
    def residual(self) -> float:
        return math.sqrt((self.gaps**2).sum(1).mean())

    @property
    def rigid_motion(self) -> Pose:
        """With no scale; it agrees with the fit at the poses' centre."""
        return self.motion @ Pose(np.eye(3), (self.scale - 1) * self.points.mean(0))

    @cached_property
    def mounts(self) -> Rotation:
        """How the reference's sensor is turned on the robot, by each pose."""
        return self._attitudes(self.times).inv() * self.pair.their_attitudes[self.kept]

    @property
    def redundancy(self) -> float:
        """Poses for each one that tells something new: gaps that wander do not average out as noise does."""
        return _redundancy(self.gaps)

    @property
    def covariance(self) -> Array:
        return np.linalg.inv(self._normal_equations(weighs_wander=True)[0])

    def started(self) -> DriveFit:
        return replace(self, motion=Pose(*fit_rigid(self.points, self.pair.their_points[self.kept])))

    def settled(self) -> DriveFit:
        fit = self
        for _ in range(4):
            fit = fit._stepped()
        return fit

    def grown(self, among: Array) -> DriveFit:
        """Fitted to all of those poses that agree with the kept ones."""
        fit = self
        for _ in range(_ROUNDS):
            before, fit = fit, fit._stepped()
            everywhere = replace(fit, kept=among[self.pair.covers(self.pair.their_times[among] - fit.offset)])
            limit = _OUTLIER * max(float(np.median(np.linalg.norm(fit.gaps, axis=1))), LEAST_ERROR)
            kept = everywhere.kept[np.linalg.norm(everywhere.gaps, axis=1) <= limit] if len(everywhere.kept) else ()
            if len(kept) < FEWEST_POSES:
                break
            fit = replace(fit, kept=np.array(kept))
            if len(kept) == len(before.kept) and fit.residual > 0.98 * before.residual:
                break
        return fit

    def _sensor(self, times: Array) -> Array:
        points = self.pair.our_points(times)
        return points + self.pair.our_attitudes(times).apply(self.lever) if self.lever.any() else points

    def _attitudes(self, times: Array) -> Rotation:
        return Rotation.from_matrix(self.motion.rotation) * self.pair.our_attitudes(times)

    def _stepped(self) -> DriveFit:
        step = np.linalg.solve(*self._normal_equations())
        scale = float(np.clip(self.scale + step[SCALE], 1 - _MOST_SCALE, 1 + _MOST_SCALE))
        centre, rotation = self.points.mean(0), Rotation.from_rotvec(step[TURN]).as_matrix() @ self.motion.rotation
        position = self.motion.apply(self.scale * centre) + step[SHIFT] - scale * rotation @ centre
        offset = self.offset + float(np.clip(step[TIME], -_TIME_SIGMA_S, _TIME_SIGMA_S))
        lever = self.lever + np.r_[step[LEVER], 0]
        return replace(self, motion=Pose(rotation, position), offset=offset, scale=scale, lever=lever)

    def _normal_equations(self, weighs_wander: bool = False) -> tuple[Array, Array]:
        early, late, rotation = self.times - _HALF_SPAN_S, self.times + _HALF_SPAN_S, self.motion.rotation
        centred = (self.points - self.points.mean(0)) @ rotation.T
        axes = rotation @ self.pair.our_attitudes(self.times).as_matrix()
        by_place = np.zeros((len(self.kept), 3, _UNKNOWNS))
        by_place[..., :6], by_place[..., SCALE] = motion_jacobian(self.scale * centred), centred
        by_place[..., TIME] = (
            self.fits_time * (self._sensor(early) - self._sensor(late)) @ rotation.T / (2 * _HALF_SPAN_S)
        )
        by_place[..., LEVER] = self.fits_lever * axes[..., :2]
        blocks = [(by_place, self.gaps, np.full(3, max(self.residual / math.sqrt(3), LEAST_ERROR)))]
        if self.uses_attitudes:  # they tell the tilt and the time best
            by_turn = np.zeros_like(by_place)
            by_turn[..., TURN], by_turn[..., MOUNT] = np.eye(3), axes
            turned = (self._attitudes(early) * self._attitudes(late).inv()).as_rotvec()
            by_turn[..., TIME] = self.fits_time * turned / (2 * _HALF_SPAN_S)
            gaps = np.einsum("nij,nj->ni", axes, (self.mounts * self.mounts.mean().inv()).as_rotvec())
            blocks.append((by_turn, gaps, np.maximum(np.sqrt((gaps**2).mean(0)), _LEAST_ATTITUDE_ERROR)))
        prior, pull = np.full(_UNKNOWNS, 1e-6), np.zeros(_UNKNOWNS)
        prior[TIME], prior[SCALE], prior[LEVER] = _TIME_SIGMA_S**-2, _SCALE_SIGMA**-2, _LEVER_SIGMA_M**-2
        pull[SCALE], pull[LEVER] = 1 - self.scale, -self.lever[:2]
        information, gradient = np.diag(prior), prior * pull
        for jacobian, gaps, sigmas in blocks:
            sigmas = sigmas * math.sqrt(_redundancy(gaps) if weighs_wander else 1)
            rows = (jacobian / sigmas[:, None]).reshape(-1, _UNKNOWNS)
            information, gradient = information + rows.T @ rows, gradient + rows.T @ (gaps / sigmas).ravel()
        return information, gradient


def _redundancy(gaps: Array) -> float:
    """By the sum of the gaps' correlations, up to the first lag that has none."""
    spectrum = np.fft.rfft(gaps, 2 * len(gaps), axis=0)
    products = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: len(gaps)].sum(1)
    return float(1 + 2 * products[1 : np.argmax(np.r_[products, 0] <= 0)].sum() / (products[0] + 1e-30))

"""How far off a pose may be that the odometry alone has carried on."""

import math

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose

# The errors that are followed: of the place and the heading in the map, and three that the wheels repeat all the way.
_PLACE, _HEADING, _SIZE, _VEER, _TRACK = slice(0, 3), 3, 4, 5, 6
_OF_A_POSE = np.ix_([0, 1, 2, 5], [0, 1, 2, 5])
_WHEEL_SIGMAS = 0.02, 0.01, 0.02  # share of each length; radians a metre; share of each turn
_SCATTER = 0.01  # metres and radians of chance, after one metre or one radian
_LEAST_STEP = 0.02, math.radians(0.5)  # a pose that only trembles adds nothing, however long it does
_CREEP_S = 5.0  # steps that take longer, one after the other, are a sensor's drift
_PLACEHOLDER = 1.0  # a variance of the velocity that drivers state for "unknown"
_ARM_M = 1.0
_SIGMAS = 2.0


class ReckoningError:
    """It grows with the way driven, and not with the time."""

    def __init__(self, pose: Pose, covariance: Array):
        """`covariance` is 6x6, as a fix's."""
        self._counted, self._waited_s, self._was_slow = pose, 0.0, False
        self._covariance = np.diag(np.square([0, 0, 0, 0, *_WHEEL_SIGMAS]))
        self._covariance[:4, :4] = covariance[_OF_A_POSE]
        self._at_start = covariance

    @property
    def covariance(self) -> Array:
        """6x6, as a fix's."""
        grown = np.diag(self._at_start.diagonal())
        grown[_OF_A_POSE] = self._covariance[:4, :4]
        return grown

    @property
    def metres(self) -> float:
        """Two sigma in the worst direction, for a point a metre from the base."""
        place = np.linalg.eigvalsh(self._covariance[_PLACE, _PLACE])[-1]
        return _SIGMAS * math.sqrt(place + _ARM_M**2 * self._covariance[_HEADING, _HEADING])

    def add(self, metres: float, radians: float) -> None:
        """An error of this sigma."""
        self._covariance[:4, :4] += np.diag(np.square([metres, metres, 0, radians]))

    def move(self, pose: Pose, seconds: float, stated: Array | None = None) -> None:
        """To `pose` in the map, `seconds` after the last. `stated` is the odometry's covariance of its velocity."""
        self._waited_s += seconds
        if pose.is_near(self._counted, *_LEAST_STEP):
            return
        step, turned = pose.position - self._counted.position, pose.rotation @ self._counted.rotation.T
        length, turn = float(np.linalg.norm(step)), math.atan2(turned[1, 0], turned[0, 0])
        transition = np.eye(7)
        transition[:2, _HEADING], transition[_PLACE, _SIZE] = (-step[1], step[0]), step
        transition[_HEADING, [_VEER, _TRACK]] = length, turn
        self._covariance = transition @ self._covariance @ transition.T
        self.add(_SCATTER * math.sqrt(length), _SCATTER * math.sqrt(length + abs(turn)))
        is_slow = self._waited_s > _CREEP_S
        if stated is not None:
            variances = np.where(stated.diagonal() < _PLACEHOLDER, stated.diagonal(), 0)
            self.add(*np.sqrt(variances[[0, 5]] * seconds * (seconds if is_slow else self._waited_s)))
        if is_slow and self._was_slow:  # all of such a step may be error, and each one errs the same way
            sigmas = np.sqrt(self._covariance.diagonal()[[0, _HEADING]])
            self.add(*np.sqrt((sigmas + np.abs([length, turn])) ** 2 - sigmas**2))
        self._counted, self._waited_s, self._was_slow = pose, 0.0, is_slow

"""Which way a robot faces, by its last stretch: it drives as its odometry says, or else mostly forwards."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import ALERT_LIMIT, PATCH, PATH_ERROR, SURPRISE
from echo_localizer.geometry.heading_fit import level_steps
from echo_localizer.tracking.transitions import Track

_FIRST_STRAY = 0.003  # chance that a robot of which nothing is known drives sideways. It falls while it does not
_TIPPED = 0.5  # rad by which no floor tilts a robot between two bursts
_TELLING = 0.06, 4.0  # metres, and standard deviations, from which a way has a direction


class Travel:
    def __init__(self, turns: list[Array], centre: Array):
        """`turns` are those that the array may seem to have made, the first none. `centre` is its place."""
        self.ways = self._strays = 0  # stretches that it was heard to drive, and those of them that went otherwise
        self._turns = np.array([complex(*turn[:2, 0]) for turn in turns])
        self._lever = complex(*centre[:2])
        self._heard, self._driven, self._variance = 0j, 0j, 1.0
        self._swing = 0j  # the part of the array's way that the base's turns account for

    @property
    def tells(self) -> bool:
        return bool(self._length > max(_TELLING[0], _TELLING[1] * self._variance**0.5))

    def add(self, last: Track | None, track: Track) -> None:
        """With no `last`, a new stretch begins. So it does for an array that tips over: that is no drive."""
        if last and last.belief.state.pose.rotation[:, 2] @ track.belief.state.pose.rotation[:, 2] < np.cos(_TIPPED):
            last = None
        if last is None or self._length > PATCH:
            self._heard = self._driven = self._swing = 0j
        if last is None:
            return
        x, y, yaw = level_steps([last.belief.state.pose, track.belief.state.pose])[0]
        self._heard, self._swing = self._heard + complex(x, y), self._swing + 1j * yaw * self._lever
        if last.epoch.odometry and track.epoch.odometry:
            self._driven += complex(*level_steps([last.epoch.odometry.pose, track.epoch.odometry.pose])[0, :2])
        self._variance = track.belief.covariance[:2, :2].trace() + 2 * PATH_ERROR**2

    def learn(self) -> None:
        """From a stretch whose channels are not in doubt."""
        if self.tells:
            self.ways += 1
            self._strays += bool(self._likelihoods()[0] < 2 * np.log(SURPRISE))
            self._heard = self._driven = self._swing = 0j

    def likelihoods(self) -> Array:
        """The log of each turn's."""
        return np.logaddexp(self._likelihoods(), np.log((self._strays + _FIRST_STRAY) / (self.ways + 1)))

    @property
    def _length(self) -> float:
        return abs(self._heard) - abs(self._swing)

    def _likelihoods(self) -> Array:
        ways = self._turns * self._heard - self._swing
        if abs(driven := self._driven - self._swing) > self._length / 2 > 0 and self._driven:
            ways *= abs(driven) / driven
        variance = self._variance + (ALERT_LIMIT[1] * abs(self._heard)) ** 2 + abs(self._swing) ** 2
        backwards = np.maximum(-(np.minimum(ways.real, 0) ** 2) / variance / 2, np.log(SURPRISE))
        return np.asarray(backwards - ways.imag**2 / variance / 2)

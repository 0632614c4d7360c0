"""The robot's odometry, with its drift and its faults."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Odometry
from echo_localizer.sim.beat import Beat
from echo_localizer.sim.drive import Drive
from echo_localizer.sim.events import Lifted, OdometryFreeze, OdometryReset, OdometrySlip, of_kind
from echo_localizer.sim.scene import Scene

_TICK_S = 0.05  # faults begin and end on these


class Wheels:
    def __init__(self, scene: Scene, drive: Drive, beat: Beat):
        self._drive, self._drift, events = drive, scene.odometry_drift, scene.events
        self._resets = {_tick(beat.ahead_of(reset.burst)) for reset in of_kind(events, OdometryReset)}
        self._slips = [(range(*map(_tick, beat.span(slip))), slip.speed) for slip in of_kind(events, OdometrySlip)]
        self._stalls = [range(*map(_tick, beat.span(stall))) for stall in of_kind(events, OdometryFreeze, Lifted)]
        self._ticks = [(Pose.identity(), Pose.identity())]  # at each so far: the faultless pose, and the counted one

    def at(self, time: float) -> Odometry:
        true, velocity = self._drive.reckoned(time), self._drive.velocity(time)
        if not (self._drift or self._resets or self._slips or self._stalls):
            return Odometry(true, velocity)
        tick = _tick(time)
        while (due := len(self._ticks)) <= tick:
            then = self._drive.reckoned(due * _TICK_S)
            self._ticks.append((then, Pose.identity() if due in self._resets else self._after(due - 1, then, _TICK_S)))
        return Odometry(self._after(tick, true, time - tick * _TICK_S), self._counted(tick, velocity, 1.0))

    def _after(self, tick: int, true: Pose, seconds: float) -> Pose:
        before, counted = self._ticks[tick]
        return counted.stepped(self._counted(tick, (before.inverse() @ true).as_step(), seconds))

    def _counted(self, tick: int, step: Array, seconds: float) -> Array:
        """What the wheels make of a step that takes so long."""
        if any(tick in stall for stall in self._stalls):
            return np.zeros(6)
        slipped = seconds * sum(speed for ticks, speed in self._slips if tick in ticks)
        return step + self._drift * np.r_[step[:3], 0, 0, np.linalg.norm(step[:3])] + slipped * np.eye(6)[0]


def _tick(time: float) -> int:
    return max(int(time / _TICK_S), 0)

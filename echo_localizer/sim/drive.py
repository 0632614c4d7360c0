"""Where the robot is at each instant: on its route, unless it is carried or has left the room."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.sim.beat import Beat
from echo_localizer.sim.events import Away, Kidnap, Lifted, of_kind
from echo_localizer.sim.route import Route
from echo_localizer.sim.scene import Scene

_KIDNAP_ANGLE = 2.8  # short of half a loop, so that a second kidnap does not undo the first
_LIFTING_S = 1.5
_TILT_AXIS = np.array([0.6, 0.8, 0.0])
_TRIP_M = (1.0, 3.0)  # how far from its route the shortest and the longest absence take the robot
_DOORWAY_M = 0.35  # from the route, over which the room's sound fades
_INSTANT_S = 1e-6


class Drive:
    def __init__(self, scene: Scene, route: Route, beat: Beat):
        self._scene, self._route, self._beat = scene, route, beat
        self._departure = beat.emission(scene.parked_bursts) if scene.parked_bursts else 0.0
        kidnaps = [*scene.kidnaps, *(kidnap.burst for kidnap in of_kind(scene.events, Kidnap))]
        self._kidnaps = np.sort([beat.ahead_of(index) for index in kidnaps])
        self._lifts = [(*beat.span(lift), lift) for lift in of_kind(scene.events, Lifted)]
        self._absences = [beat.span(away) for away in of_kind(scene.events, Away)]

    def angle(self, time: float) -> float:
        """How far round its loop it has come."""
        driven = max(self._beat.elapsed(time) - self._departure, 0)
        for start, end in self._absences:  # the farther out it is, the less it advances
            turn = 2 * np.pi * np.clip((time - start) / (end - start), 0, 1)
            driven -= (end - start) * (turn - np.sin(turn)) / (4 * np.pi)
        return float(self._route.rate * driven + _KIDNAP_ANGLE * (self._kidnaps <= time).sum())

    def pose(self, time: float) -> Pose:
        return self._pose(time, self.angle(time))

    def velocity(self, time: float) -> Array:
        """Linear, then angular, in the base frame."""
        if not (self._scene.moving and time >= self._departure):
            return np.zeros(6)
        if self._strayed(time) or any(start < time < end for start, end, _ in self._lifts):
            return (self.pose(time).inverse() @ self.pose(time + _INSTANT_S)).as_step() / _INSTANT_S
        return self._route.velocity(self.angle(time))

    def reckoned(self, time: float) -> Pose:
        """The motion since the start, without the kidnaps."""
        pose, since = Pose.identity(), 0.0
        for kidnap in self._kidnaps[self._kidnaps <= time]:
            pose = pose @ self.pose(since).inverse() @ self._pose(kidnap, self.angle(kidnap) - _KIDNAP_ANGLE)
            since = kidnap
        return pose @ self.pose(since).inverse() @ self.pose(time)

    def outside(self, time: float) -> float:
        """0 in the room, 1 beyond its door."""
        return min(self._strayed(time) / _DOORWAY_M, 1.0)

    def _strayed(self, time: float) -> float:
        """Metres from its route."""
        return sum(
            np.clip(self._scene.speed * (end - start) / 2, *_TRIP_M)
            * np.sin(np.pi * (time - start) / (end - start)) ** 2
            for start, end in self._absences
            if start < time < end
        )

    def _pose(self, time: float, angle: float) -> Pose:
        pose = self._route.pose(angle)
        if strayed := self._strayed(time):
            pose = Pose(pose.rotation, pose.position + strayed * self._route.outward(angle))
        for start, end, lift in self._lifts:
            if start < time < end:
                rising = min(time - start, end - time) / min(_LIFTING_S, (end - start) / 2)
                share = np.sin(np.pi / 2 * min(rising, 1)) ** 2
                pose = pose.stepped(share * np.r_[0, 0, lift.height, lift.tilt * _TILT_AXIS])
        return pose

"""Finds each burst's pose in the map: near the last one if it can, anywhere if it must."""

from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Odometry, Reason
from echo_localizer.slam import verdict
from echo_localizer.slam.motion import Track
from echo_localizer.slam.pose_fit import Prior, State
from echo_localizer.slam.registration import Match, Registration
from echo_localizer.slam.search import search

_TRACKING_BLUR, _SEARCH_BLUR = 0.24, 0.08
_NEAR = 0.4, 0.6  # metres and radians from the predicted pose
_VERY_NEAR = 0.07, 0.6
_REACH = 0.9, 1.3
_NEAR_HINT = 1.0, 0.7
_AIR_CHANGE = 1e-5  # of the speed of sound, from burst to burst
_AIR_DOUBT = 0.006  # after a break
_SPEED_DOUBT = 0.3  # m/s and rad/s, where nothing tells the velocity
_MISFITS = 3  # clear bursts in a row that match nothing


@dataclass(frozen=True)
class Moment:
    """What is known of a burst apart from its sound."""

    stamp_ns: int
    clock_is_known: bool
    odometry: Odometry | None  # of the array


class Tracker:
    """Remembers what carries over from one burst to the next."""

    def __init__(self, map_is_new: bool):
        self.track = Track()
        self.hint: Pose | None = None
        self.is_guided = False  # followed without a break from a hint
        self.stretch_variance = (_AIR_CHANGE if map_is_new else _AIR_DOUBT) ** 2
        self._stretch = 0.0
        self.standard = verdict.Standard()
        self._last_odometry: Pose | None = None
        self._failures = 0

    def guesses(self, moment: Moment) -> list[Pose]:
        """Odometry may slip or reset, so the track's own guess follows it."""
        last, predicted = self.track.last(moment.stamp_ns), self.track.predict(moment.stamp_ns)
        if last is None or predicted is None or self.hint:
            return []
        if moment.odometry is None or self._last_odometry is None:
            return [predicted]
        return [last @ self._last_odometry.inverse() @ moment.odometry.pose, predicted]

    def locate(self, registration: Registration, moment: Moment, is_symmetric: bool) -> Match | Reason:
        """The one explanation of a burst that can be trusted; accept() takes it in."""
        guesses = self.guesses(moment)
        known = moment.odometry.velocity if moment.odometry else None
        prior = self._prior(registration, moment, self.track.twist if known is None else known)

        matches = []
        for guess in guesses:
            start = State(guess, 0.0, prior.stretch, prior.twist)
            for by_listening in (False, True):
                near = (
                    registration.approach_by_listening(start, prior)
                    if by_listening
                    else registration.approach(start, prior, _TRACKING_BLUR)
                )
                if match := self._settle(registration, moment, near, prior):
                    if _is_step(registration, match, guesses) and self.standard.is_as_usual(registration, match):
                        return match
                    matches.append(match)

        prior = self._prior(registration, moment, known)
        if not guesses:
            prior = replace(prior, stretch_variance=max(self.stretch_variance, _AIR_DOUBT**2))
        if len(registration.distances):
            registration.allow_for(prior.twist_doubt)
        starts = [(State(self.hint), _TRACKING_BLUR)] if self.hint else []
        starts += [(state, _SEARCH_BLUR) for state in search(registration, moment.clock_is_known, self.hint)]
        for state, blur in starts:
            near = registration.approach(replace(state, stretch=prior.stretch, twist=prior.twist), prior, blur)
            if match := self._settle(registration, moment, near, prior):
                matches.append(match)
        return self._choose(registration, matches, guesses, is_symmetric)

    def velocity(self, moment: Moment, pose: Pose) -> Array | None:
        """The array's, were it at this pose; None where it cannot have got there by itself."""
        twist = self.track.twist_if(moment.stamp_ns, pose)
        if twist is None or not any(pose.is_near(guess, *_REACH) for guess in self.guesses(moment)):
            return None
        return moment.odometry.velocity if moment.odometry else twist

    def accept(self, moment: Moment, match: Match, pose: Pose, velocity: Array | None) -> None:
        """`pose` is the match's, after the map's adjustment."""
        if not _is_near(match, self.guesses(moment), _NEAR):
            self.is_guided = self.hint is not None and _is_near(match, [self.hint], _NEAR_HINT)
        if velocity is None:
            self.track.clear()
        self.follow(moment, pose, match.state.twist if velocity is None else velocity)
        self._stretch, self.stretch_variance = match.state.stretch, match.fit.covariance[7, 7] + _AIR_CHANGE**2
        self.standard.note(match)
        self._failures, self.hint = 0, None

    def follow(self, moment: Moment, pose: Pose, twist: Array) -> None:
        self.track.add(moment.stamp_ns, pose, twist)
        self._last_odometry = moment.odometry.pose if moment.odometry else None

    def _prior(self, registration: Registration, moment: Moment, velocity: Array | None) -> Prior:
        """`velocity` is the robot's between bursts, which is its velocity during one only if it does not stop."""
        model = registration.model
        if velocity is None:
            twist = model.moves * self.track.twist / 2
            doubt = np.maximum(_SPEED_DOUBT, model.moves * _sizes(self.track.twist))
        else:
            twist = model.moves * velocity
            doubt = (
                (_sizes(velocity - self.track.twist) + 0.1 * _sizes(velocity)) / 3
                if model.habit_is_known
                else _sizes(velocity) / 2
            )
        is_still = model.habit_is_known and not model.moves
        return Prior(moment.clock_is_known, self._stretch, self.stretch_variance, twist, doubt * (not is_still))

    def _settle(
        self, registration: Registration, moment: Moment, near: tuple[State, Array, Array] | None, prior: Prior
    ) -> Match | None:
        """A pose that continues the track also tells the velocity."""
        if near is None:
            return None
        state, sources, rows = near
        velocity = self.velocity(moment, state.pose)
        if velocity is not None and any(state.pose.is_near(guess, *_NEAR) for guess in self.guesses(moment)):
            prior = replace(self._prior(registration, moment, velocity), stretch_variance=prior.stretch_variance)
        return registration.settle(state, sources, rows, prior)

    def _choose(
        self, registration: Registration, matches: list[Match], guesses: list[Pose], is_symmetric: bool
    ) -> Match | Reason:
        if self.hint:
            least = 0.6 * max((match.support for match in matches), default=0)
            if hinted := [m for m in matches if _is_near(m, [self.hint], _NEAR_HINT) and m.support > least]:
                matches, is_symmetric = hinted, False
        steps = [match for match in matches if _is_step(registration, match, guesses)]
        result = self.standard.choose(registration, steps, matches, is_symmetric)
        if isinstance(result, Match):
            return result
        self._failures += int((registration.hearing.sources.snr > 10).sum() >= 6)
        is_misfit = self.standard.is_displaced or (result is Reason.NO_MATCH and self._failures >= _MISFITS)
        return Reason.MAP_MISFIT if is_misfit else result


def _sizes(twist: Array) -> Array:
    """The linear speed three times, then the angular speed three times."""
    return np.repeat(np.linalg.norm(twist.reshape(2, 3), axis=1), 3)


def _is_step(registration: Registration, match: Match, guesses: list[Pose]) -> bool:
    """Sources in one plane cannot tell the robot's step across it from the loudspeaker's, so it must be as predicted."""
    return _is_near(match, guesses, _VERY_NEAR) or (
        _is_near(match, guesses, _NEAR) and not verdict.is_flat(registration, match)
    )


def _is_near(match: Match, poses: list[Pose], within: tuple[float, float]) -> bool:
    return any(match.state.pose.is_near(pose, *within) for pose in poses)

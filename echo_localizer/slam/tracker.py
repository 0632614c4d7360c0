"""Finds each burst's pose in the map: near the last one if it can, anywhere if it must."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Reason
from echo_localizer.slam.motion import Moment, Track
from echo_localizer.slam.pose_fit import Prior, State
from echo_localizer.slam.registration import Match, Registration
from echo_localizer.slam.search import search
from echo_localizer.slam.standard import NEAR, Standard

_TRACKING_BLUR, _SEARCH_BLUR = 0.24, 0.08
_NEAR_HINT = 1.0, 0.7  # metres, radians
_HINT_LIFE = 5  # bursts; by then the robot may be elsewhere
_AIR_CHANGE = 1e-5  # of the speed of sound, from burst to burst
_AIR_DOUBT = 0.006  # after a break
_SPEED_DOUBT = 0.3  # m/s and rad/s, where nothing tells the velocity
_MISFITS = 3  # clear bursts in a row that match nothing


class Tracker:
    """Remembers what carries over from one burst to the next."""

    def __init__(self, map_is_new: bool):
        self.track = Track()
        self.standard = Standard(is_lenient=map_is_new)
        self.is_guided = False  # followed without a break from a hint
        self.stretch_variance = (_AIR_CHANGE if map_is_new else _AIR_DOUBT) ** 2
        self._stretch = 0.0
        self._hint: Pose | None = None
        self._hint_life = self._failures = 0

    def hint(self, pose: Pose) -> None:
        self._hint, self._hint_life = pose, _HINT_LIFE

    def locate(self, registration: Registration, moment: Moment, is_symmetric: bool) -> Match | Reason:
        """The one explanation of a burst that can be trusted; accept() takes it in."""
        self._hint, self._hint_life = self._hint if self._hint_life > 0 else None, self._hint_life - 1
        guesses = [] if self._hint else self.track.guesses(moment)
        matches = []
        for match in self._steps(registration, moment, guesses):
            if self.standard.is_as_usual(registration, match, guesses):
                return match
            matches.append(match)
        matches += self._leaps(registration, moment, guesses)

        if self._hint:
            least = 0.6 * max((match.support for match in matches), default=0)
            if hinted := [m for m in matches if _is_near(m.state, [self._hint], _NEAR_HINT) and m.support > least]:
                matches, is_symmetric = hinted, False
        result = self.standard.choose(registration, matches, guesses, is_symmetric)
        if isinstance(result, Match):
            return result
        self._failures += int((registration.hearing.sources.snr > 10).sum() >= 6)
        is_misfit = self.standard.is_displaced or (result is Reason.NO_MATCH and self._failures >= _MISFITS)
        return Reason.MAP_MISFIT if is_misfit else result

    def accept(self, moment: Moment, match: Match, pose: Pose, velocity: Array | None) -> None:
        """`pose` is the match's, after the map's adjustment."""
        guesses = self.track.guesses(moment)
        if self._hint or not _is_near(match.state, guesses, NEAR):
            self.is_guided = self._hint is not None and _is_near(match.state, [self._hint], _NEAR_HINT)
        self.track.add(moment, pose, match.state.twist if velocity is None else velocity, velocity is not None)
        self._stretch, self.stretch_variance = match.state.stretch, match.fit.covariance[7, 7] + _AIR_CHANGE**2
        self.standard.note(match, guesses)
        self._failures, self._hint = 0, None

    def _steps(self, registration: Registration, moment: Moment, guesses: list[Pose]) -> Iterator[Match]:
        """Explanations near the guesses, the quickest to find first."""
        prior = self._prior(registration, moment, self.track.twist)
        for guess in guesses:
            start = State(guess, 0.0, prior.stretch, prior.twist)
            if near := registration.approach(start, prior, _TRACKING_BLUR):
                yield from self._settle(registration, moment, guesses, near, prior)
            yield from self._settle(registration, moment, guesses, registration.approach_by_ear(start, prior), prior)

    def _leaps(self, registration: Registration, moment: Moment, guesses: list[Pose]) -> Iterator[Match]:
        prior = self._prior(registration, moment, moment.odometry.velocity if moment.odometry else None)
        if not guesses:
            prior = replace(prior, stretch_variance=max(self.stretch_variance, _AIR_DOUBT**2))
        registration.allow_for(prior.twist_doubt)
        starts = [(State(self._hint), _TRACKING_BLUR)] if self._hint else []
        starts += [(state, _SEARCH_BLUR) for state in search(registration, moment.clock_is_known, self._hint)]
        for state, blur in starts:
            if near := registration.approach(replace(state, stretch=prior.stretch, twist=prior.twist), prior, blur):
                yield from self._settle(registration, moment, guesses, near, prior)

    def _settle(
        self,
        registration: Registration,
        moment: Moment,
        guesses: list[Pose],
        near: tuple[State, Array, Array],
        prior: Prior,
    ) -> Iterator[Match]:
        """One match or none. A pose that continues the track also tells the velocity."""
        velocity = self.track.velocity(moment, near[0].pose, guesses) if _is_near(near[0], guesses, NEAR) else None
        if velocity is not None:
            prior = replace(self._prior(registration, moment, velocity), stretch_variance=prior.stretch_variance)
        if match := registration.settle(*near, prior):
            yield match

    def _prior(self, registration: Registration, moment: Moment, velocity: Array | None) -> Prior:
        """`velocity` is the robot's between bursts, which is its velocity during one only if it does not stop."""
        model, before = registration.model, self.track.twist
        if model.habit_is_known and not model.moves:
            doubt = np.zeros(6)
        elif velocity is None:
            doubt = np.maximum(_SPEED_DOUBT, model.moves * _speeds(before))
        elif model.habit_is_known:
            doubt = (_speeds(velocity - before) + 0.1 * _speeds(velocity)) / 3
        else:
            doubt = _speeds(velocity) / 2
        twist = model.moves * (before / 2 if velocity is None else velocity)
        return Prior(moment.clock_is_known, self._stretch, self.stretch_variance, twist, doubt)


def _speeds(twist: Array) -> Array:
    """The linear speed three times, then the angular speed three times."""
    return np.repeat(np.linalg.norm(twist.reshape(2, 3), axis=1), 3)


def _is_near(state: State, poses: list[Pose], within: tuple[float, float]) -> bool:
    return any(state.pose.is_near(pose, *within) for pose in poses)

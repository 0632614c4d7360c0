"""Finds each burst's pose in the map: near the last one if it can, anywhere if it must."""

from dataclasses import replace

import numpy as np

from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Odometry, Reason
from echo_localizer.slam import verdict
from echo_localizer.slam.motion import Track
from echo_localizer.slam.pose_fit import Prior, State
from echo_localizer.slam.registration import Match, Registration
from echo_localizer.slam.search import search

_TRACKING_BLUR, _SEARCH_BLUR = 0.24, 0.08
_NEAR_M, _NEAR_RAD = 0.4, 0.35  # to the predicted pose
_HINT_M, _HINT_RAD = 1.0, 0.7
_USUAL = 0.8  # of the usual share of explained arrivals; under it, every other explanation is tried too
_LEAST_EXPLAINED_NEAR, _LEAST_EXPLAINED = 0.35, 0.55
_AIR_CHANGE = 1e-5  # of the speed of sound, from burst to burst
_AIR_DOUBT = 0.006  # after a break
_SPEED_DOUBT = 0.4
_MISFITS = 3  # clear bursts in a row that match nothing


class Tracker:
    """Remembers what carries over from one burst to the next."""

    def __init__(self, air_is_known: bool):
        self.track = Track()
        self.hint: Pose | None = None
        self.is_guided = False  # followed without a break from a hint
        self.is_unbroken = air_is_known  # followed without a break since the map began
        self.stretch, self.stretch_variance = 0.0, _AIR_CHANGE**2 if air_is_known else _AIR_DOUBT**2
        self._usually_explained = 0.6
        self._last_odometry: Pose | None = None
        self._failures = 0
        self._is_displaced = False

    def guesses(self, stamp_ns: int, odometry: Odometry | None) -> list[Pose]:
        """Odometry may slip or reset, so the track's own guess follows it."""
        last, predicted = self.track.last(stamp_ns), self.track.predict(stamp_ns)
        if last is None or predicted is None:
            return []
        if odometry is None or self._last_odometry is None:
            return [predicted]
        return [last @ self._last_odometry.inverse() @ odometry.pose, predicted]

    def locate(
        self,
        registration: Registration,
        stamp_ns: int,
        clock_is_known: bool,
        odometry: Odometry | None,
        habit_is_known: bool,
        is_symmetric: bool,
    ) -> Match | Reason:
        """Changes nothing but the count of failures; accept() takes the result in."""
        guesses = [] if self.hint else self.guesses(stamp_ns, odometry)
        twist = self.track.twist if odometry is None else odometry.velocity
        is_still = habit_is_known and not registration.model.moves
        prior = Prior(clock_is_known, self.stretch, self.stretch_variance, twist, 0 if is_still else _SPEED_DOUBT)

        def refine(state: State, blur: float, prior: Prior) -> Match | None:
            near = registration.approach(replace(state, stretch=self.stretch), prior, blur)
            if near is None:
                return None
            if _is_near(near[0].pose, guesses, _NEAR_M, _NEAR_RAD):
                tracked = self.track.twist_if(stamp_ns, near[0].pose) if odometry is None else odometry.velocity
                if tracked is not None:
                    prior = replace(prior, twist=tracked, twist_doubt=0 if habit_is_known else prior.twist_doubt / 2)
            return registration.settle(*near, prior)

        matches = []
        for guess in guesses:
            match = refine(State(guess), _TRACKING_BLUR, prior)
            if (
                match
                and self._is_as_usual(registration, match)
                and _is_near(match.state.pose, guesses, _NEAR_M, _NEAR_RAD)
            ):
                return match
            matches.append(match)
        if not self.is_unbroken or not guesses:
            prior = replace(
                prior, stretch_variance=max(self.stretch_variance, _AIR_DOUBT**2 * (registration.landmarks.places > 20))
            )
        if self.hint:
            matches.append(refine(State(self.hint), _TRACKING_BLUR, prior))
        matches += [
            refine(state, _SEARCH_BLUR, prior) for state in search(registration, clock_is_known, 24 if self.hint else 8)
        ]
        result = self._choose(registration, [match for match in matches if match], guesses, is_symmetric)
        if isinstance(result, Match):
            return result
        self._failures += (registration.hearing.sources.snr > 10).sum() >= 6
        is_misfit = self._is_displaced or (result is Reason.NO_MATCH and self._failures >= _MISFITS)
        return Reason.MAP_MISFIT if is_misfit else result

    def accept(self, stamp_ns: int, match: Match, pose: Pose, odometry: Odometry | None) -> None:
        """`pose` is the match's, after the map's adjustment."""
        if self.hint or not _is_near(match.state.pose, self.guesses(stamp_ns, odometry), _NEAR_M, _NEAR_RAD):
            self.is_guided, self.is_unbroken = self.hint is not None, False
            self.track.clear()
        self.follow(stamp_ns, pose, match.prior.twist, odometry)
        self.stretch, self.stretch_variance = match.state.stretch, match.fit.covariance[7, 7] + _AIR_CHANGE**2
        self._usually_explained += (match.explained - self._usually_explained) / 4
        self._failures, self._is_displaced, self.hint = 0, False, None

    def follow(self, stamp_ns: int, pose: Pose, twist: np.ndarray, odometry: Odometry | None) -> None:
        self.track.add(stamp_ns, pose, twist)
        self._last_odometry = odometry.pose if odometry else None

    def _is_as_usual(self, registration: Registration, match: Match) -> bool:
        return (
            not self._is_displaced
            and match.explained >= _USUAL * self._usually_explained
            and verdict.weakness(registration, match) is None
        )

    def _choose(
        self, registration: Registration, matches: list[Match], guesses: list[Pose], is_symmetric: bool
    ) -> Match | Reason:
        if self.hint:
            strongest = max((match.support for match in matches), default=0)
            hinted = [
                m
                for m in matches
                if _is_near(m.state.pose, [self.hint], _HINT_M, _HINT_RAD) and m.support > 0.6 * strongest
            ]
            matches, is_symmetric = (hinted, False) if hinted else (matches, is_symmetric)
        if not matches:
            return Reason.NO_MATCH
        best = max(matches, key=lambda match: match.support)
        is_near = _is_near(best.state.pose, guesses, _NEAR_M, _NEAR_RAD)
        if reason := verdict.weakness(registration, best):
            return reason
        if best.explained < 0.9 * self._usually_explained and verdict.shows_displacement(registration, best):
            self._is_displaced = True
            return Reason.MAP_MISFIT
        least = _LEAST_EXPLAINED_NEAR if is_near else max(_LEAST_EXPLAINED, 0.7 * self._usually_explained)
        if best.explained < (0.9 * self._usually_explained if self._is_displaced else least):
            return Reason.NO_MATCH
        if is_near:
            return best
        if verdict.is_outside(registration, best):
            return Reason.NO_MATCH
        rivals = [m for m in matches if not verdict.is_same_pose(best, m) and not verdict.is_outside(registration, m)]
        if is_symmetric or not all(verdict.clearly_beats(registration, best, rival) for rival in rivals):
            return Reason.AMBIGUOUS
        return best


def _is_near(pose: Pose, others: list[Pose], metres: float, radians: float) -> bool:
    steps = [other.inverse() @ pose for other in others]
    return any(np.linalg.norm(step.position) < metres and step.angle < radians for step in steps)

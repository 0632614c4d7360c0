"""Whether an explanation of a burst may be acted on."""

import numpy as np

from echo_localizer.geometry.cayley_menger import bordered_rank, squared_distances
from echo_localizer.records import Reason
from echo_localizer.slam.registration import FEWEST, Match, Registration

# Evidence is about 1 for a source that is just audible and 4 for a loud one.
_LEAST_SUPPORT_IN_STEP, _LEAST_SUPPORT_IN_LEAP, _LEAST_SUPPORT_AT_FIRST = 5.0, 10.0, 12.0
_LEAST_LEAD = 5.0
_LEAD_FACTOR = 2.5
_SOLID = 1.0
_LEAST_EXPLAINED_IN_STEP, _LEAST_EXPLAINED = 0.35, 0.55
_SAME_POSE = 0.08, 0.07  # metres, radians
_FLAT_M = 0.25


class Standard:
    """How well this map usually explains a burst, which is what a new explanation is held to.

    A step continues the track. A leap could be anywhere, so it has more to prove. The doubts return None for none.
    """

    def __init__(self) -> None:
        self._explained = 0.6
        self.is_displaced = False

    def note(self, match: Match) -> None:
        self._explained += (match.explained - self._explained) / 4
        self.is_displaced = False

    def is_as_usual(self, match: Match) -> bool:
        """Whether a step is so good that nothing else need be tried."""
        is_strong = match.support >= _LEAST_SUPPORT_IN_LEAP and match.explained >= 0.85 * self._explained
        return is_strong and not self.is_displaced

    def doubt_in_step(self, registration: Registration, match: Match) -> Reason | None:
        return self._doubt(registration, match, _LEAST_SUPPORT_IN_STEP, _LEAST_EXPLAINED_IN_STEP)

    def doubt_in_leap(
        self, registration: Registration, match: Match, others: list[Match], is_symmetric: bool
    ) -> Reason | None:
        least_explained = max(_LEAST_EXPLAINED, 0.7 * self._explained)
        if reason := self._doubt(registration, match, _LEAST_SUPPORT_IN_LEAP, least_explained):
            return reason
        if _is_flat(registration, match):
            return Reason.COPLANAR
        if is_outside(registration, match):
            return Reason.NO_MATCH
        rivals = [other for other in others if not other.state.pose.is_near(match.state.pose, *_SAME_POSE)]
        is_beaten = [is_outside(registration, rival) or clearly_beats(registration, match, rival) for rival in rivals]
        return Reason.AMBIGUOUS if is_symmetric or not all(is_beaten) else None

    def _doubt(self, registration: Registration, match: Match, support: float, explained: float) -> Reason | None:
        if match.support < support or np.count_nonzero(match.evidence) < FEWEST:
            return Reason.NO_MATCH
        is_worse = match.explained < 0.9 * self._explained
        if is_worse and (self.is_displaced or shows_displacement(registration, match)):
            self.is_displaced = True
            return Reason.MAP_MISFIT
        return Reason.NO_MATCH if match.explained < explained else None


def doubt_in_first_map(registration: Registration, match: Match) -> Reason | None:
    if _is_flat(registration, match):
        return Reason.COPLANAR
    return Reason.STARTING if match.support < _LEAST_SUPPORT_AT_FIRST else None


def _is_flat(registration: Registration, match: Match) -> bool:
    points = registration.positions[match.rows[match.evidence > _SOLID / 2]]
    return len(points) < FEWEST or bordered_rank(squared_distances(points), _FLAT_M) < 3


def is_outside(registration: Registration, match: Match) -> bool:
    """Whether an echo would have come before the direct sound, as it does where the lattice of images repeats."""
    direct = match.expected[registration.landmarks.speaker].mean()
    solid = match.heard.ranges[match.evidence > _SOLID].mean(1)
    return bool((solid < direct - 0.1).any())


def clearly_beats(registration: Registration, best: Match, rival: Match) -> bool:
    """Echoes that both explain, as in a nearly symmetric room, count for neither."""
    same = np.abs(best.heard.ranges[:, None] - rival.heard.ranges).max(2) < registration.model.pulse.width
    own, rivals = best.evidence[~same.any(1)].sum(), rival.evidence[~same.any(0)].sum()
    return bool(own >= max(rivals + _LEAST_LEAD, _LEAD_FACTOR * rivals))


def shows_displacement(registration: Registration, match: Match) -> bool:
    """Whether several steady sources have vanished and turned up again, all shifted alike.

    A loudspeaker that is moved along a wall takes half of its images along, and they alone fit a pose that is off by as
    much. The other half move the opposite way.
    """
    hearing, landmarks, state = registration.hearing, registration.landmarks, match.state
    missing = landmarks.trusted & (landmarks["reliability"] > 0.45)
    missing[match.rows] = False
    gaps = np.abs(hearing.sources.ranges[:, None] - match.heard.ranges)
    strangers = np.flatnonzero((gaps < registration.model.pulse.width).any(1).sum(1) < 2)
    distances = (registration.distances[strangers] - state.clock) / (1 + state.stretch)
    rays = registration.directions[strangers] @ state.pose.rotation.T
    shifts = (state.pose.position + rays * distances[:, None])[:, None] - registration.positions[missing]
    if min(shifts.shape[:2]) < 3:
        return False
    slack = 0.04 + 3 * registration.direction_errors[strangers] * distances
    differences = shifts.reshape(-1, 1, 1, 3) - shifts
    near = np.linalg.norm(differences, axis=3) < np.hypot(
        slack[:, None], np.repeat(slack, missing.sum())[:, None, None]
    )
    agreeing = near.any(2)
    weight = np.minimum(np.log(hearing.sources.snr[strangers] / 2), 4)
    return bool(((agreeing.sum(1) >= 3) & (agreeing @ weight > max(5.0, 0.12 * match.support))).any())

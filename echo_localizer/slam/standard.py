"""Which explanation of a burst, if any, to believe."""

from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Reason
from echo_localizer.slam import verdict
from echo_localizer.slam.displacement import rules_out_displacement, shows_displacement
from echo_localizer.slam.landmarks import CONFIRMED, MATURE
from echo_localizer.slam.registration import Match, Registration
from echo_localizer.slam.verdict import ALL_EXPLAINED, FAIR, FEW, LEAST_EXPLAINED, STRONG, WEAK, WELL_EXPLAINED

NEAR, _VERY_NEAR = (0.4, 0.6), (0.07, 0.6)  # metres and radians from the predicted pose
_CLOSE = 1.15  # supports within this factor are as good as each other
_NEARBY = 0.6, 0.9  # metres and radians that the robot may go from one burst to the next
_HARDLY_ANY = 0.08  # share of the usual evidence that is missing
_PARTLY_EXPLAINED = 0.4
_DISTRUST = 50  # bursts


class Standard:
    """How well this map usually explains a burst, which is what a new explanation is held to.

    A step continues the track. A leap could be anywhere, so it has more to prove.
    """

    def __init__(self, is_lenient: bool):
        self.is_lenient = is_lenient  # for a map that nobody has seen yet, which has nothing to lose
        self._explained, self._missing, self._support = 0.6, 0.0, STRONG
        self._was_as_predicted = False
        self._pending: Pose | None = None  # a leap that the next burst has to bear out
        self._distrust = 0  # bursts for which the loudspeaker is still taken to have been moved

    @property
    def is_displaced(self) -> bool:
        return self._distrust > 0

    def note(self, match: Match, guesses: list[Pose]) -> None:
        self._was_as_predicted = _is_as_predicted(match, guesses)
        self._explained += (match.explained - self._explained) / 4
        self._support += (match.support - self._support) / 4
        self._missing += (match.missing - self._missing) / 4
        self._distrust, self._pending = 0, None

    def is_as_usual(self, registration: Registration, match: Match, guesses: list[Pose]) -> bool:
        """Whether a match is so good a step that nothing else need be tried."""
        support, missing = (0.7, FEW) if _is_as_predicted(match, guesses) else (0.9, _HARDLY_ANY)
        is_strong = match.support >= max(FAIR, support * self._support) and match.missing < missing
        is_strong = is_strong and match.explained >= 0.85 * self._explained
        return is_strong and _is_step(registration, match, guesses) and not self._is_misfit(registration, match)

    def choose(
        self, registration: Registration, matches: list[Match], guesses: list[Pose], is_symmetric: bool
    ) -> Match | Reason:
        """`guesses` are the poses that the track predicts."""
        steps = [match for match in matches if _is_step(registration, match, guesses)]
        self._distrust = max(self._distrust - 1, 0)
        pending, self._pending = self._pending, None
        inside = [match for match in matches if match in steps or not verdict.is_outside(registration, match)]
        if not inside:
            return Reason.NO_MATCH
        best, strongest = _strongest(inside), _strongest(matches)
        step = _strongest(steps) if steps else None
        is_young = registration.landmarks.places < MATURE
        # In a room just entered, a repeat of the lattice can explain the new echoes better than the true pose does.
        if step and step.missing < FEW and strongest.support < 1.5 * step.support:
            strongest = best = step
        if strongest.support > _CLOSE * best.support + 2:
            return Reason.NO_MATCH
        if step and best.support <= _CLOSE * step.support:
            is_jolt = not is_young and self._was_as_predicted and not _is_as_predicted(step, guesses)
            return self._doubt_in_step(registration, step, matches, is_jolt) or step

        # The walls of a young map may be wrong, so they dismiss no rival.
        if is_young:
            inside = [match for match in matches if not verdict.precedes_direct_sound(registration, match)]
        return self._doubt_in_leap(registration, best, inside, pending) or (Reason.AMBIGUOUS if is_symmetric else best)

    def _doubt_in_step(
        self, registration: Registration, match: Match, others: list[Match], is_jolt: bool
    ) -> Reason | None:
        if self.is_lenient and match.support >= WEAK / 2:
            return None
        if match.support < WEAK:
            return Reason.NO_MATCH
        if self._is_misfit(registration, match, is_jolt):
            return Reason.MAP_MISFIT
        # Round a corner, many sources may come at once, or go at once; not both.
        # A map made in one place still holds that place's ghosts, which go as the robot sets off.
        has_ghosts = registration.landmarks.places <= CONFIRMED
        keeps_the_known = match.missing < FEW * (2 if has_ghosts else 1) and match.support >= FAIR
        usual = (0.7 if match.support >= STRONG else 0.8) * max(self._explained, 0.8)
        if not keeps_the_known and match.explained < (usual if match.missing < 2 * FEW else ALL_EXPLAINED):
            return Reason.NO_MATCH
        rivals = [other for other in others if other.support > 0.75 * match.support]
        rivals = [rival for rival in rivals if rival.state.pose.is_near(match.state.pose, *_NEARBY)]
        return None if verdict.beats_all(registration, match, rivals) else Reason.AMBIGUOUS

    def _doubt_in_leap(
        self, registration: Registration, match: Match, rivals: list[Match], pending: Pose | None
    ) -> Reason | None:
        if match.support < FAIR:
            return Reason.NO_MATCH
        if self._is_misfit(registration, match):
            return Reason.MAP_MISFIT
        is_familiar = match.missing < 1.5 * FEW
        # A map written by hand may lack walls, and then explains little although all that it holds is heard.
        is_all_there = match.missing < 2 * _HARDLY_ANY and match.support >= (FAIR + STRONG) / 2
        if match.explained < (
            _PARTLY_EXPLAINED if is_all_there else LEAST_EXPLAINED if is_familiar else WELL_EXPLAINED
        ):
            return Reason.NO_MATCH
        if verdict.is_flat(registration, match):
            return Reason.COPLANAR
        if not verdict.beats_all(registration, match, rivals):
            return Reason.AMBIGUOUS
        is_plain = match.explained >= ALL_EXPLAINED - 0.05 * (match.support >= 2 * STRONG)
        if is_familiar or is_plain or (pending and pending.is_near(match.state.pose, *_NEARBY)):
            return None
        self._pending = match.state.pose
        return Reason.NO_MATCH

    def _is_misfit(self, registration: Registration, match: Match, is_jolt: bool = False) -> bool:
        """A jolt, with many sources gone at that very moment, is more likely the loudspeaker's than the robot's."""
        if match.missing < _HARDLY_ANY:
            return False
        if self.is_displaced and match.missing > self._missing + FEW and match.explained < ALL_EXPLAINED:
            return True
        is_undiminished = match.support >= self._support or match.explained >= max(self._explained - 0.03, 0.95)
        if (is_undiminished and match.missing < FEW and not self.is_displaced) or rules_out_displacement(
            registration, match
        ):
            return False
        if (is_jolt and match.missing > self._missing + FEW) or shows_displacement(registration, match):
            if match.support >= FAIR:
                self._distrust = _DISTRUST
            return True
        return self.is_displaced and match.missing > self._missing + _HARDLY_ANY


def _is_as_predicted(match: Match, guesses: list[Pose]) -> bool:
    return any(match.state.pose.is_near(guess, *_VERY_NEAR) for guess in guesses)


def _is_step(registration: Registration, match: Match, guesses: list[Pose]) -> bool:
    """Sources in one plane cannot tell the robot's move across it from the loudspeaker's: it must be as predicted."""
    is_near = any(match.state.pose.is_near(guess, *NEAR) for guess in guesses)
    return _is_as_predicted(match, guesses) or (is_near and not verdict.is_flat(registration, match))


def _strongest(matches: list[Match]) -> Match:
    return max(matches, key=lambda match: match.support)

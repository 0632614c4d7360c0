"""Whether an explanation of a burst may be acted on."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import range_gaps
from echo_localizer.geometry.cayley_menger import bordered_rank, squared_distances
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Reason
from echo_localizer.slam.displacement import rules_out_displacement, shows_displacement
from echo_localizer.slam.landmarks import CONFIRMED, ESTABLISHED
from echo_localizer.slam.registration import FEWEST, Match, Registration

# Evidence is about 1 for a source that is just audible and 4 for a loud one.
_WEAK, _FAIR, _STRONG = 7.0, 11.0, 20.0  # support; chance alone reaches the first in a small, live room
_CLOSE = 1.15  # supports within this factor are as good as each other
_LEAST_LEAD = 5.0
_LEAD_FACTOR = 2.5
_SOLID = 1.0
_LEAST_EXPLAINED, _WELL_EXPLAINED, _ALL_EXPLAINED = 0.55, 0.72, 0.9
_NEXT = 0.6, 0.9  # metres and radians from one burst to the next
_FEW = 0.25  # share of the usual evidence that may be missing
_SAME_POSE = 0.08, 0.08  # metres, radians
_CROWD_M = 0.25
_FLAT_M = 0.25
_SUSPECT = 0.08  # share of the usual evidence that is missing
_DISTRUST = 50  # bursts


class Standard:
    """How well this map usually explains a burst, which is what a new explanation is held to.

    A step continues the track. A leap could be anywhere, so it has more to prove.
    """

    def __init__(self, is_lenient: bool):
        self.is_lenient = is_lenient  # for a map that nobody has seen yet, which has nothing to lose
        self._explained, self._missing, self._support = 0.6, 0.0, _STRONG
        self._pending: Pose | None = None  # a leap that the next burst has to bear out
        self._distrust = 0  # bursts for which the loudspeaker is still taken to have been moved

    @property
    def is_displaced(self) -> bool:
        return self._distrust > 0

    def note(self, match: Match) -> None:
        self._explained += (match.explained - self._explained) / 4
        self._support += (match.support - self._support) / 4
        self._missing += (match.missing - self._missing) / 4
        self._distrust, self._pending = 0, None

    def is_as_usual(self, registration: Registration, match: Match, is_as_predicted: bool) -> bool:
        """Whether a step is so good that nothing else need be tried."""
        support, missing = (0.7, _FEW) if is_as_predicted else (0.9, _SUSPECT)
        is_strong = match.support >= max(_FAIR, support * self._support) and match.missing < missing
        return is_strong and match.explained >= 0.85 * self._explained and not self._is_misfit(registration, match)

    def choose(
        self, registration: Registration, steps: list[Match], matches: list[Match], is_symmetric: bool
    ) -> Match | Reason:
        """The one of the matches to believe. `steps` are those among them that continue the track."""
        self._distrust = max(self._distrust - 1, 0)
        pending, self._pending = self._pending, None
        inside = [match for match in matches if match in steps or not is_outside(registration, match)]
        best = max(inside, key=lambda match: match.support, default=None)
        step = max(steps, key=lambda match: match.support, default=None)
        if best is None:
            return Reason.NO_MATCH
        strongest = max(matches, key=lambda match: match.support)
        if step and step.missing < _FEW and strongest.support < 1.5 * step.support:
            strongest = best = step
        if strongest.support > _CLOSE * best.support + 2:
            return Reason.NO_MATCH
        if step and best.support <= _CLOSE * step.support:
            return self._doubt_in_step(registration, step, steps) or step
        # The walls of a young map may be wrong, so they dismiss no rival.
        is_young = registration.landmarks.places < ESTABLISHED + CONFIRMED
        rivals = [match for match in matches if not _precedes_direct_sound(registration, match)] if is_young else inside
        return self._doubt_in_leap(registration, best, rivals, pending) or (Reason.AMBIGUOUS if is_symmetric else best)

    def _doubt_in_step(self, registration: Registration, match: Match, steps: list[Match]) -> Reason | None:
        if self.is_lenient and match.support >= _WEAK / 2:
            return None
        if match.support < _WEAK:
            return Reason.NO_MATCH
        if self._is_misfit(registration, match):
            return Reason.MAP_MISFIT
        # Round a corner, many sources may come at once, or go at once; not both.
        keeps_the_known = match.missing < _FEW and match.support >= _FAIR
        usual = (0.7 if match.support >= _STRONG else 0.8) * max(self._explained, 0.8)
        explains_the_heard = match.explained >= (usual if match.missing < 2 * _FEW else _ALL_EXPLAINED)
        steps = [step for step in steps if step.support > 0.75 * match.support]
        return _rivalry(registration, match, steps) if keeps_the_known or explains_the_heard else Reason.NO_MATCH

    def _doubt_in_leap(
        self, registration: Registration, match: Match, others: list[Match], pending: Pose | None
    ) -> Reason | None:
        if match.support < _FAIR:
            return Reason.NO_MATCH
        if self._is_misfit(registration, match):
            return Reason.MAP_MISFIT
        is_familiar = match.missing < 1.5 * _FEW
        if match.explained < (_LEAST_EXPLAINED if is_familiar else _WELL_EXPLAINED):
            return Reason.NO_MATCH
        if reason := Reason.COPLANAR if is_flat(registration, match) else _rivalry(registration, match, others):
            return reason
        if is_familiar or match.explained >= _ALL_EXPLAINED or (pending and match.state.pose.is_near(pending, *_NEXT)):
            return None
        self._pending = match.state.pose
        return Reason.NO_MATCH

    def _is_misfit(self, registration: Registration, match: Match) -> bool:
        is_undiminished = match.support >= self._support and match.missing < _FEW and not self.is_displaced
        if is_undiminished or match.missing < _SUSPECT or rules_out_displacement(registration, match):
            return False
        if shows_displacement(registration, match):
            self._distrust = _DISTRUST * (match.support >= _FAIR)
            return True
        return self.is_displaced and match.missing > self._missing + _SUSPECT


def _rivalry(registration: Registration, match: Match, others: list[Match]) -> Reason | None:
    rivals = [other for other in others if not other.state.pose.is_near(match.state.pose, *_SAME_POSE)]
    return None if all(clearly_beats(registration, match, rival) for rival in rivals) else Reason.AMBIGUOUS


def proof_of_map(match: Match, is_crowded: bool) -> float:
    """How far a match goes towards proving a new map; 1 in all does. Once a pose is out, the map's frame must last."""
    if match.support < _FAIR or (match.explained < _LEAST_EXPLAINED and match.missing > _FEW):
        return -0.25
    is_good = match.support >= _STRONG * (1 if match.explained >= _WELL_EXPLAINED else 1.5)
    return 0.5 if is_good and not is_crowded and match.prior.clock_is_known else 0.25


def map_is_crowded(registration: Registration, match: Match) -> bool:
    """A loudspeaker close to a wall doubles every source, and a pose may then be off by the distance between the two."""
    positions = registration.positions
    neighbours = squared_distances(positions[match.rows], positions[registration.landmarks["hits"] > 0]) < _CROWD_M**2
    return bool(match.evidence @ (neighbours.sum(1) > 1) > 0.25 * match.support)


def map_is_flat(registration: Registration, match: Match) -> bool:
    """Faint sources count too, once they have been heard from many places."""
    landmarks = registration.landmarks
    is_sure = (landmarks["hits"] > CONFIRMED) & (landmarks["reliability"] > 0.75) & (landmarks["evidence"] > 0.15)
    is_sure[match.rows[match.evidence > _SOLID / 2]] = True
    return _lie_in_a_plane(registration.positions[is_sure])


def is_flat(registration: Registration, match: Match) -> bool:
    return _lie_in_a_plane(registration.positions[match.rows[match.evidence > _SOLID / 2]])


def _lie_in_a_plane(points: Array) -> bool:
    return len(points) < FEWEST or bordered_rank(squared_distances(points), _FLAT_M) < 3


def is_outside(registration: Registration, match: Match) -> bool:
    is_behind = registration.is_behind_a_wall(match.state.pose.position, 0.05)
    return bool(is_behind) or _precedes_direct_sound(registration, match)


def _precedes_direct_sound(registration: Registration, match: Match) -> bool:
    """No echo can, but one would for a pose in a repeat of the lattice of images."""
    direct = match.expected[registration.landmarks.speaker].mean()
    return bool((match.heard.ranges[match.evidence > _SOLID].mean(1) < direct - 0.03).any())


def _sorted_support(registration: Registration, match: Match) -> float:
    gaps = range_gaps(match.heard.ranges, registration.hearing.sources.ranges)
    return float(match.evidence @ (gaps < registration.model.pulse.width / 4).any(1))


def clearly_beats(registration: Registration, best: Match, rival: Match) -> bool:
    """Echoes that both explain equally well, as in a nearly symmetric room, count for neither."""
    same = range_gaps(best.heard.ranges, rival.heard.ranges) < registration.model.pulse.width
    own = np.maximum(best.evidence - (same * rival.evidence).max(1, initial=0), 0).sum()
    rivals = np.maximum(rival.evidence - (same.T * best.evidence).max(1, initial=0), 0).sum()
    if best.support >= 1.6 * rival.support and rival.missing > best.missing + _FEW:
        return True
    # A small array hears something in any direction at a loud echo's range. Sorted sources are not so easily had.
    if (
        best.support > rival.support
        and _sorted_support(registration, best) > 3 * _sorted_support(registration, rival) + _LEAST_LEAD
    ):
        return True
    return bool(own >= max(rivals + _LEAST_LEAD, _LEAD_FACTOR * rivals))

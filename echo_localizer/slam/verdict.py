"""Tests of one explanation of a burst, and of one against another."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import range_gaps
from echo_localizer.geometry.cayley_menger import bordered_rank, squared_distances
from echo_localizer.slam.landmarks import CONFIRMED
from echo_localizer.slam.registration import FEWEST, Match, Registration

# A source gives about 1 of evidence if it is just audible, and 4 if it is loud. A match's support is the sum.
WEAK, FAIR, STRONG = 7.0, 11.0, 20.0  # chance alone reaches the first in a small, live room
LEAST_EXPLAINED, WELL_EXPLAINED, ALL_EXPLAINED = 0.55, 0.72, 0.9
FEW = 0.25  # share of the usual evidence that may be missing
_SOLID = 1.0
_LEAST_LEAD, _LEAD_FACTOR = 5.0, 2.5
_LEAST_SILENCE = 2.5
_SAME_POSE = 0.08, 0.08  # metres, radians
_CROWD_M = 0.25
_FLAT_M = 0.25


def proof_of_map(match: Match, is_crowded: bool) -> float:
    """How far a match goes towards proving a new map; 1 in all does. Once a pose is out, the map's frame must last."""
    if match.support < FAIR or (match.support < STRONG and match.explained < LEAST_EXPLAINED and match.missing > FEW):
        return -0.25
    is_good = match.support >= STRONG * (1 if match.explained >= WELL_EXPLAINED else 1.5)
    return 0.5 if is_good and not is_crowded and match.prior.clock_is_known else 0.25


def map_is_crowded(registration: Registration, match: Match) -> bool:
    """A loudspeaker close to a wall doubles every source, and a pose may then be off by the gap between the two."""
    neighbours = squared_distances(registration.positions[match.rows], registration.positions) < _CROWD_M**2
    return bool(match.evidence @ (neighbours.sum(1) > 1) > 0.25 * match.support)


def map_is_flat(registration: Registration, match: Match) -> bool:
    """Faint sources count too, once they have been heard from many places."""
    landmarks = registration.landmarks
    is_sure = (landmarks["hits"] > CONFIRMED) & (landmarks["reliability"] > 0.75) & (landmarks["evidence"] > 0.15)
    is_sure[match.rows[match.evidence > _SOLID / 2]] = True
    return _lie_in_a_plane(registration.positions[is_sure])


def is_flat(registration: Registration, match: Match) -> bool:
    return _lie_in_a_plane(registration.positions[match.rows[match.evidence > _SOLID / 2]])


def is_outside(registration: Registration, match: Match) -> bool:
    is_behind = registration.is_behind_a_wall(match.state.pose.position, 0.05)
    return bool(is_behind) or precedes_direct_sound(registration, match)


def precedes_direct_sound(registration: Registration, match: Match) -> bool:
    """No echo can, but one would for a pose in a repeat of the lattice of images."""
    direct = match.expected[registration.landmarks.speaker].mean()
    return bool((match.heard.ranges[match.evidence > _SOLID].mean(1) < direct - 0.03).any())


def beats_all(registration: Registration, match: Match, others: list[Match]) -> bool:
    """Whether a match clearly beats each of the others that has a different pose."""
    rivals = (other for other in others if not other.state.pose.is_near(match.state.pose, *_SAME_POSE))
    return all(_clearly_beats(registration, match, rival) for rival in rivals)


def _clearly_beats(registration: Registration, best: Match, rival: Match) -> bool:
    # A rival may explain less only because its side of a symmetric room has not been mapped.
    if (
        best.support < 2 * rival.support
        and _silence(registration, rival) < _silence(registration, best) + _LEAST_SILENCE
    ):
        return False
    if best.support >= 1.6 * rival.support and rival.missing > best.missing + FEW:
        return True
    # A small array hears something in any direction at a loud echo's range. Sorted sources are not so easily had.
    own, rivals = _sorted_support(registration, best), _sorted_support(registration, rival)
    if best.support > rival.support and own > 3 * rivals + _LEAST_LEAD:
        return True
    # Echoes that both explain equally well, as in a nearly symmetric room, count for neither.
    same = range_gaps(best.heard.ranges, rival.heard.ranges) < registration.model.pulse.width
    own = np.maximum(best.evidence - (same * rival.evidence).max(1, initial=0), 0).sum()
    rivals = np.maximum(rival.evidence - (same.T * best.evidence).max(1, initial=0), 0).sum()
    return bool(own >= max(rivals + _LEAST_LEAD, _LEAD_FACTOR * rivals))


def _silence(registration: Registration, match: Match) -> float:
    """The evidence that steady sources should have given, by their loudness and range, and did not."""
    landmarks, echogram = registration.landmarks, registration.hearing.echogram
    distances = np.maximum(match.expected.mean(1) - match.state.clock, 0.1)
    levels = np.exp(landmarks["loudness"]) / distances
    gain = np.median(match.heard.level / levels[match.rows]) if len(match.rows) else 0.0
    snr = (gain * levels) ** 2 / echogram.floor_at(match.expected[:, 0])
    is_due = landmarks.trusted & (landmarks["reliability"] > 0.7) & (distances < registration.hearing.farthest)
    is_due[match.rows] = False
    return float(np.log(np.clip(snr[is_due] / 2, 1, 50)).sum())


def _sorted_support(registration: Registration, match: Match) -> float:
    gaps = range_gaps(match.heard.ranges, registration.hearing.sources.ranges)
    return float(match.evidence @ (gaps < registration.model.pulse.width / 4).any(1))


def _lie_in_a_plane(points: Array) -> bool:
    return len(points) < FEWEST or bordered_rank(squared_distances(points), _FLAT_M) < 3

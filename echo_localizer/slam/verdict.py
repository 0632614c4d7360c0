"""Whether an explanation of a burst may be acted on."""

import numpy as np

from echo_localizer.geometry.cayley_menger import bordered_rank, squared_distances
from echo_localizer.records import Reason
from echo_localizer.slam.registration import FEWEST, Match, Registration

# Evidence is about 1 for a source that is just audible and 4 for a loud one.
_LEAST_SUPPORT = 7.0
_LEAST_LEAD = 5.0
_LEAD_FACTOR = 2.5
_SOLID = 1.0
_SAME_POSE_M, _SAME_POSE_RAD = 0.08, 0.07
_FLAT_M = 0.25


def is_same_pose(one: Match, other: Match) -> bool:
    between = one.state.pose.inverse() @ other.state.pose
    return bool(np.linalg.norm(between.position) < _SAME_POSE_M and between.angle < _SAME_POSE_RAD)


def weakness(registration: Registration, match: Match) -> Reason | None:
    """Why the sources heard would not carry a pose even with no rival."""
    solid = match.rows[match.evidence > _SOLID / 2]
    if len(solid) < FEWEST or match.support < _LEAST_SUPPORT:
        return Reason.NO_MATCH
    if bordered_rank(squared_distances(registration.positions[solid]), _FLAT_M) < 3:
        return Reason.COPLANAR
    return None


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

"""Rough poses for a robot that could be anywhere."""

from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from echo_localizer.arrays import Array
from echo_localizer.geometry.cayley_menger import source_distances, squared_distances
from echo_localizer.geometry.matching import matching_submatrices
from echo_localizer.geometry.pose import Pose, fit_rigid
from echo_localizer.slam.pose_fit import State
from echo_localizer.slam.registration import Registration

_SEEDS = 8  # sorted sources that poses are made from
_ANCHORS = 36  # landmarks that they may be; loud sources are loud landmarks
_VOTERS = 16
_MOST_TRIED = 3000
_FINALISTS = 400
_MOST_INSIDE, _MOST_OUTSIDE = 5, 2
_OUTSIDE_SLACK = 0.2
_BASE_SLACK = 0.03


def search(registration: Registration, clock_is_known: bool, hint: Pose | None = None) -> list[State]:
    """Different states under which many sorted sources fall on landmarks, the likeliest first."""
    landmarks, trusted = registration.landmarks, registration.trusted
    merit = landmarks["loudness"][trusted] + np.log(0.1 + np.minimum(landmarks["hits"][trusted], 20))
    anchors = trusted[np.argsort(-merit, kind="stable")[:_ANCHORS]]
    if min(len(anchors), len(registration.distances)) < 3:
        return []
    propose = _from_distances if clock_is_known else _from_angles
    rotations, positions, clocks = propose(registration, anchors)
    if not len(clocks):
        return []

    rotations, positions = _folded_into_room(registration, rotations, positions)
    # The lattice of images repeats outside the room. Those poses must not crowd out the ones inside.
    to_speaker = np.linalg.norm(positions - registration.positions[landmarks.speaker], axis=1)
    is_outside = to_speaker > registration.distances[:_SEEDS].min() - clocks + _OUTSIDE_SLACK
    is_outside |= registration.is_behind_a_wall(positions, _OUTSIDE_SLACK)
    tree = cKDTree(registration.positions[trusted])
    favour = _favour(hint, rotations, positions) if hint else 1
    votes = _votes(registration, tree, rotations, positions, clocks, _SEEDS) * favour
    states: list[State] = []
    for group, most in ((~is_outside, _MOST_INSIDE), (is_outside, _MOST_OUTSIDE)):
        rows = np.flatnonzero(group)[np.argsort(-votes[group])[:_FINALISTS]]
        finalists = rotations[rows], positions[rows], clocks[rows]
        favour = _favour(hint, *finalists[:2]) if hint else 1
        states += _different(*finalists, _votes(registration, tree, *finalists, _VOTERS) * favour, most)
    return states


def _folded_into_room(registration: Registration, rotations: Array, positions: Array) -> tuple[Array, Array]:
    """A pose behind two walls hears the same lattice as its reflection in both, which is the likelier of the two."""
    turned, moved, is_flipped = rotations.copy(), positions.copy(), np.zeros(len(positions), bool)
    for wall in registration.bounds:
        behind = moved @ wall.normal > wall.offset
        moved[behind] = wall.mirror(moved[behind])
        turned[behind] = (np.eye(3) - 2 * np.outer(wall.normal, wall.normal)) @ turned[behind]
        is_flipped ^= behind
    # Every other proposal stays where it was, in case the walls are wrong.
    stays = is_flipped | (np.arange(len(positions)) % 2 == 1)
    return np.where(stays[:, None, None], rotations, turned), np.where(stays[:, None], positions, moved)


def _different(rotations: Array, positions: Array, clocks: Array, votes: Array, most: int) -> list[State]:
    states: list[State] = []
    while len(states) < most and votes.max(initial=0) > 0:
        best = votes.argmax()
        states.append(State(Pose(rotations[best], positions[best]), clocks[best]))
        turned = np.einsum("hij,ij->h", rotations, rotations[best]) < 1 + 2 * np.cos(0.2)
        votes = votes * (turned | (np.linalg.norm(positions - positions[best], axis=1) > 0.4))
    return states


def _favour(hint: Pose, rotations: Array, positions: Array) -> Array:
    """So that, of the many equal poses in a symmetric room, the hinted one is among those tried."""
    return 1 + (np.linalg.norm(positions - hint.position, axis=1) < 1) * (
        np.einsum("hij,ij->h", rotations, hint.rotation) > 2.5
    )


def _slack(registration: Registration, count: int) -> Array:
    """How far each of the first sorted sources may lie from its landmark."""
    vagueness = np.median(registration.sizes[registration.trusted, 2])
    spread = np.hypot(registration.direction_errors * registration.distances, vagueness)
    return (_BASE_SLACK + 0.005 * registration.distances + 2 * spread)[:count]


def _from_distances(registration: Registration, anchors: Array) -> tuple[Array, Array, Array]:
    """The paper's submatrix match. Three sources suffice, because their directions rule out the reflection."""
    rig, points, known = registration.model.rig, registration.hearing.points[:_SEEDS], registration.positions[anchors]
    slack = _slack(registration, _SEEDS)
    detected = source_distances(rig.microphones, rig.ranges(points) ** 2)
    # An error across the line of sight changes a distance only by its part along that distance.
    lengths = np.sqrt(np.abs(detected)) + 1e-9
    along = np.einsum("abi,ai->ab", points[:, None] - points, registration.directions[:_SEEDS]) / lengths
    across = slack[:, None] * np.sqrt(np.maximum(1 - along**2, 0.1))
    matches = matching_submatrices(detected, squared_distances(known), 3, np.hypot(across, across.T), flatness=0.3)
    found = sorted(matches, key=lambda match: sum(match[0]))
    if not found:
        return np.zeros((0, 3, 3)), np.zeros((0, 3)), np.zeros(0)
    seeds = np.concatenate([np.tile(chosen, (len(partners), 1)) for chosen, partners in found])[:_MOST_TRIED]
    partners = np.concatenate([partners for _, partners in found])[:_MOST_TRIED]
    return *fit_rigid(points[seeds], known[partners], slack[seeds] ** -2), np.zeros(len(seeds))


def _from_angles(registration: Registration, anchors: Array) -> tuple[Array, Array, Array]:
    """With the emission time unknown, two sources' angle and range gap give it for each pair of landmarks."""
    directions, distances = registration.directions[:_SEEDS], registration.distances[:_SEEDS]
    known = registration.positions[anchors]
    speaker = registration.positions[registration.landmarks.speaker]
    # The earliest sources are the loudspeaker, or its nearest images if it is hidden.
    early = np.argsort(np.linalg.norm(known - speaker, axis=1))[:5]
    leaders = np.argsort(distances)[:2]
    pairs = [
        (a, b) if a in leaders else (b, a) for a, b in combinations(range(len(distances)), 2) if {a, b} & {*leaders}
    ]
    a, b = np.array(pairs).T
    cosine, gap = np.einsum("pi,pi->p", directions[a], directions[b]), distances[b] - distances[a]
    apart = squared_distances(known[early], known)
    with np.errstate(divide="ignore", invalid="ignore"):
        product = (apart - gap[:, None, None] ** 2) / (2 - 2 * cosine[:, None, None])
        first = np.sqrt(gap[:, None, None] ** 2 / 4 + product) - gap[:, None, None] / 2
        possible = (product > 0.05) & (first < registration.hearing.farthest) & (np.abs(cosine) < 0.98)[:, None, None]
    pair, start, end = np.nonzero(possible)
    a, b, first = a[pair], b[pair], first[possible]
    near, far = directions[a] * first[:, None], directions[b] * (first + gap[pair])[:, None]
    clocks = distances[a] - first

    # The pair leaves a turn about its line open, which a third source settles.
    points = (distances - clocks[:, None])[..., None] * directions
    frames = _frames(far - near, -near)
    local = (points - near[:, None]) @ frames
    lines = _frames(known - known[early][:, None], np.array([0.31, 0.54, 0.78]))
    targets = (known - known[early][:, None])[:, None] @ lines
    heights, radii = targets[..., 0][start, end], np.hypot(targets[..., 1], targets[..., 2])[start, end]
    own_radii = np.hypot(local[..., 1], local[..., 2])
    misses = np.hypot(local[..., 0, None] - heights[:, None], own_radii[..., None] - radii[:, None])
    misses /= _slack(registration, _SEEDS)[:, None]
    misses[own_radii < 0.5] = np.inf
    promise = np.exp(-(misses.min(2) ** 2)).sum(1)
    row, third, partner = np.nonzero(misses < 1)
    keep = np.argsort(-promise[row], kind="stable")[:_MOST_TRIED]
    row, third, partner = row[keep], third[keep], partner[keep]
    seeds = np.stack([near[row], far[row], points[row, third]], 1)
    return *fit_rigid(seeds, known[np.stack([early[start[row]], end[row], partner], 1)]), clocks[row]


def _frames(first_axis: Array, towards: Array) -> Array:
    """Right-handed axes as columns, the first as given and the second in the plane of both."""
    x = first_axis / (np.linalg.norm(first_axis, axis=-1, keepdims=True) + 1e-12)
    z = np.cross(x, towards)
    z /= np.linalg.norm(z, axis=-1, keepdims=True) + 1e-12
    return np.stack([x, np.cross(z, x), z], -1)


def _votes(
    registration: Registration, tree: cKDTree, rotations: Array, positions: Array, clocks: Array, count: int
) -> Array:
    distances, slack = registration.distances[:count], 1.5 * _slack(registration, count)
    points = (distances - clocks[:, None])[..., None] * registration.directions[:count]
    gaps = tree.query(points @ rotations.swapaxes(1, 2) + positions[:, None], distance_upper_bound=2 * slack.max())[0]
    return np.exp(-((gaps / slack) ** 2)) @ np.minimum(np.log(registration.hearing.sources.snr[:count]), 4)

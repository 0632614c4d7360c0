"""Rough states for a robot that could be anywhere: the paper's matching of distances, and its kin for angles."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from echo_localizer.arrays import Array
from echo_localizer.echoes.sorting import Detections
from echo_localizer.evidence.likelihood import Landmarks
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.evidence.state import State
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.geometry.matching import matching_submatrices
from echo_localizer.geometry.pose import Pose, fit_rigid

# Budgets. Loud detections are loud sources, so poses are made from the first few of each.
_SEEDS, _ANCHORS, _MOST_TRIED, _FINALISTS, _MOST = 7, 28, 2000, 200, 6
_EARLY = 5  # sources nearest the loudspeaker, of which one is heard first
_UNMODELLED = 0.03, 0.006  # metres, and share of the range, by which motion and air may displace a detection
_APART = 0.3, 0.2  # metres and radians between different poses

Proposals = tuple[Array, Array, Array]  # rotations, positions and clocks


@dataclass(frozen=True)
class _Seen:
    """The detections."""

    directions: Array
    distances: Array
    slack: Array  # how far each may lie from its source, across the line of sight
    weights: Array


def search(
    model: RangeModel, detections: Detections, landmarks: Landmarks, speaker: Array, is_timed: bool, near: Pose | None
) -> list[State]:
    """Different states under which many detections fall on sources, the likeliest first; those `near` are favoured."""
    if min(len(detections), len(landmarks.positions)) < 3:
        return []
    distances = np.linalg.norm(detections.points, axis=1)
    directions = detections.points / distances[:, None]
    angles = np.sqrt(model.noise(detections.snr)[:, 1] + model.rig_error**2) / model.rig.lever
    if model.rig.is_flat:
        angles /= np.sqrt(np.abs(directions @ model.rig.normal) + angles)
    slack = _UNMODELLED[0] + (_UNMODELLED[1] + 2 * angles) * distances
    seen = _Seen(directions, distances, slack, np.minimum(np.log(detections.snr / 4), 3))
    anchors = landmarks.loudest(_ANCHORS).positions
    rotations, positions, clocks = _from_distances(seen, anchors) if is_timed else _from_angles(seen, anchors, speaker)
    # The lattice of images repeats outside the room, where some would come before the direct sound.
    is_possible = np.linalg.norm(positions - speaker, axis=1) < distances[:_EARLY].min() - clocks + _APART[0]
    if model.rig.is_flat:
        is_possible &= rotations[:, 2, 2] > np.cos(2 * _APART[1])
    rotations, positions, clocks = rotations[is_possible], positions[is_possible], clocks[is_possible]

    tree, favour = cKDTree(landmarks.positions), np.ones(len(clocks))
    if near:
        favour += (np.linalg.norm(positions - near.position, axis=1) < 1) & ~_are_turned(rotations, near.rotation, 0.7)
    votes = _votes(seen, tree, landmarks.chances, (rotations, positions, clocks), _SEEDS) * favour
    rows = np.argsort(-votes)[:_FINALISTS]
    rotations, positions, clocks = rotations[rows], positions[rows], clocks[rows]
    votes = _votes(seen, tree, landmarks.chances, (rotations, positions, clocks), len(distances)) * favour[rows]
    states: list[State] = []
    while len(states) < _MOST and votes.max(initial=0) > 0:
        best = votes.argmax()
        states.append(State(Pose(rotations[best], positions[best]), clock=clocks[best]))
        votes *= _are_turned(rotations, rotations[best], _APART[1]) | (
            np.linalg.norm(positions - positions[best], axis=1) > _APART[0]
        )
    return states


def _are_turned(rotations: Array, rotation: Array, angle: float) -> Array:
    return np.asarray(np.einsum("hij,ij->h", rotations, rotation) < 1 + 2 * np.cos(angle))


def _from_distances(seen: _Seen, known: Array) -> Proposals:
    """The paper's submatrix match. Three sources suffice, because their directions rule out the reflection."""
    points, slack = (seen.directions * seen.distances[:, None])[:_SEEDS], seen.slack[:_SEEDS]
    detected = squared_distances(points)
    # An error across the line of sight changes a distance only by its part along that distance.
    along = np.einsum("abi,ai->ab", points[:, None] - points, seen.directions[:_SEEDS]) / (np.sqrt(detected) + 1e-9)
    across = slack[:, None] * np.sqrt(np.maximum(1 - along**2, 0.1))
    matches = matching_submatrices(detected, squared_distances(known), 3, np.hypot(across, across.T), _APART[0])
    found = sorted(matches, key=lambda match: sum(match[0]))
    if not found:
        return np.zeros((0, 3, 3)), np.zeros((0, 3)), np.zeros(0)
    seeds = np.concatenate([np.tile(chosen, (len(partners), 1)) for chosen, partners in found])[:_MOST_TRIED]
    partners = np.concatenate([partners for _, partners in found])[:_MOST_TRIED]
    return *fit_rigid(points[seeds], known[partners], slack[seeds] ** -2), np.zeros(len(seeds))


def _from_angles(seen: _Seen, known: Array, speaker: Array) -> Proposals:
    """With the emission time unknown, two detections' angle and range gap give it for each pair of sources."""
    directions, distances, slack = seen.directions[:_SEEDS], seen.distances[:_SEEDS], seen.slack[:_SEEDS]
    early = np.argsort(np.linalg.norm(known - speaker, axis=1))[:_EARLY]
    leaders = {*np.argsort(distances)[:2].tolist()}
    pairs = [(a, b) if a in leaders else (b, a) for a, b in combinations(range(len(distances)), 2) if {a, b} & leaders]
    a, b = np.array(pairs).T
    cosine, gap = np.einsum("pi,pi->p", directions[a], directions[b]), distances[b] - distances[a]
    apart = squared_distances(known[early], known)
    with np.errstate(divide="ignore", invalid="ignore"):
        product = (apart - gap[:, None, None] ** 2) / (2 - 2 * cosine[:, None, None])
        first = np.sqrt(gap[:, None, None] ** 2 / 4 + product) - gap[:, None, None] / 2
        possible = (
            (product > _APART[0] ** 2) & (first**2 < apart.max()) & (np.abs(cosine) < np.cos(_APART[1]))[:, None, None]
        )
    pair, start, end = np.nonzero(possible)
    a, b, first = a[pair], b[pair], first[possible]
    near, far = directions[a] * first[:, None], directions[b] * (first + gap[pair])[:, None]
    clocks = distances[a] - first

    # The pair leaves a turn about its line open, which a third source settles.
    points = (distances - clocks[:, None])[..., None] * directions
    local = (points - near[:, None]) @ _frames(far - near, -near)
    lines = known - known[early][:, None]
    lines /= np.linalg.norm(lines, axis=2, keepdims=True) + 1e-12
    heights = np.einsum("ski,sei->sek", known - known[early][:, None], lines)
    radii = np.sqrt(np.abs(apart[:, None] - heights**2))
    own_radii = np.hypot(local[..., 1], local[..., 2])
    misses = (local[..., 0, None] - heights[start, end, None]) ** 2 + (
        own_radii[..., None] - radii[start, end, None]
    ) ** 2
    misses /= slack[:, None] ** 2
    misses[own_radii < _APART[0]] = np.inf
    promise = np.exp(-misses.min(2)).sum(1)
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


def _votes(seen: _Seen, tree: cKDTree, chances: Array, proposals: Proposals, count: int) -> Array:
    (rotations, positions, clocks), slack = proposals, 1.5 * seen.slack[:count]
    points = (seen.distances[:count] - clocks[:, None])[..., None] * seen.directions[:count]
    gaps, rows = tree.query(
        points @ rotations.swapaxes(1, 2) + positions[:, None], distance_upper_bound=2 * slack.max()
    )
    return np.exp(-((gaps / slack) ** 2)) * np.sqrt(chances.take(rows, mode="clip")) @ seen.weights[:count]

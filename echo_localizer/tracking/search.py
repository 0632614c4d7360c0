"""Rough states for a robot that could be anywhere: the paper's matching of distances, and its kin for angles."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.echoes.sorting import Detections
from echo_localizer.evidence.likelihood import Landmarks
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.evidence.state import State
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.geometry.matching import matching_submatrices
from echo_localizer.geometry.pose import Pose, fit_rigid
from echo_localizer.tracking.ground_plane import GroundPlane

# Budgets. Loud detections are loud sources, so poses are made from the first few of each.
_SEEDS, _ANCHORS, _MOST_TRIED, _FINALISTS, _MOST = 7, 28, 2000, 200, 6
_PAIRED = 10  # detections, where two are enough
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


@dataclass(frozen=True)
class Clues:
    """What helps the search, beside the echoes."""

    speaker: Array
    is_timed: bool  # the emission is at range 0
    floor: GroundPlane | None  # that the robot is likely on
    near: Pose | None  # poses about here are favoured


def search(model: RangeModel, detections: Detections, landmarks: Landmarks, clues: Clues) -> list[State]:
    """Different states under which many detections fall on sources, the likeliest first."""
    speaker, near = clues.speaker, clues.near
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
    proposals = [_from_distances(seen, anchors) if clues.is_timed else _from_angles(seen, anchors, speaker)]
    if clues.floor:
        proposals.append(_from_pairs(seen, anchors, clues.floor, clues.is_timed))
    rotations, positions, clocks = map(np.concatenate, zip(*proposals, strict=True))
    # The lattice of images repeats outside the room, where some would come before the direct sound.
    is_possible = np.linalg.norm(positions - speaker, axis=1) < distances[:_EARLY].min() - clocks + _APART[0]
    if model.rig.is_flat:
        is_possible &= rotations[:, 2, 2] > np.cos(2 * _APART[1])
    rotations, positions, clocks = rotations[is_possible], positions[is_possible], clocks[is_possible]

    tree, favour = cKDTree(landmarks.positions), np.ones(len(clocks))
    if near:
        favour += (np.linalg.norm(positions - near.position, axis=1) < 1) & ~_are_turned(rotations, near.rotation, 0.7)
    votes = _votes(seen, tree, landmarks.chances, (rotations, positions, clocks), _PAIRED) * favour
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
    gap, apart = distances[b] - distances[a], squared_distances(known[early], known)
    first = _first_range(directions, distances, a, b, apart)
    pair, start, end = np.nonzero(np.isfinite(first))
    a, b, first = a[pair], b[pair], first[pair, start, end]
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


def _from_pairs(seen: _Seen, known: Array, floor: GroundPlane, is_timed: bool) -> Proposals:
    """On a floor two sources suffice, and their heights are left over to check the match."""
    directions, sources = seen.directions @ floor.lean, floor.plane.inverse().apply(known)
    a, b = np.triu_indices(min(len(directions), _PAIRED), 1)
    first = _first_range(directions, seen.distances, a, b, squared_distances(known))
    ranges = np.stack([first, first + (seen.distances[b] - seen.distances[a])[:, None, None]])
    slacks = _UNMODELLED[0] + ranges * (seen.slack / seen.distances)[[a, b], None, None]
    heights = np.stack(np.broadcast_arrays(sources[:, None, 2], sources[:, 2]))[:, None]
    misses = (((ranges * directions[[a, b], 2, None, None] - heights) / slacks) ** 2).sum(0)
    clocks = seen.distances[a, None, None] - first
    if is_timed:
        misses += (clocks / slacks.sum(0)) ** 2
    pair, start, end = np.nonzero((misses < 2) & (ranges > _APART[0]).all(0))
    bearings, places = directions[:, 0] + 1j * directions[:, 1], sources[:, 0] + 1j * sources[:, 1]
    near, far = ranges[:, pair, start, end] * bearings[np.array([a, b])[:, pair]]
    # One above the other, they leave the heading open.
    keep = np.flatnonzero(np.abs(places[end] - places[start]) > 3 * _APART[0])
    keep = keep[np.argsort((a + b)[pair[keep]] + start[keep] + end[keep])[:_MOST_TRIED]]
    turns = np.exp(1j * np.angle((places[end] - places[start]) * (far - near).conj()))[keep]
    centres = places[start[keep]] - turns * near[keep]
    rotations = (
        Rotation.from_rotvec(np.outer(np.angle(turns), [0, 0, 1])).as_matrix() if len(keep) else np.zeros((0, 3, 3))
    )
    positions = floor.plane.apply(np.column_stack([centres.real, centres.imag, np.zeros(len(keep))]))
    return floor.plane.rotation @ rotations @ floor.lean.T, positions, clocks[pair, start, end][keep] * (not is_timed)


def _first_range(directions: Array, distances: Array, a: Array, b: Array, apart: Array) -> Array:
    """How far detection a is, if it and b lie this far apart (squared): a row for each pair. NaN where they cannot."""
    cosine = np.einsum("pi,pi->p", directions[a], directions[b])[:, None, None]
    gap = (distances[b] - distances[a])[:, None, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        product = (apart - gap**2) / (2 - 2 * cosine)
        first = np.sqrt(gap**2 / 4 + product) - gap / 2
    is_possible = (product > _APART[0] ** 2) & (first**2 < apart.max()) & (np.abs(cosine) < np.cos(_APART[1]))
    return np.where(is_possible, first, np.nan)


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

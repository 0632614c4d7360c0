"""How likely an echogram is if the loudspeaker has been moved.

Images lie in layers parallel to each wall. Moved towards a wall, the loudspeaker takes every other layer along, and
these alone fit a pose that is off by as much. The layers between go missing, because they shift the opposite way.
"""

import numpy as np
from scipy.special import logsumexp

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import Echogram, power_of
from echo_localizer.echoes.listening import local_floor
from echo_localizer.evidence.constants import ALERT_LIMIT, AUDIBLE, NEAREST, SHIFTED_WORTH, SURPRISE
from echo_localizer.evidence.likelihood import Landmarks, evidence, expect
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.evidence.state import State

_SHARES = np.array([[1 / 2], [1 / 4], [1 / 8]])  # of the images that follow a move along one, two or three axes
_FARTHEST_SHIFT = 5.0  # metres; twice the move
_SILENT, _NEAREST_IMAGES = 16, 8  # budgets
_PARALLEL, _LEAN = 0.98, 0.04  # cosines


def in_part(landmarks: Landmarks, ratios: Array) -> float:
    """The log likelihood if only a share of the sources, whichever they be, are where the state puts them."""
    return _mean_likelihood(_SHARES, landmarks, ratios)


def if_moved(landmarks: Landmarks, ratios: Array, speaker: Array, shifted: float) -> float:
    """The same, or with the loudspeaker moved along a normal. `shifted` is from heard_shifted, if that was asked."""
    offsets = landmarks.positions - speaker
    heights, slack = _normals(landmarks, speaker) @ offsets.T, _LEAN * np.linalg.norm(offsets, axis=1) + 1e-9
    layers = np.vstack([_SHARES * np.ones(len(ratios)), np.where(np.abs(heights) < slack, 1, _SHARES[0])])
    # Where the loudspeaker's own layer fits, those next to it must have gone, whether or not they are found elsewhere.
    for side in (heights, -heights):
        nearest = np.where((side > slack) & (landmarks.chances > AUDIBLE / 2), side, np.inf).min(1, keepdims=True)
        layers[len(_SHARES) :][np.abs(side - nearest) < slack] = SURPRISE
    return _mean_likelihood(layers, landmarks, ratios) + float(np.logaddexp(shifted, 0) - np.log(2))


def _mean_likelihood(shares: Array, landmarks: Landmarks, ratios: Array) -> float:
    return float(np.logaddexp.reduce(evidence(shares * landmarks.chances, ratios).sum(1)) - np.log(len(shares)))


def heard_shifted(
    model: RangeModel, rest: Echogram, state: State, landmarks: Landmarks, is_silent: Array, speaker: Array
) -> float:
    """The log ratio that silent sources are heard in what the others leave, shifted alike along a normal."""
    rig, silent = model.rig, landmarks[is_silent].loudest(_SILENT)
    normals = _normals(landmarks, speaker) @ state.pose.rotation
    if not len(normals) or not len(silent.snr):
        return -np.inf
    shifts = np.arange(ALERT_LIMIT[0], _FARTHEST_SHIFT, 1.5 * model.pulse.width)
    points = state.pose.inverse().apply(silent.positions)
    # In any room, a shift from one layer to another leads to images, which need not all be mapped.
    offsets = (landmarks.loudest(3 * _NEAREST_IMAGES).positions - speaker) @ state.pose.rotation
    vectors = []
    for normal in normals:
        heights = np.append(offsets @ normal, 0)
        periods = np.abs(heights[:, None] - heights).ravel()
        is_period = (np.abs(shifts[:, None] - periods[periods > NEAREST]) < ALERT_LIMIT[0]).any(1)
        vectors += [np.outer(shifts[~is_period], side) for side in (normal, -normal)]
    moved = points + np.concatenate(vectors)[:, None]
    # Motion and mounts are taken to add the same at the shifted place.
    ranges = (
        rig.straight_ranges(moved)
        + expect(model, state, silent.positions, silent.detours).ranges
        - rig.straight_ranges(points)
    )
    values = rest.values(ranges)
    snr = rig.count * power_of(values @ rig.mean) / local_floor(values, rest.floor_at(ranges[..., 0]), rig)
    ratios = np.minimum(snr * silent.snr / (1 + silent.snr) - np.log1p(silent.snr), SHIFTED_WORTH)
    found = evidence(AUDIBLE * silent.chances, ratios).sum(1)
    # That takes an echo, and not just the want of silent sources.
    return (
        float(logsumexp(found[ratios.max(1) > -np.log(SURPRISE)], b=1 / len(moved)))
        if ratios.max() > -np.log(SURPRISE)
        else -np.inf
    )


def _normals(landmarks: Landmarks, speaker: Array) -> Array:
    """The ways from the loudspeaker to the nearest of the loud sources, which are likely the walls' images."""
    offsets = landmarks.loudest(3 * _NEAREST_IMAGES).positions - speaker
    distances = np.linalg.norm(offsets, axis=1)
    nearest = np.argsort(distances)[np.sort(distances) > NEAREST / 3]
    normals = offsets[nearest] / distances[nearest, None]
    normals = normals[~np.tril(np.abs(normals @ normals.T) > _PARALLEL, -1).any(1)][: _NEAREST_IMAGES // 2]
    # The ends of a corridor are far, but they are square to its sides. A scatterer is square to nothing.
    pairs = np.argwhere(np.triu(np.abs(normals @ normals.T) < _LEAN))
    if not len(pairs):
        return normals
    third = np.cross(*normals[pairs[0]])
    third /= np.linalg.norm(third)
    return normals if (np.abs(normals @ third) > _PARALLEL).any() else np.vstack([normals, third])

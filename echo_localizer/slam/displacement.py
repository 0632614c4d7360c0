"""Tells a loudspeaker that was moved from a robot that was.

Images lie in layers parallel to each wall. Moved towards a wall, the loudspeaker takes every other layer along, and
these alone fit a pose that is off by as much. The layers between go missing, because they shift the opposite way.
"""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.slam.pose_fit import expect
from echo_localizer.slam.registration import Match, Registration

_LAYER_M = 0.1
_INDEPENDENT = 0.05
_VANISHED = 0.25  # share of a layer's usual evidence that chance may leave
_FARTHEST_SHIFT = 7.0
_MOST_MISSING, _NEAREST_IMAGES = 12, 3


def rules_out_displacement(registration: Registration, match: Match) -> bool:
    """An image stays put only if the loudspeaker moves along its wall, and no move is along three independent walls."""
    offsets = registration.positions - registration.positions[registration.landmarks.speaker]
    images = _first_images(registration, offsets)
    is_heard = match.evidence > np.minimum(0.4 * registration.landmarks["evidence"][match.rows], 0.8)
    steady = images[np.isin(squared_distances(images, offsets).argmin(1), match.rows[is_heard])]
    normals = steady / np.linalg.norm(steady, axis=1, keepdims=True)
    return bool(np.linalg.eigvalsh(normals.T @ normals)[0] > _INDEPENDENT)


def shows_displacement(registration: Registration, match: Match) -> bool:
    """Whether whole layers have gone, and can be heard elsewhere along their normal."""
    landmarks = registration.landmarks
    offsets = registration.positions - registration.positions[landmarks.speaker]
    usual, heard = landmarks["evidence"] * landmarks.trusted, np.zeros(len(landmarks))
    heard[match.rows] = match.evidence
    images = _first_images(registration, offsets)
    normals = images / np.linalg.norm(images, axis=1, keepdims=True)
    for normal in normals[~np.tril(np.abs(normals @ normals.T) > 0.999, -1).any(1)]:
        heights = offsets @ normal
        # The loudspeaker's own layer comes first, then those of the walls with this normal.
        layers = np.r_[0, images[np.abs(normals @ normal) > 0.999] @ normal]
        members = np.abs(heights - layers[:, None]) < _LAYER_M
        is_there = members @ heard > _VANISHED * (members @ usual)
        if is_there[0] and is_there[1:].any():
            continue
        is_missing = members[~is_there].any(0) & (usual > 0.1) & (heard == 0)
        missing = np.argsort(-usual * is_missing)[: min(_MOST_MISSING, is_missing.sum())]
        if len(missing) >= 2 and _are_heard_shifted(registration, match, missing, normal):
            return True
    return False


def _first_images(registration: Registration, offsets: Array) -> Array:
    """From the loudspeaker: its images in the walls known, or else the nearest sources, which are likely to be such."""
    landmarks = registration.landmarks
    speaker = registration.positions[landmarks.speaker]
    if len(registration.bounds) > _NEAREST_IMAGES:
        return np.array([wall.mirror(speaker) - speaker for wall in registration.bounds])
    steady = offsets[landmarks.trusted & (landmarks["reliability"] > 0.5)]
    distances = np.linalg.norm(steady, axis=1)
    return steady[np.argsort(distances)[np.sort(distances) > _LAYER_M][: 2 * _NEAREST_IMAGES]]


def _are_heard_shifted(registration: Registration, match: Match, rows: Array, normal: Array) -> bool:
    model, rest, state = registration.model, match.rest, match.state
    shifts = np.arange(-_FARTHEST_SHIFT, _FARTHEST_SHIFT, model.pulse.width)
    shifts = shifts[np.abs(shifts) > 1.5 * model.pulse.width]
    points = state.pose.inverse().apply(registration.positions[rows])
    # Motion and calibration are taken to add the same at the shifted place.
    extra = expect(model, state, registration.positions[rows])[1] - model.rig.ranges(points)
    ranges = model.rig.ranges(points + shifts[:, None, None] * (normal @ state.pose.rotation)) + extra
    snr = np.abs(rest.values(ranges).mean(2)) ** 2 / rest.floor_at(ranges[..., 0])
    usual = registration.landmarks["evidence"][rows]
    evidence = np.minimum(np.log(np.maximum(snr / 1.5, 1)), usual + 0.5)
    return bool((((evidence > 0.3).sum(1) >= 2) & (evidence.sum(1) > max(1.5, 0.3 * usual.sum()))).any())

"""Sources that the map does not hold yet, found in what its sources leave of the echogram."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import Heard, listen, range_gaps
from echo_localizer.echoes.hearing import hear
from echo_localizer.echoes.sorting import are_twins
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.slam.landmarks import Landmarks
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.pose_fit import expect
from echo_localizer.slam.registration import Match
from echo_localizer.slam.walls import wall_between

_MOST_SORTED, _MOST_FORETOLD = 8, 8
_MIRRORS, _MIRRORED = 7, 28
_FAINTEST = 3.0
_SAME_M = 0.15


def discover(model: RangeModel, landmarks: Landmarks, match: Match, farthest: float) -> Heard:
    """Images of known images are listened for where they should be; anything else must stand out by itself."""
    foretold = _foretell(model, landmarks, match, farthest)
    found = Heard.joined([foretold, hear(match.rest, model.rig, farthest, model.rig_error).sources[:_MOST_SORTED]])
    width = model.pulse.width
    borrowed = (np.abs(found.ranges[:, None] - match.heard.ranges) < width / 2) & (
        found.level[:, None] < match.heard.level / 2
    )[..., None]
    known = np.vstack([match.expected[landmarks["hits"] > 1], match.heard.ranges])
    is_known = (range_gaps(found.ranges, known) < width).any(1)
    is_repeated = np.tril(range_gaps(found.ranges, found.ranges) < width, -1).any(1)
    return found[~(is_known | is_repeated | are_twins(found, match.heard, width)) & (borrowed.any(1).sum(1) < 2)]


def _foretell(model: RangeModel, landmarks: Landmarks, match: Match, farthest: float) -> Heard:
    points = _images_of_images(landmarks)
    ranges = expect(model, match.state, points)[1]
    ranges = ranges[ranges[:, 0] < farthest]
    heard = listen(match.rest, ranges)
    moved = heard.ranges - ranges
    apart = model.variances(heard)[0]
    there = np.flatnonzero((heard.snr > _FAINTEST) & (moved.var(1) < 3 * apart) & (heard.unlikeness < 2))
    return heard[there[np.argsort(-heard.snr[there])[:_MOST_FORETOLD]]]


def _images_of_images(landmarks: Landmarks) -> Array:
    """The steady sources, reflected in the planes that the nearest of them would be the images in."""
    speaker = landmarks["position"][landmarks.speaker]
    steady = landmarks["position"][landmarks.trusted & (landmarks["reliability"] > 0.6)]
    distances = np.linalg.norm(steady - speaker, axis=1)
    nearest = steady[np.argsort(distances)][np.sort(distances) > _SAME_M][:_MIRRORED]
    points = np.vstack(
        [np.zeros((0, 3)), *(wall_between(speaker, image).mirror(nearest) for image in nearest[:_MIRRORS])]
    )
    points = points[squared_distances(points, landmarks["position"]).min(1, initial=np.inf) > _SAME_M**2]
    return points[~np.tril(squared_distances(points) < _SAME_M**2, -1).any(1)]

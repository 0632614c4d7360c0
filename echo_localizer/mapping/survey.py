"""Completes a map that was written by hand: the mirror points follow from the loudspeaker and the walls."""

from dataclasses import replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import AIR_ERROR
from echo_localizer.geometry.pose import motion_jacobian
from echo_localizer.room_map import RoomMap, Source

_RELIABILITY = 0.9, 0.85, 0.6, 0.3  # by order
_ROUND_A_CORNER = 0.75
_HIGHEST_ORDER = len(_RELIABILITY) - 1
_MOST_DERIVED = 90
_SAME_M = 0.05
_SQUARED_UP = 0.04  # radians


def completed(room_map: RoomMap) -> RoomMap:
    """With a source for the loudspeaker and for each wall, in order of id, and each with a covariance."""
    sources = sorted(room_map.sources, key=lambda source: source.id)

    # Walls that stand one behind the other, as in an L-shaped room, hide each other's images from many places.
    normals = np.array([wall.normal for wall in room_map.walls]).reshape(-1, 3)
    has_corners = (np.triu(normals @ normals.T, 1) > np.cos(_SQUARED_UP)).any()
    reliability = [
        usual * (_ROUND_A_CORNER if has_corners and order else 1) for order, usual in enumerate(_RELIABILITY)
    ]

    def include(position: Array, order: int) -> None:
        if order == 1 and any(_stands_for(source, position, room_map.speaker) for source in sources):
            return
        gaps = [np.linalg.norm(source.position - position) for source in sources]
        if min(gaps, default=np.inf) >= _SAME_M:
            sources.append(Source(sources[-1].id + 1 if sources else 0, position, None, order, reliability[order]))
        elif sources[row := int(np.argmin(gaps))].order is None:
            sources[row] = replace(sources[row], order=order)

    is_measured = any(source.covariance is not None for source in sources)
    if not any(source.order == 0 for source in sources):  # a hidden loudspeaker is heard from beside its place
        include(room_map.speaker, 0)
    parents = [room_map.speaker]
    for order in range(1, 2 if is_measured else _HIGHEST_ORDER + 1):
        # Sound reflects only off the side of a wall that faces the room.
        images = [wall.mirror(p) for p in parents for wall in room_map.walls if p @ wall.normal < wall.offset]
        parents = sorted(images, key=lambda image: float(np.linalg.norm(image - room_map.speaker)))[: 4 * _MOST_DERIVED]
        for image in parents:
            if order == 1 or len(sources) < _MOST_DERIVED:
                include(image, order)
    return replace(room_map, sources=tuple(_with_covariance(source, room_map.survey_error) for source in sources))


def frame_covariance(room_map: RoomMap) -> Array:
    """Of the shift and the turn, about the origin, by which a completed map's errors may carry it as a whole."""
    information = np.eye(6)
    # Images of higher order repeat the errors of the first.
    for source in room_map.sources:
        if source.covariance is not None and (source.order or 0) <= 1:
            jacobian = motion_jacobian(source.position)
            information += jacobian.T @ np.linalg.solve(source.covariance + 1e-10 * np.eye(3), jacobian)
    return np.linalg.inv(information)


def scale_error(room_map: RoomMap) -> float:
    """A map that was measured by sound, and does not say in what air, has the usual doubt. A survey has none."""
    is_measured = any(source.covariance is not None for source in room_map.sources)
    return AIR_ERROR[0] * is_measured if room_map.scale_error is None else room_map.scale_error


def _stands_for(source: Source, image: Array, speaker: Array) -> bool:
    """A wall is saved squared up. Its measured image may lie beside it, or far above it if the array was flat."""
    ray, gap = image - speaker, source.position - image
    if source.covariance is not None:
        gap = ray * (gap @ ray) / (ray @ ray)
    return source.order == 1 and bool(np.linalg.norm(gap) < _SQUARED_UP * np.linalg.norm(ray))


def _with_covariance(source: Source, survey_error: float) -> Source:
    if source.covariance is not None:
        return source
    # Each reflection adds twice the wall's error.
    return replace(source, covariance=np.eye(3) * max(survey_error, 1e-4) ** 2 * (1 + 4 * (source.order or 0)))

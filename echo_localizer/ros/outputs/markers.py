"""The map, drawn for rviz."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from echo_localizer.aliases import Array
from echo_localizer.floor_map import AnyMap, FloorMap
from echo_localizer.records import Fix
from echo_localizer.room_map import RoomMap, Wall
from echo_localizer.ros.runtime.messages import point, vector

_ORANGE, _GREEN, _GREY, _BLUE = (1.0, 0.5, 0.05), (0.2, 0.9, 0.4), (0.65, 0.65, 0.7), (0.35, 0.65, 1.0)
_NAMES = ("loudspeaker", "heard", "not_heard", "first_order", "walls", "wall_edges")
_OPEN_END_M, _BESIDE_OTHERS_M = 4.0, 1.5  # how far a wall is drawn where no other ends it; and on a floor
_LARGER_THAN_A_ROOM_M = 100.0


def map_markers(
    header: Header, room_map: RoomMap, heard_ids: Collection[int], open_end: float = _OPEN_END_M
) -> MarkerArray:
    """Always the same few markers, so that each message replaces the last and a removed source vanishes."""
    images = [source for source in room_map.sources if source.order != 0]
    heard = [source.position for source in images if source.id in heard_ids]
    others = [source.position for source in images if source.id not in heard_ids]
    rays = [np.array([room_map.speaker, source.position]) for source in images if source.order == 1]
    outlines = [_outline(wall, room_map.walls, room_map.speaker, open_end) for wall in room_map.walls]
    fans = [ring[[0, i - 1, i]] for ring in outlines for i in range(2, len(ring))]
    edges = [ring[[i - 1, i]] for ring in outlines for i in range(len(ring))]
    speaker = _marker(header, "loudspeaker", Marker.CUBE, 0.35, (*_ORANGE, 1.0))
    speaker.pose.position = point(room_map.speaker)
    return MarkerArray(
        markers=[
            speaker,
            _filled(_marker(header, "heard", Marker.SPHERE_LIST, 0.22, (*_GREEN, 1.0)), heard),
            _filled(_marker(header, "not_heard", Marker.SPHERE_LIST, 0.14, (*_GREY, 1.0)), others),
            _filled(_marker(header, "first_order", Marker.LINE_LIST, 0.02, (*_ORANGE, 0.7)), rays),
            _filled(_marker(header, "walls", Marker.TRIANGLE_LIST, 1.0, (*_BLUE, 0.1)), fans),
            _filled(_marker(header, "wall_edges", Marker.LINE_LIST, 0.025, (*_BLUE, 1.0)), edges),
        ]
    )


def floor_markers(header: Header, saved: AnyMap, fix: Fix) -> MarkerArray:
    """Those of each loudspeaker, with its number for their id. Only the one that gave the fix shows its sources."""
    floor, markers = FloorMap.of(saved), []
    open_end = _BESIDE_OTHERS_M if len(floor.parts) > 1 else _OPEN_END_M
    for number in range(len(floor.parts)):
        room, is_heard = floor.rooms.get(number), number == fix.loudspeaker
        drawn = room if is_heard or not room else replace(room, sources=())
        own = map_markers(header, drawn, set(fix.source_ids), open_end) if drawn else no_markers(header)
        for marker in own.markers:
            marker.id = number
        markers += own.markers
    return MarkerArray(markers=markers)


def no_markers(header: Header, loudspeakers: int = 1) -> MarkerArray:
    ids = product(range(loudspeakers), _NAMES)
    return MarkerArray(
        markers=[Marker(header=header, ns=name, id=number, action=Marker.DELETE) for number, name in ids]
    )


def _marker(header: Header, name: str, shape: int, size: float, colour: Iterable[float]) -> Marker:
    rgba = ColorRGBA(**dict(zip("rgba", colour, strict=True)))
    return Marker(header=header, ns=name, type=shape, scale=vector(np.full(3, size)), color=rgba)


def _filled(marker: Marker, positions: Sequence[Array]) -> Marker:
    """rviz calls an empty list an error, so that is deleted instead."""
    marker.points = [point(position) for position in np.reshape(positions, (-1, 3))]
    marker.action = Marker.ADD if positions else Marker.DELETE
    return marker


def _outline(wall: Wall, walls: Sequence[Wall], speaker: Array, open_end: float) -> Array:
    """The corners of what the other walls leave of this one."""
    foot = (speaker + wall.mirror(speaker)) / 2
    # A floor's open ends run along the walls, and not along the map's axes.
    along = next((other.normal for other in walls if abs(other.normal[2]) < 0.4), np.eye(3)[0])
    upright = np.eye(3)[2] if abs(wall.normal[2]) < 0.9 else along
    across = np.cross(upright, wall.normal)
    axes = np.array([across, np.cross(wall.normal, across)]) / np.linalg.norm(across)
    ring = foot + _LARGER_THAN_A_ROOM_M * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) @ axes
    for other in walls:
        if abs(other.normal @ wall.normal) < 0.99:
            ring = _clipped(ring, other.normal, other.offset)
    for direction in (*axes, *-axes):
        if len(ring) and ((ring - foot) @ direction).max() > _LARGER_THAN_A_ROOM_M / 2:
            ring = _clipped(ring, direction, foot @ direction + open_end)
    return ring


def _clipped(ring: Array, normal: Array, offset: float) -> Array:
    """The part of a convex polygon where normal . x <= offset."""
    heights, kept = ring @ normal - offset, []
    for i in range(len(ring)):
        if heights[i - 1] * heights[i] < 0:
            kept.append(ring[i - 1] + (ring[i] - ring[i - 1]) * heights[i - 1] / (heights[i - 1] - heights[i]))
        if heights[i] <= 0:
            kept.append(ring[i])
    return np.reshape(kept, (-1, 3))

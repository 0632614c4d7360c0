"""The path and the map, from above and from the side."""

from collections.abc import Sequence

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.cli.report.chart import Chart, figure, round_ticks
from echo_localizer.room_map import RoomMap, Wall

_WIDTH, _HEIGHT = 480, 400
_NEAREST_SOURCES = 7  # always in view
_EDGE_ON = 0.8  # a wall is drawn where its normal has this much of its length in the view's plane
_ACROSS = 0.05  # the least sine between two walls that meet
_LEGEND = (
    ("path", "path"),
    ("start", "first fix"),
    ("speaker", "loudspeaker"),
    ("wall", "walls"),
    ("mirror", "their mirror points"),
    ("source", "other sources"),
)


def room_views(path: Array, room_map: RoomMap) -> str:
    """`path` has one position a row, and may have no rows."""
    speaker, walls = room_map.speaker, room_map.walls
    mirrors = np.reshape([wall.mirror(speaker) for wall in walls], (-1, 3))
    sources = np.reshape([source.position for source in room_map.sources], (-1, 3))
    nearest = sources[np.linalg.norm(sources - speaker, axis=1).argsort()[:_NEAREST_SOURCES]]
    shown = np.vstack([path, speaker, mirrors, nearest])
    layers = {"source": sources, "mirror": mirrors, "path": path, "start": path[:1], "speaker": speaker[None]}
    along = _along_the_room(walls, shown)
    heading = np.degrees(np.arctan2(along[1], along[0]))

    figures = []
    for title, axes, labels in (
        ("From above", np.eye(3)[:2], ("x (m)", "y (m)")),
        ("From the side", np.array([along, [0, 0, 1]]), (f"along the room, {heading:.0f}° from x (m)", "z (m)")),
    ):
        chart = chart_around(shown @ axes.T, _WIDTH, _HEIGHT)
        draw_walls(chart, walls, axes, speaker)
        for style, points in layers.items():
            chart.dots(points @ axes.T, style)
        beyond = ((sources @ axes.T < chart.low) | (sources @ axes.T > chart.high)).any(1).sum()
        ticks = [round_ticks(low, high, 7) for low, high in zip(chart.low, chart.high, strict=True)]
        picture = chart.svg(f"The path and the map. {title}", *labels, *ticks)
        figures.append(figure(title, picture, _LEGEND, f"{beyond} more lie out of view." if beyond else ""))
    return f'<div class="pair">{"".join(figures)}</div>'


def _along_the_room(walls: Sequence[Wall], points: Array) -> Array:
    """A level direction that shows upright walls edge on: the map's own axes seldom do."""
    level = [wall.normal * [1, 1, 0] for wall in walls]
    choices = [normal / np.linalg.norm(normal) for normal in level if np.linalg.norm(normal) > _EDGE_ON]
    along = max(choices, key=lambda choice: np.ptp(points @ choice), default=np.eye(3)[0])
    return along if along[0] >= 0 else -along


def chart_around(points: Array, width: int, height: int) -> Chart:
    """A metre is as long one way as the other."""
    size = np.array([width, height])
    centre = (points.min(0) + points.max(0)) / 2
    half = 0.55 * size * (np.maximum(np.ptp(points, axis=0), 1) / size).max()
    return Chart(width, height, centre - half, centre + half)


def draw_walls(chart: Chart, walls: Sequence[Wall], axes: Array, speaker: Array, open_end: float | None = None) -> None:
    """Cuts the room through the loudspeaker. Echoes do not tell where a wall ends, so it goes on faintly.

    Among other rooms it does not, and is drawn for `open_end` metres to a side where no other wall ends it.
    """
    origin, reach = axes @ speaker, open_end or 2 * np.linalg.norm(chart.high - chart.low)
    edge_on = [wall for wall in walls if np.linalg.norm(axes @ wall.normal) > _EDGE_ON]
    normals = np.array([axes @ wall.normal for wall in edge_on])
    distances = np.array([wall.offset - wall.normal @ speaker for wall in edge_on])
    for normal, distance in zip(normals, distances, strict=True):
        foot, direction = normal * distance / (normal @ normal), normal[::-1] * [1, -1]
        if open_end is None:
            chart.line(origin + foot + np.outer([-reach, reach], direction), "beyond")
        slopes, room = normals @ direction, distances - normals @ foot
        first = max(room[slopes < -_ACROSS] / slopes[slopes < -_ACROSS], default=-reach)
        last = min(room[slopes > _ACROSS] / slopes[slopes > _ACROSS], default=reach)
        if first < last:
            chart.line(origin + foot + np.outer([first, last], direction), "wall")

"""A floor from above: where each loudspeaker gave poses, and where none did."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.aliases import Array
from echo_localizer.cli.report.chart import figure, round_ticks
from echo_localizer.cli.report.room_views import chart_around, draw_walls
from echo_localizer.floor.watch import Finding
from echo_localizer.floor_map import FloorMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix

_WIDTH, _HEIGHT = 1050, 640
_COLOURS = 8
_GAP_NS = 1_000_000_000
_MARGIN_M = _OPEN_END_M = 2.0
_COVERED_M = 0.6  # about a place that a map knows
_STRAIGHT = 50  # points of a gap with no odometry
_BESIDE_M = 0.07  # the dots of loudspeakers that are heard together lie so far apart
_NOTE = "Pale: what its map covers. Where none does, the way is drawn by the odometry, or else straight."


@dataclass(frozen=True)
class FloorNotes:
    findings: Sequence[Finding] = ()
    odometry: Sequence[tuple[int, Pose]] = ()  # in the order of time


def floor_view(fixes: Sequence[Fix], floor: FloorMap, notes: FloorNotes) -> str:
    rooms, gaps = floor.rooms, list(_gaps(fixes, notes.odometry))
    points = np.vstack([np.zeros((0, 3)), *(fix.pose.position for fix in fixes), *gaps])
    points = np.vstack([points, *(room.speaker for room in rooms.values())])[:, :2] if rooms else np.zeros((1, 2))
    chart = chart_around(np.vstack([points.min(0) - _MARGIN_M / 2, points.max(0) + _MARGIN_M / 2]), _WIDTH, _HEIGHT)
    for room in rooms.values():
        draw_walls(chart, room.walls, np.eye(3)[:2], room.speaker, _OPEN_END_M)
    covered = {number: part.places[:, :2] for number, part in enumerate(floor.parts) if part and part.is_placed}
    for number, places in covered.items():
        chart.dots(places, f"covered {_colour(number)}")
    for gap in gaps:
        distances = cdist(gap[:, :2], np.vstack([np.zeros((0, 2)), *covered.values()])).min(1, initial=np.inf)
        chart.line(np.where(distances[:, None] > _COVERED_M, gap[:, :2], np.nan), "none")
    for number, room in rooms.items():
        beside = np.array([0, _BESIDE_M * (number % 4 - 1.5), 0])
        heard = np.reshape([fix.pose.apply(beside) for fix in fixes if fix.loudspeaker == number], (-1, 3))
        chart.dots(heard[:, :2], f"heard {_colour(number)}")
        chart.dots(room.speaker[:2], f"loudspeaker {_colour(number)}")
        chart.label(room.speaker[:2], str(number))
    ticks = [round_ticks(low, high, 10) for low, high in zip(chart.low, chart.high, strict=True)]
    picture = chart.svg("The floor from above", "x (m)", "y (m)", *ticks)
    legend = [(_colour(number), f"poses from loudspeaker {number}") for number in rooms]
    rows = "".join(
        f'<tr><td><i class="{_colour(number)}"></i></td>'
        f'<td class="count">{sum(fix.loudspeaker == number for fix in fixes)} fixes</td>'
        f"<td>{escape(str(finding))}</td></tr>"
        for number, finding in enumerate(notes.findings)
    )
    table = f"<figure><h2>Loudspeakers</h2><table>{rows}</table></figure>" if rows else ""
    return (
        figure(
            "The floor from above",
            picture,
            [*legend, ("none", "no map: a loudspeaker is needed"), ("wall", "walls")],
            _NOTE,
        )
        + table
    )


def _colour(number: int) -> str:
    return f"voice{number % _COLOURS}"


def _gaps(fixes: Sequence[Fix], odometry: Sequence[tuple[int, Pose]]) -> Iterator[Array]:
    """The way from one fix to the next, wherever that took long; and from the last to the end."""
    stamps = [stamp_ns for stamp_ns, _ in odometry]
    for last, following in pairwise([*fixes, None]):
        assert last, "only the end has no fix"
        end_ns = following.stamp_ns if following else max(stamps, default=last.stamp_ns)
        if end_ns - last.stamp_ns < _GAP_NS:
            continue
        driven = [pose for _, pose in odometry[bisect_left(stamps, last.stamp_ns) : bisect_left(stamps, end_ns + 1)]]
        way = np.tile(last.pose.position, (_STRAIGHT, 1))
        if len(driven) > 1:
            way = (last.pose @ driven[0].inverse()).apply(np.array([pose.position for pose in driven]))
        if following:
            way += np.linspace(0, 1, len(way))[:, None] * (following.pose.position - way[-1])
        yield way

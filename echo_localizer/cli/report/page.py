"""Puts the report's page together."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from importlib.resources import files

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.cli.causes import likeliest_cause
from echo_localizer.cli.report.floor_view import FloorNotes, floor_view
from echo_localizer.cli.report.room_views import room_views
from echo_localizer.cli.report.timelines import Timelines
from echo_localizer.cli.summary import Summary, summarize
from echo_localizer.config import Config
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.text import write_text
from echo_localizer.floor_map import AnyMap, FloorMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.trajectory import Trajectory
from echo_localizer.records import Fix, Miss

_MISS_COLOURS = 6


def write_report(
    path: PathLike,
    results: Sequence[Fix | Miss],
    room_map: AnyMap | None,
    echograms: Sequence[Array | None],
    config: Config,
    truth: Trajectory | Sequence[tuple[int, Pose]] | None = None,
    title: str = "",
    warnings: Sequence[str] = (),
    causes: Sequence[str] = (),
    choices: Mapping[str, str] | None = None,
    floor: FloorNotes | None = None,
) -> Summary:
    """`echograms` are those of the last results, None where there is none. Returns the figures that the page shows."""
    summary = summarize(results, room_map, truth)
    parts = [f"<h1>Echo localizer <small>{escape(title)}</small></h1>"]
    cause = causes[0] if causes else likeliest_cause(results)
    if not summary.fixes:
        words = f"The likeliest cause: {cause}." if cause else "No burst was found."
        parts.append(f'<p class="alarm"><b>No pose.</b> {escape(words)}</p>')
    elif cause:
        parts.append(f'<p class="warning"><b>Poses are missing.</b> The likeliest cause: {escape(str(cause))}.</p>')
    parts += [f'<p class="warning"><b>Warning.</b> {escape(warning)}</p>' for warning in warnings]
    parts.append(_tiles(summary))
    if isinstance(room_map, FloorMap):
        parts.append(floor_view(summary.fixes, room_map, floor or FloorNotes()))
    elif room_map:
        parts.append(room_views(np.reshape([fix.pose.position for fix in summary.fixes], (-1, 3)), room_map))
    if results:
        timelines = Timelines(results)
        parts.append(_outcomes(summary, timelines))
        parts.append(_accuracy(summary, timelines))
        parts.append(timelines.echogram(echograms, config.max_range))
    if choices:
        parts.append(f"<figure><h2>What was used</h2>{_table(choices)}</figure>")
    parts.append(f"<details><summary>Parameters</summary>{_table(asdict(config))}</details>")

    style = files(__package__).joinpath("style.css").read_text()
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Echo localizer {escape(title)}</title><style>{style}</style>"
    )
    body = "\n".join(parts)
    write_text(path, f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n')
    return summary


def _tiles(summary: Summary) -> str:
    tiles = (f"<div>{name}<b>{value}</b><small>{remark}</small></div>" for name, value, remark in summary.figures())
    return f'<div class="tiles">{"".join(tiles)}</div>'


def _outcomes(summary: Summary, timelines: Timelines) -> str:
    misses = summary.misses()
    styles = {miss.reason: f"miss{min(rank, _MISS_COLOURS - 1)}" for rank, (miss, _) in enumerate(misses)}
    rows = [("fix", len(summary.fixes), "fix")] + [(styles[miss.reason], count, str(miss)) for miss, count in misses]
    table = "".join(
        f'<tr><td><i class="{style}"></i></td><td class="count">{count}</td><td>{escape(text)}</td></tr>'
        for style, count, text in rows
    )
    return f"<figure><h2>Fixes and misses</h2>{timelines.outcomes(styles)}<table>{table}</table></figure>"


def _accuracy(summary: Summary, timelines: Timelines) -> str:
    if not summary.fixes:
        return ""
    charts = []
    for title, unit, sigma, error in (
        ("Position", "mm", summary.position_sigma, summary.position_error),
        ("Angle", "degrees", summary.angle_sigma, summary.angle_error),
    ):
        curves = [("sigma", "uncertainty (1 sigma)", sigma)]
        if summary.has_errors:
            curves.append(("error", "error against the aligned ground truth", error))
        charts.append(timelines.series(f"{title} uncertainty{' and error' * summary.has_errors}", unit, curves))
    return f'<div class="pair">{"".join(charts)}</div>'


def _table(values: Mapping[str, object]) -> str:
    rows = (
        f"<tr><td>{name}</td><td>{escape(str(list(value) if isinstance(value, tuple) else value))}</td></tr>"
        for name, value in values.items()
    )
    return f"<table>{''.join(rows)}</table>"

"""Charts with time along the bottom. Every burst gets the same width."""

import base64
import struct
import zlib
from collections.abc import Sequence

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.cli.report.chart import Chart, figure, round_ticks
from echo_localizer.cli.report.echogram import INK, PAPER, shade
from echo_localizer.records import Fix, Miss, Reason

_FULL_WIDTH, _HALF_WIDTH = 1050, 480
_SHADES = 16


class Timelines:
    def __init__(self, results: Sequence[Fix | Miss]):
        self._results, self._count = results, len(results)
        steps = np.diff([result.stamp_ns for result in results]) / 1e9
        self._seconds = np.r_[0, np.cumsum(np.maximum(steps, 0))]  # the stamps of a looped bag jump back

    def outcomes(self, styles: dict[Reason, str]) -> str:
        """A strip in which each burst, or each few, is coloured by what came of it."""
        chart = Chart(_FULL_WIDTH, 36, (0, 0), (self._count, 1))
        kinds = np.array([styles[result.reason] if isinstance(result, Miss) else "fix" for result in self._results])
        edges = self._edges(_FULL_WIDTH // 2)
        floor = np.zeros(len(edges) - 1)
        for style in np.unique(kinds):
            share = np.add.reduceat((kinds == style).astype(float), edges[:-1]) / np.diff(edges)
            chart.boxes(np.c_[edges[:-1], floor][share > 0], np.c_[edges[1:], floor + share][share > 0], style)
            floor = floor + share
        return self._svg(chart, "Fixes and misses over time", "", 0)

    def echogram(self, echograms: Sequence[Array | None], max_range: float) -> str:
        if (shading := shade(self._results, echograms, max_range)) is None:
            return ""
        first, columns = shading.first, self._count - shading.first
        chart = Chart(_FULL_WIDTH, 500, (first, 0), (self._count, shading.farthest))
        chart.image(_png(shading.darkness[::-1]))
        chart.dots(shading.marks, "matched" if columns < 200 else "matched fine")
        picture = self._svg(chart, "Echo level by range and time", "path length (m)", 6)
        legend = (("echo", "echo level in dB, from each burst's median to its peak"), ("matched", "matched to the map"))
        return figure(f"Echogram of the last {columns} bursts" if first else "Echogram", picture, legend)

    def series(self, title: str, unit: str, curves: Sequence[tuple[str, str, Array]]) -> str:
        """Each curve is a style, a meaning, and a number or NaN for each burst."""
        top = 1.08 * max(*(np.nanmax(values) for _, _, values in curves), 1e-3)
        chart = Chart(_HALF_WIDTH, 170, (0, 0), (self._count, top))
        edges = self._edges(_HALF_WIDTH)
        for style, _, values in curves:
            chart.line(np.c_[(edges[:-1] + edges[1:]) / 2, np.fmax.reduceat(values, edges[:-1])], style)
        note = "Each point is the worst of its bursts." if self._count > _HALF_WIDTH else ""
        return figure(title, self._svg(chart, title, unit, 4), [curve[:2] for curve in curves], note)

    def _edges(self, most: int) -> Array:
        """The bursts at which each of at most `most` groups begins, and the end of the last."""
        return np.linspace(0, self._count, min(self._count, most) + 1).round().astype(int)

    def _svg(self, chart: Chart, description: str, y_label: str, y_ticks: int) -> str:
        times = [
            (float(np.interp(second, self._seconds, np.arange(self._count))) + 0.5, label)
            for second, label in round_ticks(self._seconds[int(chart.low[0])], self._seconds[-1], 8)
            if second <= self._seconds[-1]
        ]
        heights = round_ticks(0, chart.high[1], y_ticks) if y_ticks else []
        return chart.svg(description, "time since the first burst (s)", y_label, times, heights)


def _png(darkness: Array) -> str:
    """A picture's data: address. `darkness` is from 0 to 1, the top row first."""
    palette = PAPER + np.linspace(0, 1, _SHADES)[:, None] * (INK - PAPER)
    rows = np.pad(np.round(darkness * (_SHADES - 1)), ((0, 0), (1, 0)))  # a row begins with its filter type, 0
    data = b"\x89PNG\r\n\x1a\n"
    for chunk in (
        b"IHDR" + struct.pack(">IIBBBBB", *darkness.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE" + palette.astype(np.uint8).tobytes(),
        b"IDAT" + zlib.compress(rows.astype(np.uint8).tobytes()),
        b"IEND",
    ):
        data += struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return "data:image/png;base64," + base64.b64encode(data).decode()

"""A small SVG chart. A plotting library would take longer to import than a short run takes."""

from collections.abc import Sequence
from html import escape

import numpy as np

from echo_localizer.aliases import Array

LEFT, RIGHT, TOP, BOTTOM = 52, 14, 10, 38  # margins, in pixels
Ticks = Sequence[tuple[float, str]]


def round_ticks(low: float, high: float, about: int) -> list[tuple[float, str]]:
    """Multiples of 1, 2 or 5 times a power of ten, with their labels."""
    rough = max(high - low, 1e-6) / about
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[np.abs(np.log(steps / rough)).argmin()]
    return [(k * step, f"{k * step:.10g}") for k in range(int(np.ceil(low / step)), int(np.floor(high / step)) + 1)]


class Chart:
    """Drawing is in the data's units. Each `style` is a class of style.css."""

    def __init__(self, width: int, height: int, low: Sequence[float] | Array, high: Sequence[float] | Array):
        """The size is that of the plotting area; `low` and `high` are its corners."""
        self._size = np.array([width, height])
        self.low, self.high = np.array(low, float), np.array(high, float)
        self._shapes: list[str] = []

    def dots(self, points: Array, style: str) -> None:
        """Dots that would cover each other are drawn once."""
        spots = np.unique(np.round(self._pixels(points)), axis=0)
        self._path("".join(f"M{x:.0f} {y:.0f}h0" for x, y in spots), f"dots {style}")

    def line(self, points: Array, style: str) -> None:
        """NaN breaks the line."""
        steps, drawing = [], False
        for x, y in self._pixels(points):
            if np.isfinite(y):
                steps.append(f"L{x:.1f} {y:.1f}" if drawing else f"M{x:.1f} {y:.1f}h0")
            drawing = bool(np.isfinite(y))
        self._path("".join(steps), style)

    def boxes(self, lows: Array, highs: Array, style: str) -> None:
        corners = np.hstack([self._pixels(lows), self._pixels(highs)])
        self._path("".join(f"M{a:.1f} {b:.1f}H{c:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in corners), f"boxes {style}")

    def label(self, point: Array, text: str) -> None:
        x, y = self._pixels(point)[0]
        self._shapes.append(f'<text class="label" x="{x:.0f}" y="{y + 4:.0f}">{escape(text)}</text>')

    def image(self, address: str) -> None:
        """A picture that fills the plotting area."""
        self._shapes.append(f'<image href="{address}" width="100%" height="100%" preserveAspectRatio="none"/>')

    def svg(self, description: str, x_label: str, y_label: str, x_ticks: Ticks, y_ticks: Ticks) -> str:
        width, height = self._size
        grid, labels = [], []
        for value, text in x_ticks:
            x = self._pixels(np.array([value, 0]))[0, 0]
            grid.append(f"M{x:.1f} 0V{height + 4}")
            labels.append(f'<text x="{x:.1f}" y="{height + 17}">{escape(text)}</text>')
        for value, text in y_ticks:
            y = self._pixels(np.array([0, value]))[0, 1]
            grid.append(f"M-4 {y:.1f}H{width}")
            labels.append(f'<text class="left" x="-8" y="{y + 4:.1f}">{escape(text)}</text>')
        return (
            f'<svg role="img" aria-label="{escape(description)}" '
            f'viewBox="{-LEFT} {-TOP} {LEFT + width + RIGHT} {TOP + height + BOTTOM}">'
            f'<path class="grid" d="{"".join(grid)}"/>'
            f'<svg width="{width}" height="{height}">{"".join(self._shapes)}</svg>'
            f'<rect class="frame" width="{width}" height="{height}"/>{"".join(labels)}'
            f'<text x="{width / 2}" y="{height + 34}">{escape(x_label)}</text>'
            f'<text transform="rotate(-90)" x="{-height / 2}" y="{12 - LEFT}">{escape(y_label)}</text></svg>'
        )

    def _pixels(self, points: Array) -> Array:
        shares = (np.reshape(points, (-1, 2)) - self.low) / (self.high - self.low)
        return (shares * [1, -1] + [0, 1]) * self._size

    def _path(self, steps: str, style: str) -> None:
        if steps:
            self._shapes.append(f'<path class="{style}" d="{steps}"/>')


def figure(title: str, picture: str, legend: Sequence[tuple[str, str]], note: str = "") -> str:
    """The legend pairs styles with their meanings."""
    keys = "".join(f'<span><i class="{style}"></i>{escape(meaning)}</span>' for style, meaning in legend)
    return f"<figure><h2>{escape(title)}</h2>{picture}<figcaption>{keys}{escape(note)}</figcaption></figure>"

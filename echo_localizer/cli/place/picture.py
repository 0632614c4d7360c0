"""The room from above, coloured by how far each spot is from a symmetry, and one spot's mirror points."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from echo_localizer.aliases import Array
from echo_localizer.cli.place.words import metres, point
from echo_localizer.files.disk.access import replacing
from echo_localizer.geometry.placement import UNHEARD_WALLS, Rating, Space, rate

FORMATS = (".png", ".svg", ".pdf")
_CELLS = 1100
_WARNING, _INK = "#d62728", "#222222"


def draw_placement(path: Path, space: Space, ratings: list[Rating], finest: float) -> None:
    """The slice is at the height of the first rating. `finest` is the rig's resolution."""
    figure = Figure(figsize=(12, 5.2), layout="constrained")
    room_axes, source_axes = figure.subplots(1, 2, gridspec_kw={"width_ratios": [3, 2]})
    _draw_margins(figure, room_axes, space, ratings[0], finest)
    _draw_sources(source_axes, ratings[0], finest)
    for axes in (room_axes, source_axes):
        _draw_outline(axes, space, ratings[0].speaker[2])
        axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.9}
    for number, rating in enumerate(ratings, 1):
        x, y, z = rating.speaker
        room_axes.plot(x, y, "*", markersize=17, color="white", markeredgecolor=_INK)
        if len(ratings) > 1:
            label = f"{number}: z = {z:.2f}"
            room_axes.annotate(label, (x, y), xytext=(0, 13), textcoords="offset points", ha="center", bbox=box)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)


def _draw_margins(figure: Figure, axes: Axes, space: Space, shown: Rating, finest: float) -> None:
    low, high = space.bounds
    cell = np.sqrt(np.prod((high - low)[:2]) / _CELLS)
    # Square cells with one centred on the spot, so that a diagonal plane through it shows as a line.
    first, last = np.rint((np.array([low, high]) - shown.speaker) / cell)
    xs, ys = (shown.speaker[axis] + cell * np.arange(first[axis], last[axis] + 1) for axis in (0, 1))
    spots = _level_grid(xs, ys, shown.speaker[2])
    inside = space.clearance(spots) > 0
    margins = np.full(inside.shape, np.nan)
    margins[inside] = [rate(space, spot).partial_margin for spot in spots[inside]]
    # The colours run smoothly into red, since a plane of symmetry is thinner than a cell and may pass between two.
    scale = PowerNorm(0.7, 0, np.max(margins[inside], initial=shown.reach))
    mesh = axes.pcolormesh(xs, ys, margins, cmap="RdYlBu", norm=scale, shading="nearest")
    bar = figure.colorbar(mesh, ax=axes, shrink=0.8, label=f"m (white line: the rig's resolution, {metres(finest)})")
    bar.ax.axhline(finest, color="white", linewidth=2)
    axes.set_title(f"Distance from a symmetry at z = {metres(shown.speaker[2])}, with {UNHEARD_WALLS} sources unheard")


def _draw_sources(axes: Axes, rating: Rating, finest: float) -> None:
    ambiguous = rating.margin <= finest
    axes.plot(*rating.sources[1:, :2].T, "o", color=_WARNING if ambiguous else "#225ea8", markersize=8)
    axes.plot(*rating.speaker[:2], "*", markersize=17, color="white", markeredgecolor=_INK)
    stacked = rating.sources[1:][np.linalg.norm(rating.sources[1:, :2] - rating.speaker[:2], axis=1) < 0.3]
    title = f"Mirror points of {point(rating.speaker)}: {'ambiguous' if ambiguous else 'good'}"
    heights = " and ".join(f"{z:.1f}" for z in stacked[:, 2])
    axes.set_title(f"{title}\n(behind the star: z = {heights})" if heights else title)
    axes.margins(0.12)
    axes.use_sticky_edges = False


def _draw_outline(axes: Axes, space: Space, height: float) -> None:
    low, high = space.bounds
    xs, ys = np.linspace(low[:2] - 0.1, high[:2] + 0.1, 250).T
    axes.contour(xs, ys, space.clearance(_level_grid(xs, ys, height)), [0.0], colors=_INK, linewidths=2)


def _level_grid(xs: Array, ys: Array, height: float) -> Array:
    return np.dstack([*np.meshgrid(xs, ys), np.full((len(ys), len(xs)), height)])

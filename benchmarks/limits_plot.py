"""Draws fixes and error against each condition."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from echo_localizer.sim.scoring import Score

FEWEST_FIXES = 10  # fewer are aligned with the truth so closely that their error means nothing
_FIXES, _ERROR, _WRONG = "#b7d9c2", "#1f4e8c", "#c62828"
_ERROR_RANGE_MM = 0.2, 200


def plot(curves: dict[str, dict[float, Score]], path: Path) -> None:
    figure = Figure((12, 7.5), constrained_layout=True)
    cells = figure.add_gridspec(2, 3)
    for index, (name, curve) in enumerate(curves.items()):
        above, below = cells[index].subgridspec(2, 1, height_ratios=(1, 2), hspace=0).subplots(sharex=True)
        above.set_title(name, fontsize=11, loc="left", fontweight="bold")
        _draw_fixes(above, list(curve.values()))
        _draw_errors(below, list(curve.values()))
        below.set_xticks(range(len(curve)), [f"{value:g}" for value in curve])
        if index % 3 == 0:
            above.set_ylabel("fixes (%)")
            below.set_ylabel("position error (mm)")
        if index == 0:
            below.legend(frameon=False, loc="upper left")
        for axes in (above, below):
            axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=90)


def _draw_fixes(axes: Axes, scores: list[Score]) -> None:
    axes.bar(range(len(scores)), [100 * score.fix_share for score in scores], color=_FIXES)
    for place, score in enumerate(scores):
        axes.text(place, 8, f"{100 * score.fix_share:.0f}", ha="center", fontsize=9)
        if score.wrong:
            axes.text(place, 40, f"{score.wrong}\nwrong", ha="center", fontsize=9, color=_WRONG, fontweight="bold")
    axes.set(ylim=(0, 100), yticks=[])


def _draw_errors(axes: Axes, scores: list[Score]) -> None:
    for percentile, label, style in ((95, "95th percentile", ".:"), (50, "median", "o-")):
        errors = [each.percentile(percentile) if len(each.distances) >= FEWEST_FIXES else np.nan for each in scores]
        axes.plot(np.clip(1e3 * np.array(errors), *_ERROR_RANGE_MM), style, color=_ERROR, label=label, clip_on=False)
    axes.set(yscale="log", ylim=_ERROR_RANGE_MM)
    axes.set_yticks([1, 10, 100], ["1", "10", "100"])
    axes.grid(axis="y", alpha=0.3)

"""The report's echogram, as a picture of its own."""

import logging
from pathlib import Path

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from echo_localizer.cli.localizing import Outcomes
from echo_localizer.cli.report.echogram import INK, PAPER, shade
from echo_localizer.files.disk.access import replacing


def draw_echogram(path: Path, outcomes: Outcomes, max_range: float) -> None:
    shading = shade(outcomes.results, list(outcomes.echograms), max_range)
    if shading is None:
        logging.getLogger(__name__).warning("%s is not written, as no burst reached the localizer", path)
        return
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots()
    colours = LinearSegmentedColormap.from_list("echoes", np.array([PAPER, INK]) / 255)
    extent = (shading.first, len(outcomes.results), 0, shading.farthest)
    axes.imshow(shading.darkness, colours, vmin=0, vmax=1, aspect="auto", origin="lower", extent=extent)
    axes.plot(*shading.marks.T, ".", color="#f2600c", markersize=3, label="matched to the map")
    axes.set(xlabel="burst", ylabel="path length (m)", xlim=extent[:2], ylim=extent[2:])
    axes.set_title("Echo level in dB, from each burst's median (light) to its peak (dark)", loc="left")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, markerscale=3, borderaxespad=0)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)

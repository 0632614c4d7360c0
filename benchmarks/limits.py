"""Accuracy against one condition at a time, out to where the method stops working."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks import machine
from benchmarks.figures import Table, mm
from benchmarks.limits_plot import FEWEST_FIXES, plot
from benchmarks.options import Options
from benchmarks.runs import OFFICE, pooled, score_of
from echo_localizer.echoes.rig import Rig
from echo_localizer.sim.scoring import Score

_CENTRE_HZ = 10_000.0


@dataclass(frozen=True)
class Condition:
    name: str
    values: Sequence[float]
    changes: Callable[[float], dict[str, Any]]  # to the office


def _array_of(centimetres: float) -> dict[str, Any]:
    microphones = np.array(OFFICE.microphones)
    return {"microphones": tuple(map(tuple, microphones * centimetres / 100 / Rig(microphones).aperture))}


def _band_of(kilohertz: float) -> dict[str, Any]:
    return {"sweep": (_CENTRE_HZ - 500 * kilohertz, _CENTRE_HZ + 500 * kilohertz, OFFICE.sweep[2])}


CONDITIONS = (
    Condition("noise: direct sound over hiss (dB)", (30, 20, 10, 0, -5, -8, -12), lambda db: {"snr_db": db}),
    Condition(
        "reverberation: walls absorb (%)", (99, 95, 85, 60, 25, 10, 2), lambda share: {"absorption": share / 100}
    ),
    Condition(
        "reverberation: walls scatter (%)", (5, 15, 30, 40, 50, 60, 75), lambda share: {"scattering": share / 100}
    ),
    Condition("array size (cm)", (100, 35, 15, 8, 4, 2, 1), _array_of),
    Condition("bandwidth (kHz)", (16, 12, 8, 6, 5, 4, 2), _band_of),
    Condition("speed (m/s)", (0.5, 1, 1.5, 2, 3, 5, 8), lambda speed: {"speed": speed, "moving": True}),
)


def measure(options: Options) -> Iterator[Table]:
    seeds, bursts = (1, 7) if options.quick else (2, 50)
    conditions = [replace(each, values=each.values[1:2]) if options.quick else each for each in CONDITIONS]
    scenes = [
        replace(OFFICE, seed=seed + 1, bursts=bursts, **condition.changes(value))
        for condition in conditions
        for value in condition.values
        for seed in range(seeds)
    ]
    scores = iter(machine.in_parallel(score_of, scenes, options.jobs))
    curves = {
        condition.name: {value: pooled([next(scores) for _ in range(seeds)]) for value in condition.values}
        for condition in conditions
    }
    plot(curves, options.out / "limits.png")
    rows = [(name, *(f"**{x:g}**: {_cell(score)}" for x, score in curve.items())) for name, curve in curves.items()]
    yield Table(("fixes and median error against", *[""] * (len(rows[0]) - 1)), rows)


def _cell(score: Score) -> str:
    error = f", {mm(score.median)}" if len(score.distances) >= FEWEST_FIXES else ""
    return f"{100 * score.fix_share:.0f} %{error}" + f", **{score.wrong} wrong**" * bool(score.wrong)

"""The node over real DDS: its load and latency, at 20 bursts a second, and overloaded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.figures import Figure, ms, percent
from benchmarks.options import Options
from benchmarks.runs import OFFICE, TRIGGERS
from echo_localizer.arrays import Array
from echo_localizer.sim.scene import Scene

if TYPE_CHECKING:
    from benchmarks.live_rig import Rig

_FAST_PERIOD_S = 0.05
_OVERLOAD = 3  # times the bursts that one core could take
_NO_BACKLOG_S = 2.0
_RUN_OUT_S = 0.5  # for the last window and its pose


def measure(options: Options) -> Iterator[Figure]:
    if not (find_spec("rclpy") and find_spec("audio_common_msgs")):
        yield Figure("live node", "not measured: there is no ROS 2 on the paths; start this through scripts/ros")
        return
    from benchmarks.live_rig import live_rig

    warm_up, seconds = (1.0, 0.6) if options.quick else (6.0, 20.0)
    for trigger, office in list(TRIGGERS.items())[: 1 if options.quick else None]:
        with live_rig(_lasting(office, warm_up + seconds)) as rig:
            load, latencies = _steady(rig, warm_up, seconds)
        name = f"live node, 10 ms chunks on four topics, {trigger}"
        yield Figure(f"{name}: load", f"{percent(load)} of a core", "20 % of a core", load <= 0.2)
        met = _is_prompt(latencies, 0.03)
        yield Figure(f"{name}: from the window's last sample to the pose", _in_words(latencies), "30 ms", met)

    warm_up, seconds = warm_up / 2, seconds / 2
    with live_rig(_lasting(replace(OFFICE, period=_FAST_PERIOD_S), warm_up + seconds)) as rig:
        load, latencies = _steady(rig, warm_up, seconds)
        status = rig.status()
        dropped = int(status["dropped_bursts"])
        yield Figure(
            "20 bursts a second, live",
            f"{dropped} dropped, {percent(load)} of a core; latency {_in_words(latencies)}",
            "keeps up",
            not dropped and _is_prompt(latencies, _FAST_PERIOD_S),
        )
        yield _overloaded(rig, float(status["time_per_burst_ms"]) / 1e3, dropped, 2.0 if options.quick else 6.0)


def _lasting(scene: Scene, seconds: float) -> Scene:
    return replace(scene, bursts=round((seconds + _RUN_OUT_S) / scene.period))


def _steady(rig: Rig, warm_up: float, seconds: float) -> tuple[float, Array]:
    """The share of a core that the node takes, and each burst's latency."""
    rig.play(warm_up)
    before = rig.cpu_seconds()
    bursts = rig.play(seconds)
    load = (rig.cpu_seconds() - before) / seconds
    rig.play(_RUN_OUT_S)
    return load, rig.latencies(bursts)


def _overloaded(rig: Rig, burst_seconds: float, dropped_before: int, seconds: float) -> Figure:
    """The audio is played faster than real time for a while."""
    flood = rig.play(seconds, speed=max(1.0, _OVERLOAD * _FAST_PERIOD_S / burst_seconds))
    rig.play(seconds / 4)
    calm = rig.play(seconds / 4)
    rig.play(_RUN_OUT_S)
    dropped, said = int(rig.status()["dropped_bursts"]) - dropped_before, "dropped the oldest bursts" in rig.log()
    oldest, after = _percentile(rig.latencies(flood), 100), _percentile(rig.latencies(calm), 50)
    sent = flood.stop - flood.start
    return Figure(
        f"overload, {sent / seconds:.0f} bursts a second for {seconds:g} s",
        f"{dropped} of {sent} dropped, {'and it says so' if said else 'and it says nothing'}; "
        f"slowest pose {ms(oldest)}; median latency {ms(after)} from {seconds / 4:g} s afterwards",
        "drops the oldest, says so, no backlog",
        dropped > 0 and said and oldest <= _NO_BACKLOG_S and after <= _FAST_PERIOD_S,
    )


def _percentile(latencies: Array, percentile: float) -> float:
    return float(np.nanpercentile(latencies, percentile)) if np.isfinite(latencies).any() else np.nan


def _is_prompt(latencies: Array, seconds: float) -> bool:
    return np.isfinite(latencies).mean() >= 0.95 and _percentile(latencies, 50) <= seconds


def _in_words(latencies: Array) -> str:
    return (
        f"median {ms(_percentile(latencies, 50))}, 95th percentile {ms(_percentile(latencies, 95))} "
        f"({np.isfinite(latencies).sum()} poses of {len(latencies)})"
    )

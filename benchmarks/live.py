"""The node over real DDS: its load, its latency and its memory. These depend on the machine, and have no target."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from benchmarks.figures import Figure, ms, percent
from benchmarks.options import Options
from benchmarks.runs import OFFICE, warm_up

_RUN_OUT_S = 0.6  # for the last window and its pose


def measure(options: Options) -> Iterator[Figure]:
    if not (find_spec("rclpy") and find_spec("audio_common_msgs")):
        yield Figure("live node", "not measured: there is no ROS 2 on the paths; start this through scripts/ros")
        return
    from benchmarks.live_rig import live_rig

    bursts = options.length(500, quick=8)
    first = max(bursts // 10, warm_up(bursts))
    seconds = (bursts - first) * OFFICE.period
    with live_rig(replace(OFFICE, bursts=bursts + round(_RUN_OUT_S / OFFICE.period))) as rig:
        rig.play(first * OFFICE.period)
        spent, early = rig.cpu_seconds(), rig.megabytes()
        counted = rig.play(seconds)
        spent, late = rig.cpu_seconds() - spent, rig.megabytes()
        rig.play(_RUN_OUT_S)
        latencies = rig.latencies(counted)

    posed = latencies[np.isfinite(latencies)]
    usual, slow = np.percentile(posed, [50, 95]) if len(posed) else (np.nan, np.nan)
    yield Figure("live node: load", f"{percent(spent / seconds)} of a core")
    yield Figure(
        "live node: from the window's last sample to the pose",
        f"median {ms(usual)}, 95th percentile {ms(slow)} ({len(posed)} poses of {len(latencies)})",
    )
    yield Figure("live node: memory", f"{late:.1f} MB after {bursts:,} bursts, {early:.1f} MB after {first:,}")

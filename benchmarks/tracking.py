"""The time that a burst takes, against a baseline on the same bursts, and the dearest against the usual."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from benchmarks.baseline import source_tree
from benchmarks.figures import Figure, ms
from benchmarks.options import Options
from benchmarks.runs import OFFICE
from benchmarks.timing import CHECKOUT, Timed, in_turns, median
from echo_localizer.aliases import Array
from echo_localizer.records import Burst
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.events import Away
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene


def measure(options: Options) -> Iterator[Figure]:
    with source_tree(options.baseline) as tree:

        def race(scene: Scene) -> tuple[list[Burst], Timed, Timed]:
            bursts = [burst for burst, _ in Simulation(scene).bursts()]
            return bursts, *in_turns([(CHECKOUT, scene, bursts), (tree, scene, bursts)])

        count = options.length(400, quick=16)
        room, away = SCENES["living_room"], (Away(count // 4, count // 4), Away(5 * count // 8, count // 4))
        drives = {"living_room": replace(room, events=away), "two_rooms": SCENES["two_rooms"], "office": OFFICE}
        for name, scene in drives.items():
            bursts, new, old = race(replace(scene, bursts=count))
            both = new.fixed & old.fixed
            usual, counted = median(new.whole[both]), f"{both.sum()} bursts that both fixed"
            yield faster(f"median fix, `{name}`", usual, median(old.whole[both]), 1, counted)
            if scene is OFFICE:
                bare = median(_bare_filter_seconds(bursts, scene.signal()))
                yield Figure("the same, as a multiple of the bare FFTs", f"{usual / bare:.0f} times {ms(bare)}")
            else:
                worst, before = _worst(new), _worst(old)
                measured = f"{worst:.1f} times the median fix; the baseline {before:.1f} times its own"
                yield Figure(f"99th percentile of all bursts, `{name}`", measured, "5 times", bool(worst <= 5))


def faster(name: str, seconds: float, baseline_seconds: float, target: float, remark: str) -> Figure:
    ratio = baseline_seconds / seconds
    measured = f"{ratio:.2f} times as fast: {ms(seconds)} against {ms(baseline_seconds)} ({remark})"
    return Figure(name, measured, f"{target:g} times", bool(ratio >= target))


def _worst(run: Timed) -> float:
    return float(np.percentile(run.whole, 99)) / median(run.whole[run.fixed])


def _bare_filter_seconds(bursts: list[Burst], signal: Array) -> Array:
    """In single precision and at a fast length, as the localizer's own transforms are."""
    size = fft.next_fast_len(bursts[0].samples.shape[1], real=True)
    matched = fft.rfft(signal.astype(np.float32), size).conj()
    seconds = []
    for burst in bursts:
        began = time.process_time()
        fft.ifft(fft.rfft(burst.samples, size) * matched, size)  # with no negative frequencies, it is analytic
        seconds.append(time.process_time() - began)
    return np.array(seconds)

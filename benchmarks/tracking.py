"""The time that a burst takes, against a baseline on the same bursts, and against the bare FFTs."""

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
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene


def measure(options: Options) -> Iterator[Figure]:
    with source_tree(options.baseline) as tree:

        def race(scene: Scene) -> tuple[list[Burst], Timed, Timed]:
            bursts = [burst for burst, _ in Simulation(scene).bursts()]
            return bursts, *in_turns([(CHECKOUT, scene, bursts), (tree, scene, bursts)])

        bursts, new, old = race(replace(OFFICE, bursts=options.length(300, quick=8)))
        both = new.fixed & old.fixed
        usual, counted = median(new.whole[both]), f"{both.sum()} bursts that both fixed"
        yield faster("median burst while tracking, `office`", usual, median(old.whole[both]), 1.5, counted)
        yield faster("from window to pose, `office`", median(new.to_pose[both]), median(old.to_pose[both]), 2, counted)
        bare = median(_bare_filter_seconds(bursts, OFFICE.signal()))
        yield Figure("median burst, as a multiple of the bare FFTs", f"{usual / bare:.0f} times {ms(bare)}")

        bursts, new, old = race(replace(SCENES["on_a_desk"], bursts=options.length(150, quick=4)))
        counted = f"{new.fixed.sum()} fixes against {old.fixed.sum()}, in {len(bursts)} bursts"
        slow = np.percentile([new.whole, old.whole], 95, axis=1)
        yield faster("95th percentile of all bursts, `on_a_desk`", *slow, 3, counted)


def faster(name: str, seconds: float, baseline_seconds: float, target: float, remark: str) -> Figure:
    ratio = baseline_seconds / seconds
    measured = f"{ratio:.2f} times as fast: {ms(seconds)} against {ms(baseline_seconds)} ({remark})"
    return Figure(name, measured, f"{target:g} times", bool(ratio >= target))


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

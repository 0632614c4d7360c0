"""The time that a burst takes while tracking, and how much of it no method could do without."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from benchmarks.figures import Figure, ms
from benchmarks.options import Options
from benchmarks.runs import TRIGGERS, follow, in_words
from echo_localizer.arrays import Array
from echo_localizer.sim.render import Simulation


def measure(options: Options) -> Iterator[Figure]:
    for trigger, office in TRIGGERS.items():
        scene = replace(office, bursts=25 if options.quick else 500)
        bursts = list(Simulation(scene).bursts())
        run = follow(scene, bursts)
        first_fix = int(run.fixed.argmax())
        median, slow = np.percentile(run.seconds[first_fix:], [50, 99])
        yield Figure(
            f"a burst while tracking, {trigger}",
            f"median {ms(median)}, 99th percentile {ms(slow)} ({in_words(run.score(first_fix))})",
            "median 12 ms, 99th percentile 40 ms",
            run.fixed.any() and median <= 0.012 and slow <= 0.040,
        )
        bare = np.median(_bare_filter_seconds([burst.samples for burst, _ in bursts], scene.signal()))
        yield Figure(
            "the same, as a multiple of the bare matched-filter FFTs",
            f"{median / bare:.0f} times {ms(bare)}",
            "aim: 5 times",
            median <= 5 * bare,
        )


def _bare_filter_seconds(windows: list[Array], signal: Array) -> list[float]:
    """In single precision and at a fast length, as the localizer's own transforms are."""
    size = fft.next_fast_len(windows[0].shape[1], real=True)
    matched = fft.rfft(signal.astype(np.float32), size).conj()
    seconds = []
    for window in windows:
        began = time.process_time()
        fft.ifft(fft.rfft(window, size) * matched, size)  # with no negative frequencies, the result is analytic
        seconds.append(time.process_time() - began)
    return seconds

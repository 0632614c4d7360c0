"""Ten times the bursts, on a floor: do time and memory stay as they were?"""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.endurance import endure
from benchmarks.figures import Figure
from benchmarks.options import Options
from echo_localizer.sim.floors import FLOORS


def measure(options: Options) -> Iterator[Figure]:
    return endure(replace(FLOORS["small_flat"], bursts=options.length(2000, quick=5)), "`small_flat`, ")

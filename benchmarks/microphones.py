"""The time that sixteen microphones take, against four."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.figures import Figure, ms
from benchmarks.options import Options
from benchmarks.runs import OFFICE
from benchmarks.timing import CHECKOUT, in_turns, median
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.rigs import random_sphere


def measure(options: Options) -> Iterator[Figure]:
    office = replace(OFFICE, bursts=options.length(100, quick=6))
    scenes = office, replace(office, microphones=random_sphere(16, np.random.default_rng(1)))
    four, sixteen = in_turns([(CHECKOUT, each, [burst for burst, _ in Simulation(each).bursts()]) for each in scenes])
    both = four.fixed & sixteen.fixed
    few, many = median(four.whole[both]), median(sixteen.whole[both])
    yield Figure(
        "sixteen microphones against four, `office`",
        f"{many / few:.2f} times the time: {ms(many)} against {ms(few)} ({both.sum()} bursts that both fixed)",
        "at most 4 times",
        many <= 4 * few,
    )

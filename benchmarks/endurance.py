"""A long run: do time, memory and error stay as they were?"""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from multiprocessing import get_context

import numpy as np

from benchmarks import machine
from benchmarks.figures import Figure, mm, ms
from benchmarks.options import Options
from benchmarks.runs import OFFICE, Run, in_words, timed
from echo_localizer.localizer import Localizer
from echo_localizer.records import Burst, Fix, Miss
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scoring import score

_FLAT_MB = 5.0
_NO_DRIFT = 1.25  # the most that the median error may grow by


def measure(options: Options) -> Iterator[Figure]:
    bursts = 50 if options.quick else 10_000
    tenth, name = bursts // 10, f"{bursts:,} bursts against {bursts // 10:,}"
    run, megabytes = _follow_apart(bursts)

    early, late = run.seconds[:tenth].mean(), run.seconds[-tenth:].mean()
    yield Figure(
        f"{name}: time a burst",
        f"mean {ms(early)} in the first tenth, {ms(late)} in the last",
        "at most 20 % more",
        late <= 1.2 * early,
    )
    early, late = max(megabytes[:tenth]), max(megabytes)
    yield Figure(
        f"{name}: memory",
        f"at most {early:.1f} MB in the first tenth, {late:.1f} MB in all",
        f"flat (within {_FLAT_MB:g} MB), under 200 MB",
        late <= early + _FLAT_MB and late < 200,
    )
    pairs = list(zip(run.results, run.truth, strict=True))
    first = score(pairs[:tenth])
    last, whole = score(pairs[-tenth:], alignment=first.alignment), run.score()
    yield Figure(
        f"{name}: error",
        f"median {mm(first.median)} in the first tenth, {mm(last.median)} in the last ({in_words(whole)})",
        f"no drift (at most {_NO_DRIFT:g} times)",
        last.median <= _NO_DRIFT * first.median and not whole.wrong,
    )


def _follow_apart(bursts: int) -> tuple[Run, list[float]]:
    """The localizer has a process and a core to itself, so that none of the simulator's memory is counted."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(os.getpid).result()  # it starts while this process is on the measured core
        with machine.pinned(machine.OTHER_CORE):
            answers, truth = [], []
            for burst, emission in Simulation(replace(OFFICE, bursts=bursts)).bursts():
                answers.append(pool.submit(_process, burst))
                truth.append(emission.pose)
                answers[max(len(answers) - 3, 0)].result()  # keeps the simulator from running far ahead
            results, seconds, megabytes = zip(*(answer.result() for answer in answers), strict=True)
    return Run(list(results), truth, np.array(seconds), None), list(megabytes)


def _process(burst: Burst) -> tuple[Fix | Miss, float, float]:
    return *timed(_localizer(), burst), machine.resident_megabytes(os.getpid())


@cache
def _localizer() -> Localizer:
    return Localizer(OFFICE.config(), OFFICE.signal())

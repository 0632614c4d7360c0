"""Cores, processes and what they use. Linux only."""

import os
import platform
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import scipy

_CORES = sorted(os.sched_getaffinity(0))
MEASURED_CORE, OTHER_CORE = _CORES[-1], _CORES[0]  # the product runs on one, and what feeds it on the other


@contextmanager
def pinned(*cores: int) -> Iterator[None]:
    """Threads and processes that are started meanwhile stay on these cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def in_parallel(function: Callable[[Any], Any], items: Iterable[Any], jobs: int | None) -> list[Any]:
    """For work that is not timed."""
    if jobs == 1:
        return [function(item) for item in items]
    with pinned(*_CORES), ProcessPoolExecutor(jobs or len(_CORES), get_context("spawn")) as pool:
        return list(pool.map(function, items))


def cpu_seconds(pid: int) -> float:
    """Of all its threads, in user and kernel mode."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def description() -> str:
    facts = dict(re.findall(r"^(model name|cpu MHz)\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    clock = f" at {float(facts['cpu MHz']) / 1e3:.1f} GHz" if "cpu MHz" in facts else ""
    versions = f"Python {platform.python_version()}, numpy {np.__version__}, scipy {scipy.__version__}"
    return f"{facts.get('model name', platform.machine())}{clock}; {versions}"

"""Localizers in processes of their own. They take turns burst by burst, so that the machine's load hits all alike."""

import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from benchmarks import machine
from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.records import Burst, Odometry
from echo_localizer.sim.scene import Scene

CHECKOUT = Path(__file__).parents[1]
_PARAMETERS = ("mic_positions", "sample_rate", "speed_of_sound", "sweep_start", "sweep_end", "sweep_duration")


class Timed:
    """Its records have an entry for each burst heard, in seconds of processor time."""

    def __init__(self, process: subprocess.Popen, tree: Path, scene: Scene):
        self._process, self._tree, config = process, tree, scene.config()
        self._answers: list[tuple[bool, float]] = []
        self._is_floor = bool(scene.neighbours)  # older revisions know of none
        names = (*_PARAMETERS, "trigger_uncertainty", *["signal_files", "trigger_source"] * self._is_floor)
        signal = scene.signals() if self._is_floor else scene.signal()
        self._send(({name: getattr(config, name) for name in names}, signal))

    def hear(self, burst: Burst, odometry: Odometry | None = None) -> None:
        fields = burst.samples, burst.stamp_ns, burst.lead, burst.uncertainty, *[burst.loudspeaker] * self._is_floor
        try:
            self._send((*fields, odometry))
            self._answers.append(pickle.load(self._process.stdout))
        except (EOFError, BrokenPipeError) as error:
            raise InputError(f"the localizer in {self._tree} stopped: its error is above") from error

    @property
    def fixed(self) -> Array:
        return np.array(self._answers)[:, 0] > 0

    @property
    def whole(self) -> Array:
        """With map upkeep."""
        return np.array(self._answers)[:, 1]

    def megabytes(self) -> float:
        return machine.resident_megabytes(self._process.pid)

    def _send(self, message: tuple) -> None:
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()


@contextmanager
def timed(scene: Scene, tree: Path = CHECKOUT) -> Iterator[Timed]:
    command = [sys.executable, Path(__file__).with_name("timed_process.py"), tree]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Timed(process, tree, scene)
        finally:
            with suppress(BrokenPipeError):  # it has stopped, which hear() reports
                process.stdin.close()


def in_turns(entrants: Sequence[tuple[Path, Scene, Sequence[Burst]]]) -> list[Timed]:
    """Each source tree hears its bursts. Who goes first changes with each burst."""
    with ExitStack() as stack:
        runs = [stack.enter_context(timed(scene, tree)) for tree, scene, _ in entrants]
        for index, bursts in enumerate(zip(*(bursts for _, _, bursts in entrants), strict=True)):
            for run, burst in list(zip(runs, bursts, strict=True))[:: -1 if index % 2 else 1]:
                run.hear(burst)
    return runs


def median(seconds: Array) -> float:
    """NaN of none."""
    return float(np.median(seconds)) if len(seconds) else np.nan

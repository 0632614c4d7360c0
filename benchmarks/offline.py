"""`echo-localizer run` as a whole process, from its imports to its report."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import soundfile

from benchmarks.figures import Figure
from benchmarks.options import Options
from benchmarks.runs import OFFICE, TRIGGERS
from echo_localizer.files.parameters import write_parameters
from echo_localizer.files.tum import read_tum
from echo_localizer.sim.render import Simulation

_COMMAND = "-m echo_localizer.cli.main run audio.wav --triggers triggers.txt --params params.yaml --out run"


def measure(options: Options) -> Iterator[Figure]:
    bursts = 15 if options.quick else 1000
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        duration = _record(Simulation(replace(OFFICE, bursts=bursts)), folder / "audio.wav")
        for trigger, office in list(TRIGGERS.items())[: 1 if options.quick else None]:
            scene = replace(office, bursts=bursts)  # it sounds the same: only the triggers differ
            write_parameters(folder / "params.yaml", scene.config())
            (folder / "triggers.txt").write_text("".join(f"{e.trigger:.9f}\n" for e in Simulation(scene).emissions()))
            began = time.perf_counter()
            done = subprocess.run([sys.executable, *_COMMAND.split()], cwd=folder, capture_output=True, text=True)
            seconds = time.perf_counter() - began
            if done.returncode:
                raise RuntimeError(f"the run gave no pose:\n{done.stdout}{done.stderr}")
            poses = len(read_tum(folder / "run/trajectory.tum"))
            yield Figure(
                f"offline run, whole process, {bursts:,} bursts, {trigger}",
                f"{duration / seconds:.1f} times real time ({seconds:.1f} s, {poses:,} poses)",
                "12 times real time",
                duration >= 12 * seconds,
            )


def _record(simulation: Simulation, path: Path) -> float:
    """Returns the recording's length in seconds."""
    rate = simulation.scene.sample_rate
    with soundfile.SoundFile(path, "w", rate, simulation.channels, "PCM_16") as file:
        for chunk in simulation.chunks(rate):
            file.write(chunk.T)
    return simulation.frames / rate

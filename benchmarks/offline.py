"""`echo-localizer run` as a whole process, from its imports to its report, on a recording and on a tenth of it."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import soundfile

from benchmarks.figures import Figure, ms
from benchmarks.options import Options
from benchmarks.runs import OFFICE
from echo_localizer.files.parameters import write_parameters
from echo_localizer.sim.render import Simulation

_ARGUMENTS = "run audio.wav --triggers triggers.txt --params params.yaml --out run"
# The process reports on itself: the peak that its parent could ask for starts from the parent's own.
_PROGRAM = """
import atexit, pathlib, runpy, time
atexit.register(lambda: print(f"Seconds: {time.process_time()}", pathlib.Path("/proc/self/status").read_text()))
runpy.run_module("echo_localizer.cli.main", run_name="__main__")
"""
_MOST_MB = 200


def measure(options: Options) -> Iterator[Figure]:
    bursts = options.length(2000, quick=10)
    tenth = max(bursts // 10, 8)
    (early, small), (late, large) = _run(tenth), _run(bursts)
    name = f"`run`, {bursts:,} bursts against {tenth:,}"
    measured = f"{late / early:.2f} times: {ms(late)} against {ms(early)}"
    yield Figure(f"{name}: time a burst", measured, "at most 1.2 times", late <= 1.2 * early)
    yield Figure(f"{name}: peak memory", f"{large:.0f} MB against {small:.0f} MB", f"{_MOST_MB} MB", large < _MOST_MB)


def _run(bursts: int) -> tuple[float, float]:
    """Processor seconds a burst, and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        _record(Simulation(replace(OFFICE, bursts=bursts)), Path(folder))
        command = [sys.executable, "-c", _PROGRAM, *_ARGUMENTS.split()]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"the run gave no pose:\n{done.stdout}{done.stderr}")
    seconds, kibibytes = (float(re.findall(rf"{key}:\s+([\d.]+)", done.stdout)[-1]) for key in ("Seconds", "VmHWM"))
    return seconds / bursts, kibibytes * 1024 / 1e6


def _record(simulation: Simulation, folder: Path) -> None:
    rate = simulation.scene.sample_rate
    write_parameters(folder / "params.yaml", simulation.scene.config())
    (folder / "triggers.txt").write_text("".join(f"{each.trigger:.9f}\n" for each in simulation.emissions()))
    with soundfile.SoundFile(folder / "audio.wav", "w", rate, simulation.channels, "PCM_16") as file:
        for chunk in simulation.chunks(rate):
            file.write(chunk.T)

"""What further loudspeakers cost, from the samples to the poses."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks.figures import Figure, ms
from benchmarks.options import Options
from benchmarks.runs import LIVING_ROOM
from echo_localizer.aliases import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.echoes.apart import sweeps_apart
from echo_localizer.echoes.signal import sweep
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Miss
from echo_localizer.sim.floors import FLOORS
from echo_localizer.sim.render import Simulation

_CHUNK_S = 0.25


class _Run:
    """One drive, heard piece by piece, so that runs can take turns and share the machine's moods."""

    def __init__(self, simulation: Simulation, signals: Sequence[Array]):
        names = tuple(f"signal_{number}.wav" for number in range(len(signals)))
        config = simulation.scene.config(interleaved=True, trigger_source="audio", signal_files=names)
        self._simulation = simulation
        self._assembler, self._localizer = BurstAssembler(config, signals), Localizer(config, signals)
        self.seconds, self.fixes = 0.0, 0

    def hear(self, stamp_ns: int, samples: Array) -> None:
        began = time.process_time()
        self._assembler.add_samples(stamp_ns, samples)
        bursts = [each for each in self._assembler.take() if not isinstance(each, Miss)]
        self.seconds += time.process_time() - began
        for burst in bursts:
            odometry = self._simulation.odometry_at(burst.label_ns / 1e9)
            began = time.process_time()
            self.fixes += isinstance(self._localizer.process(burst, odometry), Fix)
            self._localizer.update_map()
            self.seconds += time.process_time() - began


def measure(options: Options) -> Iterator[Figure]:
    scene = replace(FLOORS["four_rooms"], bursts=options.length(360, quick=6))
    floor, room = Simulation(scene), Simulation(replace(LIVING_ROOM, bursts=scene.bursts, speed=scene.speed))
    sixteen = [sweep(*each, scene.sample_rate) for each in sweeps_apart(scene.sweep)]
    one, four, listed = _Run(room, sixteen[:1]), _Run(floor, sixteen[:4]), _Run(floor, sixteen)
    frames = round(_CHUNK_S * scene.sample_rate)
    for number, (of_room, of_floor) in enumerate(zip(room.chunks(frames), floor.chunks(frames), strict=False)):
        for run, samples in (one, of_room), (four, of_floor), (listed, of_floor):
            run.hear(round(number * _CHUNK_S * 1e9), samples)

    duration = floor.frames / scene.sample_rate
    for name, run, other, most in (
        ("`four_rooms` against `living_room`", four, one, 2.0),
        ("`four_rooms`, sixteen listed against its four", listed, four, 4 / 3),
    ):
        ratio = run.seconds / other.seconds
        measured = (
            f"{ratio:.2f} times: {ms(run.seconds / duration)} against {ms(other.seconds / duration)}, "
            f"for {run.fixes} and {other.fixes} fixes"
        )
        yield Figure(f"{name}: time a second", measured, f"at most {most:.3g} times", ratio <= most)

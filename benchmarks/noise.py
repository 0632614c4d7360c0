"""A recorded noise, such as a drone's propellers, mixed into the simulated office."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import resample_poly

from benchmarks import machine
from benchmarks.figures import Figure
from benchmarks.options import Options
from benchmarks.runs import OFFICE, follow, in_words, pooled
from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.files.wav import open_sound
from echo_localizer.records import Burst
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import Score

_LEVELS_DB = (0, 20)  # over the direct sound
_LONGEST_S = 30


def measure(options: Options) -> Iterator[Figure]:
    noise = _read(options)
    power = (np.abs(np.fft.rfft(noise)) ** 2).sum(0)
    frequencies = np.fft.rfftfreq(noise.shape[1], 1 / OFFICE.sample_rate)
    in_band = power[(frequencies >= OFFICE.sweep[0]) & (frequencies <= OFFICE.sweep[1])].sum() / power.sum()
    seeds, bursts = 1 if options.quick else 4, options.length(100, quick=8)
    for level in _LEVELS_DB[: 1 if options.quick else None]:
        tasks = [(replace(OFFICE, seed=seed + 1, bursts=bursts), noise * 10 ** (level / 20)) for seed in range(seeds)]
        whole = pooled(machine.in_parallel(_score_with, tasks, options.jobs))
        where = f"{level} dB over" if level else "at the level of"
        yield Figure(
            f"recorded noise in the simulated office, {where} the direct sound",
            f"{in_words(whole)} ({100 * in_band:.0f} % of the noise's power lies in the sweep's band)",
            "no wrong pose",
            not whole.wrong,
        )


def direct_level(scene: Scene) -> float:
    """Root mean square of the direct sound while it lasts, at a microphone: the median over the path."""
    # The simulator's gain does not depend on what the walls absorb.
    simulation, levels = Simulation(replace(scene, absorption=1.0, furniture=0)), []
    for burst, emission in simulation.bursts():
        distance = np.linalg.norm(emission.pose.apply(np.array(scene.microphones[0])) - scene.speaker)
        first = round((burst.lead + distance / scene.speed_of_sound) * scene.sample_rate)
        levels.append(burst.samples[0, first : first + len(scene.signal())].std())
    return float(np.median(levels))


def _read(options: Options) -> Array:
    """One row for each microphone, with a root mean square of 1."""
    with open_sound(options.noise) as sound:
        samples, rate = sound.read(0, _LONGEST_S * sound.sample_rate), sound.sample_rate
    samples = samples[: len(OFFICE.microphones)]
    if samples.shape[1] < rate or not np.isfinite(samples).all() or not samples.std(1).all():
        raise InputError(f"{options.noise} is no noise to mix in: give a second or more, with sound on every channel")
    samples = resample_poly(samples - samples.mean(1, keepdims=True), OFFICE.sample_rate, rate, axis=1)
    # A channel that serves twice is shifted, or it would be heard as a source.
    shift = samples.shape[1] // len(OFFICE.microphones)
    rows = [np.roll(samples[row % len(samples)], row // len(samples) * shift) for row in range(len(OFFICE.microphones))]
    return np.array(rows) / np.std(rows)


def _score_with(task: tuple[Scene, Array]) -> Score:
    scene, noise = task
    noise = (noise * direct_level(scene)).astype(np.float32)

    def mixed(burst: Burst) -> Burst:
        first = round((burst.stamp_ns / 1e9 - burst.lead) * scene.sample_rate)
        looped = noise.take(first + np.arange(burst.samples.shape[1]), axis=1, mode="wrap")
        return replace(burst, samples=burst.samples + looped)

    return follow(scene, ((mixed(burst), emission) for burst, emission in Simulation(scene).bursts())).score()

"""Cuts simulated audio into the bursts that a localizer is given, each with its truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.config import Config
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Miss, window_extent
from echo_localizer.sim.scene import Scene


@dataclass(frozen=True)
class Emission:
    """The truth about one burst. Times are seconds from the first sample."""

    time: float
    trigger: float  # the stamp that its trigger bears
    pose: Pose  # of the base frame in the room
    index: int  # among its loudspeaker's, counted from 0
    loudspeaker: int = 0


def found_by_ear(
    scene: Scene, config: Config, blocks: Iterator[Array], trains: list[Iterator[Emission]]
) -> Iterator[tuple[Burst, Emission]]:
    assembler = BurstAssembler(replace(config, interleaved=True), scene.signals(), screen=False)

    def windows() -> Iterator[Burst | Miss]:
        first = 0
        for block in blocks:
            assembler.add_samples(round(first * 1e9 / scene.sample_rate), block)
            first += block.shape[1]
            yield from assembler.take()
        yield from assembler.finish()

    pairs = [(next(train, None), next(train, None)) for train in trains]
    for window in windows():
        nearest, following = pairs[window.loudspeaker]
        while nearest and following and window.stamp_ns / 1e9 > (nearest.time + following.time) / 2:
            nearest, following = following, next(trains[window.loudspeaker], None)
        pairs[window.loudspeaker] = nearest, following
        if nearest and isinstance(window, Burst):
            yield window, nearest


def at_triggers(
    scene: Scene, config: Config, blocks: Iterator[Array], emissions: Iterator[Emission]
) -> Iterator[tuple[Burst, Emission]]:
    rate, uncertainty = scene.sample_rate, config.trigger_uncertainty
    before, after = window_extent(scene.sweep[2], uncertainty, config.max_range / config.speed_of_sound)
    size, count = int(np.ceil((before + after) * rate)) + 1, len(scene.microphones)
    held_from = -rate  # a window may reach past either end of the recording
    held = silence = np.zeros((count, rate), np.float32)
    for emission in emissions:
        stamp = emission.trigger + config.trigger_latency
        first = int(np.floor((stamp - before) * rate))
        while held_from + held.shape[1] < first + size:
            spent = max(0, held.shape[1] - 2 * size)
            held, held_from = np.hstack([held[:, spent:], next(blocks, silence)[:count]]), held_from + spent
        samples = held[:, first - held_from : first - held_from + size].copy()
        yield Burst(samples, round(stamp * 1e9), stamp - first / rate, uncertainty), emission

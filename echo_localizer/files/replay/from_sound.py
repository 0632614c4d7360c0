"""The bursts in a sound file."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.clock.labels import LabelledBurst
from echo_localizer.audio.streams.drivers import used_channels
from echo_localizer.config import Config
from echo_localizer.echoes.signal import Signals, each_signal
from echo_localizer.errors import InputError
from echo_localizer.files.replay.base import NO_TRIGGERS, Recording
from echo_localizer.files.wav import Sound
from echo_localizer.records import Miss, Odometry, Reason

_BLOCK_S = 0.25


class SoundRecording(Recording):
    def __init__(self, name: str, sound: Sound, config: Config, signal: Signals, triggers: Array | None, screen: bool):
        """It closes `sound`."""
        with ExitStack() as resources:
            self._sound = resources.enter_context(sound)
            _check_fit(name, sound, config, triggers)
            if triggers is not None and len(each_signal(signal)) > 1:
                logging.getLogger(__name__).warning("the triggers are not used: several loudspeakers are found by ear")
            self._triggers = np.zeros(0) if triggers is None else np.sort(triggers)
            source = "audio" if triggers is None else "topic"
            config = replace(config, interleaved=True, channel_count=0, stamp_position="start", trigger_source=source)
            super().__init__(config, signal, sound.frames / sound.sample_rate, screen, resources)
            self._resources = resources.pop_all()

    def inputs(self, start_s: float, seconds: float) -> Array:
        rate = self.config.sample_rate
        return self._sound.read(round(max(start_s, 0) * rate), round(seconds * rate))

    def _with_odometry(self, burst: LabelledBurst | Miss) -> tuple[LabelledBurst | Miss, Odometry | None]:
        if isinstance(burst, Miss) and burst.reason is Reason.GAP:  # a file has no other gaps
            burst = replace(burst, detail="the file begins or ends there: leave 0.2 s around each burst")
        return super()._with_odometry(burst)

    def _feed(self, assembler: BurstAssembler) -> Iterator[None]:
        rate, start, given = self.config.sample_rate, 0, 0
        while (block := self._sound.read(start, round(_BLOCK_S * rate))).size:
            assembler.add_samples(round(start * 10**9 / rate), block)
            start += block.shape[1]
            self.position = start / rate
            while given < len(self._triggers) and self._triggers[given] + self.config.trigger_latency < self.position:
                assembler.add_trigger(round(self._triggers[given] * 1e9))
                given += 1
            yield
        if given < len(self._triggers):
            logging.getLogger(__name__).warning(
                "%d trigger(s) lie after the end of the audio", len(self._triggers) - given
            )


def _check_fit(name: str, sound: Sound, config: Config, triggers: Array | None) -> None:
    rate, needed = sound.sample_rate, max(used_channels(config)) + 1
    if rate != config.sample_rate:
        raise InputError(f"{name} is sampled at {rate} Hz but sample_rate is {config.sample_rate}: change sample_rate")
    if sound.channels < needed:
        raise InputError(
            f"{name} has {sound.channels} channel(s) but {needed} are needed: record every microphone, "
            "give the files of all tracks, or correct the parameters channels and loopback_channel"
        )
    if triggers is None and not config.finds_bursts:
        raise InputError(f"{name} comes with no triggers: give --triggers, or, {NO_TRIGGERS}")
    half = sound.frames / rate / 2
    if triggers is not None and len(triggers) and not np.any(abs(triggers + config.trigger_latency - half) < half):
        raise InputError(
            f"no trigger lies within the {2 * half:.1f} s of {name}: give them in seconds from its first sample"
        )
    check_array_is_placed(config, name)


def check_array_is_placed(config: Config, source: str) -> None:
    if config.array_frame not in ("", config.base_frame) and not config.array_pose:
        raise InputError(
            f"{source} comes with no TF, so the place of array_frame {config.array_frame} is not known: set array_pose"
        )

"""A WAV, a FLAC or a bag as a stream of bursts, cut by the same assembler as the live node's."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.messages import stamp_of, used_channels
from echo_localizer.audio.odometry import OdometryBuffer
from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.files.bag_topics import BagTopics, choose_topics
from echo_localizer.files.disk import PathLike
from echo_localizer.files.wav import Sound, open_sound
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Miss, Odometry, Reason

_BLOCK_S = 0.25
_BAG_SUFFIXES = (".db3", ".mcap", ".zstd", ".bag")
_NO_TRIGGERS = "to find the bursts in the audio, leave trigger_source at auto and trigger_uncertainty above 0"

_log = logging.getLogger(__name__)


class Recording:
    """Iterate over it once, in a `with` block. Faults that cost only some of the bursts are logged as warnings."""

    def __init__(self, config: Config, signal: Array, duration: float, screen: bool, resources: ExitStack):
        self.config = config  # with the message type and the interleaving that the recording turned out to have
        self.duration = duration  # seconds
        self.position = 0.0  # seconds read so far
        self.temperature: float | None = None  # the latest so far, degrees Celsius
        self.ground_truth: list[tuple[int, Pose]] = []  # all so far
        self._assembler = BurstAssembler(config, signal, screen)
        self._odometry = OdometryBuffer()
        self._resources = resources

    def __iter__(self) -> Iterator[tuple[Burst | Miss, Odometry | None]]:
        for _ in self._feed():
            for burst in self._assembler.take():
                yield burst, self._odometry.at(burst.stamp_ns)
        for burst in self._assembler.finish():
            yield burst, self._odometry.at(burst.stamp_ns)
        self.position = self.duration

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def _feed(self) -> Iterator[None]:
        """Give the assembler the recording, pausing after each piece."""
        raise NotImplementedError


def open_recording(
    path: PathLike,
    config: Config,
    signal: Array,
    triggers: Array | None = None,
    topics: BagTopics | None = None,
    screen: bool = True,
) -> Recording:
    """`triggers` are for a sound file, in seconds from its first sample. `topics` choose among those of a bag.

    Without `screen`, windows that are clipped, silent or hold NaN come as bursts too.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist: give a WAV, a FLAC or a rosbag2")
    if path.name == "metadata.yaml":
        path = path.parent
    with ExitStack() as resources:
        if path.is_dir() or path.suffix.lower() in _BAG_SUFFIXES:
            if triggers is not None:
                raise InputError(f"{path} is a bag, which holds its own triggers: leave out --triggers")
            return _BagRecording(path, config, signal, topics or BagTopics(), screen, resources)
        if topics not in (None, BagTopics()):
            raise InputError(f"{path} is not a bag and has no topics: leave out the arguments that name them")
        return _SoundRecording(path, config, signal, triggers, screen, resources)


class _SoundRecording(Recording):
    def __init__(
        self, path: Path, config: Config, signal: Array, triggers: Array | None, screen: bool, resources: ExitStack
    ):
        self._sound: Sound = resources.enter_context(open_sound(path))
        rate, needed = self._sound.sample_rate, max(used_channels(config)) + 1
        if rate != config.sample_rate:
            raise InputError(
                f"{path} is sampled at {rate} Hz but sample_rate is {config.sample_rate}: change sample_rate"
            )
        if self._sound.channels < needed:
            raise InputError(
                f"{path} has {self._sound.channels} channel(s) but {needed} are needed: "
                "record every microphone, or correct the parameters channels and loopback_channel"
            )
        if triggers is None and not config.finds_bursts:
            raise InputError(f"{path} comes with no triggers: give --triggers, or, {_NO_TRIGGERS}")
        duration = self._sound.frames / rate
        self._triggers = np.zeros(0) if triggers is None else np.sort(triggers)
        if len(self._triggers) and not np.any(
            abs(self._triggers + config.trigger_latency - duration / 2) < duration / 2
        ):
            raise InputError(
                f"no trigger lies within the {duration:.1f} s of {path}: give them in seconds from its first sample"
            )
        source = "audio" if triggers is None else "topic"
        config = replace(config, interleaved=True, channel_count=0, stamp_position="start", trigger_source=source)
        super().__init__(config, signal, duration, screen, resources)
        self._resources = resources.pop_all()

    def __iter__(self) -> Iterator[tuple[Burst | Miss, Odometry | None]]:
        for burst, odometry in super().__iter__():
            if isinstance(burst, Miss) and burst.reason is Reason.GAP:  # a file has no other gaps
                burst = replace(burst, detail="the file begins or ends there: leave 0.2 s around each burst")
            yield burst, odometry

    def _feed(self) -> Iterator[None]:
        rate, start, given = self.config.sample_rate, 0, 0
        while (block := self._sound.read(start, round(_BLOCK_S * rate))).size:
            self._assembler.add_samples(round(start * 10**9 / rate), block)
            start += block.shape[1]
            self.position = start / rate
            while given < len(self._triggers) and self._triggers[given] + self.config.trigger_latency < self.position:
                self._assembler.add_trigger(round(self._triggers[given] * 1e9))
                given += 1
            yield
        if given < len(self._triggers):
            _log.warning("%d trigger(s) lie after the end of the audio", len(self._triggers) - given)


class _BagRecording(Recording):
    def __init__(
        self, path: Path, config: Config, signal: Array, wanted: BagTopics, screen: bool, resources: ExitStack
    ):
        from echo_localizer.files.bag import Bag  # rosbags is slow to import, and a WAV does without it

        self._bag = resources.enter_context(Bag(path))
        self._topics, config = choose_topics(self._bag, config, wanted)
        if not self._topics.trigger and not config.finds_bursts:
            raise InputError(f"{path} holds no sensor_msgs/TimeReference: record speaker/trigger, or, {_NO_TRIGGERS}")
        super().__init__(config, signal, self._bag.duration, screen, resources)
        if self._topics.info:  # it may come seconds after the audio that it describes
            self._assembler.add_info(self._bag.first_message(self._topics.info))
        self._resources = resources.pop_all()

    def _feed(self) -> Iterator[None]:
        topics, assembler = self._topics, self._assembler
        streams = {topic: number for number, topic in enumerate(topics.audio)}
        for topic, position, message in self._bag.messages(topics.names()):
            self.position = position
            if topic in streams:
                assembler.add_audio(streams[topic], message)
                yield
            elif topic == topics.trigger:
                assembler.add_trigger(stamp_of(message))
                yield
            elif topic == topics.info:
                assembler.add_info(message)
            elif topic == topics.odometry:
                self._odometry.add(message)
            elif topic == topics.temperature:
                self.temperature = float(message.temperature)
            else:
                p, q = message.pose.position, message.pose.orientation
                place, turn = np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w])
                if np.isfinite([*place, *turn]).all() and turn.any():
                    self.ground_truth.append((stamp_of(message), Pose.from_quaternion(place, turn)))

"""The bursts in a bag, with the odometry, temperature and ground truth beside them."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.clock.labels import LabelledBurst, label_of
from echo_localizer.audio.streams.drivers import MessageReader
from echo_localizer.config import Config
from echo_localizer.echoes.signal import Signals, each_signal
from echo_localizer.errors import InputError
from echo_localizer.files.bags.poses import add_pose
from echo_localizer.files.bags.reader import Bag
from echo_localizer.files.bags.topic_choice import choose_topics
from echo_localizer.files.bags.topics import BagTopics
from echo_localizer.files.replay.base import NO_TRIGGERS, Recording
from echo_localizer.geometry.pose import Pose
from echo_localizer.headers import frame_name, stamp_of
from echo_localizer.records import Miss, Odometry
from echo_localizer.robot.odometry_buffer import OdometryBuffer
from echo_localizer.robot.static_tf import StaticFrames
from echo_localizer.robot.trajectory_odometry import carried

_log = logging.getLogger(__name__)


class BagRecording(Recording):
    def __init__(self, path: Path, config: Config, signal: Signals, wanted: BagTopics, screen: bool):
        with ExitStack() as resources:
            self._bag = resources.enter_context(Bag(path))
            if config.array_frame:
                config = self._placed(config)
            self._topics, config = choose_topics(self._bag, config, each_signal(signal)[0], wanted)
            if not self._topics.trigger and not config.finds_bursts:
                raise InputError(
                    f"{path} holds no sensor_msgs/TimeReference that marks the bursts: record speaker/trigger, "
                    f"name one with --trigger-topic, or, {NO_TRIGGERS}"
                )
            super().__init__(config, signal, self._bag.duration, screen, resources)
            self.choices["Topics"] = str(self._topics)
            self._resources = resources.pop_all()

    def inputs(self, start_s: float, seconds: float) -> Array | None:
        if not self.config.interleaved:
            return None
        reader, blocks = MessageReader(self.config), []
        if self._topics.info:
            reader.read_info(self._bag.first_message(self._topics.info))
        with closing(self._bag.search(self._topics.audio)) as messages:
            for _, position, message in messages:
                if position > start_s + seconds:
                    break
                if position >= start_s:
                    data, layout = reader.read(message)
                    if len(data) % layout.frame_bytes == 0:
                        blocks.append(layout._replace(wanted=tuple(range(layout.channel_count))).decode(data))
        return np.hstack([block for block in blocks if len(block) == len(blocks[0])]) if blocks else None

    def _placed(self, config: Config) -> Config:
        if config.array_pose and self._frames.lookup(config.base_frame, config.array_frame) is None:
            _log.warning("the bag's /tf_static lacks array_frame %s: using array_pose", config.array_frame)
            return config
        return self._frames.place_array(config)

    @cached_property
    def _frames(self) -> StaticFrames:
        frames, topics = StaticFrames(), self._bag.topics.items()
        static = [topic for topic, kind in topics if topic.endswith("tf_static") and kind.endswith("/TFMessage")]
        for _, _, message in self._bag.search(static):
            frames.add(message)
        return frames

    def _rewind(self) -> None:
        super()._rewind()
        self._odometry = OdometryBuffer()
        self._odometry_frame: str | None = None
        self._base_in_child: Pose | None = None

    def _assembler(self, config: Config, screen: bool) -> BurstAssembler:
        assembler = super()._assembler(config, screen)
        if self._topics.info:  # it may come seconds after the audio that it describes
            assembler.add_info(self._bag.first_message(self._topics.info))
        return assembler

    def _with_odometry(self, burst: LabelledBurst | Miss) -> tuple[LabelledBurst | Miss, Odometry | None]:
        if self.odometry is not None:
            return super()._with_odometry(burst)
        odometry = self._odometry.at(label_of(burst))
        return burst, carried(odometry, self._base_in_child) if odometry and self._base_in_child else None

    def _feed(self, assembler: BurstAssembler) -> Iterator[None]:
        topics = self._topics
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
                self._add_odometry(message)
            elif topic == topics.temperature:
                self.temperature = float(message.temperature)
            else:
                add_pose(self.ground_truth, message)

    def _add_odometry(self, message: Any) -> None:
        child, base = frame_name(message.child_frame_id), self.config.base_frame
        if child != self._odometry_frame:
            self._odometry_frame = child
            self._base_in_child = Pose.identity() if child in ("", base) else self._frames.lookup(child, base)
            if self._base_in_child is None:
                _log.warning(
                    "the odometry of %s is passed over, as /tf_static does not join that frame to base_frame %s: "
                    "record /tf_static too, or choose another with --odometry-topic",
                    child,
                    base,
                )
        if self._base_in_child:
            self._odometry.add(message)

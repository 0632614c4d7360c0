"""What all kinds of recording share: their audio goes through the same assembler as the live node's."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from copy import copy
from dataclasses import replace

from echo_localizer.aliases import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.clock.labels import LabelledBurst, label_of
from echo_localizer.config import Config, speed_of_sound_at
from echo_localizer.echoes.signal import Signals, each_signal
from echo_localizer.files.disk.progress import progress
from echo_localizer.geometry.trajectory import Trajectory
from echo_localizer.records import Miss, Odometry
from echo_localizer.robot.trajectory_odometry import odometry_at

LONG_S = 60.0  # a recording whose progress is logged
NO_TRIGGERS = "to find the bursts in the audio, leave trigger_source at auto and trigger_uncertainty above 0"


class Recording(ABC):
    """Use it in a `with` block. Faults that cost only some of the bursts are logged as warnings."""

    def __init__(self, config: Config, signal: Signals, duration: float, screen: bool, resources: ExitStack):
        if len(each_signal(signal)) > 1:
            config = replace(config, trigger_source="audio")
        self.config = config  # with the message type, interleaving and array_pose that the recording turned out to have
        self.signals = each_signal(signal)
        self.signal = self.signals[0]
        self.duration = duration  # seconds
        self.choices: dict[str, str] = {}  # what was taken for what, in words
        self.odometry: Trajectory | None = None  # overrules the recording's own
        self._screen, self._resources = screen, resources
        self.position: float  # seconds read so far
        self._doubts_temperature = False
        self._only: tuple[int, int] | None = None  # a loudspeaker, and the label of its first burst
        self._rewind()
        self._assembler(config, screen)  # it refuses unfit parameters

    def __iter__(self) -> Iterator[tuple[LabelledBurst | Miss, Odometry | None]]:
        return self.read(lambda: "Reading", screen=self._screen)

    def read(
        self,
        task: Callable[[], str],
        screen: bool = True,
        unaided: bool = False,
        is_enough: Callable[[], bool] = lambda: False,
    ) -> Generator[tuple[LabelledBurst | Miss, Odometry | None], None, None]:
        """The bursts from the beginning, with progress shown as `task`. `unaided`: as found with no trigger's help."""
        self._rewind()
        assembler = self._assembler(replace(self.config, trigger_source="audio") if unaided else self.config, screen)
        with progress(task, self.duration, "s", self.duration > LONG_S) as advance:
            for _ in self._feed(assembler):
                yield from map(self._with_odometry, self._wanted(assembler.take()))
                advance(self.position)
                if is_enough():
                    return
        yield from map(self._with_odometry, self._wanted(assembler.finish()))
        self.position = self.duration

    def narrowed(self, loudspeaker: int, since_ns: int) -> Recording:
        """A view that gives one loudspeaker's bursts from that time on, as if it were the only one."""
        view = copy(self)
        view.signal, view._only = self.signals[loudspeaker], (loudspeaker, since_ns)
        return view

    @property
    def measured_speed_of_sound(self) -> float | None:
        """By the latest temperature so far."""
        speed = None if self.temperature is None else speed_of_sound_at(self.temperature)
        if speed is None and self.temperature is not None and not self._doubts_temperature:
            self._doubts_temperature = True
            logging.getLogger(__name__).warning(
                "a temperature of %g is ignored: publish degrees Celsius", self.temperature
            )
        return speed

    @abstractmethod
    def inputs(self, start_s: float, seconds: float) -> Array | None:
        """A row for each channel of the card, used or not. None where each microphone has a topic."""

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def _rewind(self) -> None:
        self.position = 0.0
        self.temperature: float | None = None  # the latest so far, degrees Celsius
        self.ground_truth = Trajectory()  # all so far

    def _assembler(self, config: Config, screen: bool) -> BurstAssembler:
        return BurstAssembler(config, self.signals, screen)

    def _wanted(self, bursts: list[LabelledBurst | Miss]) -> list[LabelledBurst | Miss]:
        if self._only is None:
            return bursts
        number, since_ns = self._only
        own = (each for each in bursts if each.loudspeaker == number and label_of(each) >= since_ns)
        return [replace(each, loudspeaker=0) for each in own]

    def _with_odometry(self, burst: LabelledBurst | Miss) -> tuple[LabelledBurst | Miss, Odometry | None]:
        return burst, None if self.odometry is None else odometry_at(self.odometry, label_of(burst))

    @abstractmethod
    def _feed(self, assembler: BurstAssembler) -> Iterator[None]:
        """Give the assembler the recording, pausing after each piece."""

"""Playing the burst over and over."""

import time
from typing import Any

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.clock.steering import SteeredClock, Steering
from echo_localizer.errors import InputError

BURST_RATE, LEVEL = 5.0, 0.5  # unless the user says otherwise
ASTRAY = 4  # measurements in a row that no drift explains: the card has lost count
_STEERING = Steering(slack_ns=1_500_000, reach_ns=10_000_000)


def frame_clock(rate: int, drift: float) -> SteeredClock:
    """When each frame of one unbroken run passes the converter."""
    return SteeredClock(rate, _STEERING, drift)


def burst_cycle(burst: Array, rate: int, burst_rate: float, level: float) -> Array:
    """One burst with the silence that follows it."""
    frames = round(rate / burst_rate)
    if frames < 2 * len(burst):
        raise InputError(
            f"burst_rate is {burst_rate:g}, which leaves no silence for echoes: "
            f"keep it under {rate / len(burst) / 2:.3g}, or shorten the signal"
        )
    return np.pad(level * burst, (0, frames - len(burst))).astype(np.float32)


class Player:
    """Keeps a started output stream of sounddevice full, and never blocks. `cycle` has a column an output."""

    def __init__(self, stream: Any, cycle: Array, drift: float):
        self._stream, self._cycle = stream, cycle
        self._clock = frame_clock(round(stream.samplerate), drift)
        self._buffer = stream.write_available
        self._written = self._next_burst = 0

    def feed(self) -> list[int] | None:
        """The time.monotonic_ns() of each burst that has left since the last call. None once the card ran dry."""
        room = self._stream.write_available
        played, now_ns = self._written - self._buffer + room, time.monotonic_ns()
        if (self._written and room >= self._buffer) or len(self._clock.strays) >= ASTRAY:
            return None
        if room and self._stream.write(self._cycle.take(self._written + np.arange(room), axis=0, mode="wrap")):
            return None
        self._written += room
        if played <= 0:
            return []
        self._clock.sight(played, now_ns)
        left = range(self._next_burst, played if self._clock.is_set else 0, len(self._cycle))
        self._next_burst += len(left) * len(self._cycle)
        return [self._clock.time_ns(frame) for frame in left]

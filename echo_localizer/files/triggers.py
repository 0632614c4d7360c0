"""Emission times, one a line, in seconds from a recording's first sample."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.config import MAX_BURST_RATE
from echo_localizer.errors import InputError
from echo_localizer.files.disk import PathLike
from echo_localizer.files.text import read_table

_LATEST_S = 4e9  # what a ROS stamp holds
_TIME_HEADING = r"time|^t\b|seconds|stamp|emission"


def read_triggers(path: PathLike) -> Array:
    times: list[float] = []
    for line, (text,) in read_table(path, 1, "one time in seconds", _TIME_HEADING):
        time, where = float(text), f"{path}, line {line}: {text}"
        if abs(time) > _LATEST_S:
            raise InputError(f"{where} is too large: give seconds from the recording's first sample")
        if times and time <= times[-1]:
            raise InputError(f"{where} is not later than the trigger before it: sort the times and drop repeats")
        if times and round(time - times[-1], 9) < 1 / MAX_BURST_RATE:
            raise InputError(f"{where} comes too soon: the limit is {MAX_BURST_RATE} triggers a second")
        times.append(time)
    if not times:
        raise InputError(f"{path} holds no triggers: write one emission time a line, in seconds")
    return np.array(times)

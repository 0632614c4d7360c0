"""Emission times, one a line or as Audacity's labels, in seconds from a recording's first sample."""

import math
import re
from array import array

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config.limits import MAX_BURST_RATE
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.text import read_table

_LATEST_S = 4e9  # what a ROS stamp holds
_TIME_HEADING = r"time|^t\b|seconds|stamp|emission"
# Audacity's labels: start, end and text; and under a label that has a band, a backslash and its two frequencies.
_LABEL = re.compile(r"^(-?\d+[.,]\d+)\t-?\d+[.,]\d+(?:\t.*| *)$|^\\\t.*$", re.MULTILINE)


def read_triggers(path: PathLike) -> Array:
    times = array("d")
    for line, (text,) in read_table(path, 1, "one time in seconds", _TIME_HEADING, _starts_of_labels):
        if fault := _fault(float(text), times[-1] if times else -math.inf):
            raise InputError(f"{path}, line {line}: {text} {fault}")
        times.append(float(text))
    if not times:
        raise InputError(f"{path} holds no triggers: write one emission time a line, in seconds")
    return np.array(times)


def _starts_of_labels(text: str) -> str:
    """Audacity writes no header; under one, the columns may be anything."""
    first_row = re.search(r"^[^#\s].*", text, re.MULTILINE)
    return _LABEL.sub(r"\1", text) if first_row and _LABEL.match(first_row[0]) else text


def _fault(time: float, before: float) -> str:
    if abs(time) > _LATEST_S:
        return "is too large: give seconds from the recording's first sample"
    if time <= before:
        return "is not later than the trigger before it: sort the times and drop repeats"
    if time - before < 1 / MAX_BURST_RATE - 5e-10:
        return f"comes too soon: the limit is {MAX_BURST_RATE} triggers a second"
    return ""

"""Surveyed points, each in two frames."""

import re
from functools import partial

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.text import read_table

_LAYOUT = "x y z in the map, then x y z in the new frame"


def read_point_pairs(path: PathLike) -> tuple[Array, Array]:
    rows = []
    for line, cells in read_table(path, 6, _LAYOUT, prepare=partial(_with_checked_header, path)):
        rows.append(list(map(float, cells)))
        if max(map(abs, rows[-1])) > 1e8:
            raise InputError(f"{path}, line {line}: a number is too large: give metres")
    table = np.reshape(rows, (-1, 6))
    return table[:, :3], table[:, 3:]


def _with_checked_header(path: PathLike, text: str) -> str:
    for line in text.split("\n", 10)[:10]:
        axes = "".join(re.findall(r"(?<![a-z])[xyz](?![a-z])", line.lower()))
        if len(axes) == 6 and axes != "xyzxyz":
            raise InputError(f"{path}: the header has the columns {' '.join(axes)}: order them as {_LAYOUT}")
    return text

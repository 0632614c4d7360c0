"""Surveyed points, each in two frames."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.errors import InputError
from echo_localizer.files.disk import PathLike
from echo_localizer.files.text import read_table


def read_point_pairs(path: PathLike) -> tuple[Array, Array]:
    rows = []
    for line, cells in read_table(path, 6, "x y z in the map, then x y z in the new frame"):
        rows.append(list(map(float, cells)))
        if max(map(abs, rows[-1])) > 1e8:
            raise InputError(f"{path}, line {line}: a number is too large: give metres")
    table = np.reshape(rows, (-1, 6))
    return table[:, :3], table[:, 3:]

"""Trajectories in the TUM format: time x y z qx qy qz qw."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.errors import InputError
from echo_localizer.files.disk import PathLike, replacing
from echo_localizer.files.text import read_table
from echo_localizer.geometry.pose import Pose


def write_tum(path: PathLike, stamped: Iterable[tuple[int, Pose]]) -> None:
    """Stamps are in nanoseconds. They never pass through a float, which would round today's dates to 0.2 µs."""
    with replacing(path) as file:
        for stamp_ns, pose in stamped:
            numbers = " ".join(f"{number:.9f}" for number in (*pose.position, *pose.quaternion))
            file.write(f"{Decimal(int(stamp_ns)).scaleb(-9):.9f} {numbers}\n".encode())


def read_tum(path: PathLike) -> list[tuple[int, Pose]]:
    stamps, rows = [], []
    for line, cells in read_table(path, 8, "time x y z qx qy qz qw"):
        numbers = np.array(cells, float)
        if np.abs(numbers).max() > 4e9:
            raise InputError(f"{path}, line {line}: a number is too large: give seconds and metres")
        if abs(np.linalg.norm(numbers[4:]) - 1) > 0.05:
            raise InputError(f"{path}, line {line}: qx qy qz qw is not a unit quaternion: check the columns' order")
        stamps.append(round(Decimal(cells[0]).scaleb(9)))
        rows.append(numbers)
    if not rows:
        return []
    table = np.array(rows)
    poses = map(Pose, Rotation.from_quat(table[:, 4:]).as_matrix(), table[:, 1:4])
    return list(zip(stamps, poses, strict=True))

"""Trajectories in the TUM format: time x y z qx qy qz qw."""

import math
from collections.abc import Iterable
from decimal import Decimal

from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike, replacing
from echo_localizer.files.disk.text import read_table
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.trajectory import Trajectory


def write_tum(path: PathLike, stamped: Iterable[tuple[int, Pose]]) -> None:
    """Stamps are in nanoseconds."""
    with replacing(path) as file:
        for stamp_ns, pose in stamped:
            numbers = " ".join(f"{number:.9f}" for number in (*pose.position, *pose.quaternion))
            file.write(f"{in_seconds(stamp_ns)} {numbers}\n".encode())


def in_seconds(stamp_ns: int) -> str:
    """It never passes through a float, which would round today's dates to 0.2 µs."""
    return f"{Decimal(int(stamp_ns)).scaleb(-9):.9f}"


def read_tum(path: PathLike) -> list[tuple[int, Pose]]:
    return list(read_trajectory(path))


def read_trajectory(path: PathLike) -> Trajectory:
    trajectory = Trajectory()
    for line, cells in read_table(path, 8, "time x y z qx qy qz qw"):
        numbers = list(map(float, cells))
        if max(map(abs, numbers)) > 4e9:
            raise InputError(f"{path}, line {line}: a number is too large: give seconds and metres")
        if abs(math.hypot(*numbers[4:]) - 1) > 0.05:
            raise InputError(f"{path}, line {line}: qx qy qz qw is not a unit quaternion: check the columns' order")
        trajectory.append(round(Decimal(cells[0]).scaleb(9)), numbers[1:])
    return trajectory

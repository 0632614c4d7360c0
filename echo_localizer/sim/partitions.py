"""Walls with doorways that divide a room into the rooms of a floor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.furnished.boxes import Box
from echo_localizer.sim.furnished.furniture import inner_wall

_THROUGH_A_DOOR = 0.3  # the amplitude of diffuse sound: a door of 2 m² against the 20 m² that absorb in the next room
_DOORWAY_M = 0.5  # to either side of a wall, over which one room's diffuse sound gives way to the other's


@dataclass(frozen=True)
class Partition:
    """A wall right across, where the coordinate `axis` is `at`. The other coordinate places its `doorways`."""

    axis: str
    at: float
    doorways: Sequence[float] = ()

    def __post_init__(self) -> None:
        if self.axis not in ("x", "y") or not np.isfinite([self.at, *self.doorways]).all():
            raise InputError(f"{self} is no wall: give the axis 'x' or 'y', and finite places")

    @property
    def column(self) -> int:
        return "xy".index(self.axis)

    def boxes(self, room: Room) -> tuple[Box, ...]:
        return inner_wall(room, self.at, self.doorways, self.column)


def diffuse_gain(room: Room, partitions: Sequence[Partition], speaker: Array, listener: Array) -> float:
    """The amplitude of diffuse sound, against that in the undivided room. It gathers in the loudspeaker's own."""
    (low, high), doors = np.array(room.bounds, float), 0.0
    whole = np.prod(high - low)
    for wall in partitions:
        side = np.sign(speaker[wall.column] - wall.at)
        bound, nearer = (low, max) if side > 0 else (high, min)
        bound[wall.column] = nearer(bound[wall.column], wall.at)
        doors += np.interp(side * (listener[wall.column] - wall.at), [-_DOORWAY_M, _DOORWAY_M], [1, 0])
    return float(np.sqrt(whole / np.prod(high - low)) * _THROUGH_A_DOOR**doors)

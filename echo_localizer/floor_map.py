"""The maps of several loudspeakers, and what ties them together, as they are saved, loaded and drawn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.room_map import RoomMap, Source, Wall

FLOOR = -1  # in a tie, in place of a loudspeaker: the floor's own frame


@dataclass(frozen=True, eq=False)
class Tie:
    """One pose of the robot, as the maps of two loudspeakers have it."""

    between: tuple[int, int]
    poses: tuple[Pose, Pose]
    covariance: Array  # 6x6, of the step from the first to the second, in the robot's axes
    is_witnessed: bool = True  # the sound bears out that the robot was not carried there

    def moved(self, motion_of: Callable[[int], Pose]) -> Tie:
        (first, second), (here, there) = self.between, self.poses
        return replace(self, poses=(motion_of(first) @ here, motion_of(second) @ there))


@dataclass(frozen=True)
class Part:
    """One loudspeaker's share of a floor."""

    room: RoomMap
    places: Array = field(default_factory=lambda: np.zeros((0, 3)))  # where it has given poses, a row each
    is_placed: bool = True  # in the floor's frame; else in one of its own
    signal: str = ""  # the name of its file

    def moved(self, motion: Pose) -> Part:
        return replace(self, room=self.room.moved(motion), places=motion.apply(self.places))


@dataclass(frozen=True)
class FloorMap:
    parts: tuple[Part | None, ...]  # in the order of signal_files; None where there is no map yet
    ties: tuple[Tie, ...]

    @staticmethod
    def of(saved: AnyMap) -> FloorMap:
        """The map of one loudspeaker is a floor of one part, whose frame is the floor's."""
        return saved if isinstance(saved, FloorMap) else FloorMap((Part(saved),), (anchor(0, saved.speaker),))

    @property
    def rooms(self) -> dict[int, RoomMap]:
        """Those in the floor's frame, by loudspeaker."""
        return {number: part.room for number, part in enumerate(self.parts) if part and part.is_placed}

    @property
    def sources(self) -> tuple[Source, ...]:
        return tuple(source for part in self.parts if part for source in part.room.sources)

    @property
    def walls(self) -> tuple[Wall, ...]:
        return tuple(wall for part in self.parts if part for wall in part.room.walls)

    def check_against(self, signals: Sequence[str]) -> None:
        """The names of the files that are listened for. In rooms that are alike, a mixed-up map would fit."""
        cure = "list them all in signal_files, in the order in which they were mapped, and new ones last"
        for number, part in enumerate(self.parts):
            if part and number >= len(signals):
                raise InputError(f"the map has a loudspeaker {number}, and the parameters end before it: {cure}")
            if part and part.signal and part.signal != signals[number] and part.signal in signals:
                raise InputError(f"the map has {part.signal} as loudspeaker {number}: {cure}")

    def moved(self, motion: Pose) -> FloorMap:
        parts = tuple(part and part.moved(motion) for part in self.parts)
        return FloorMap(parts, tuple(tie.moved(lambda _: motion) for tie in self.ties))


AnyMap = RoomMap | FloorMap


def anchor(loudspeaker: int, place: Array) -> Tie:
    """Says that a map's frame is the floor's. `place` is any in its room."""
    return Tie((FLOOR, loudspeaker), (Pose(np.eye(3), place),) * 2, np.zeros((6, 6)))

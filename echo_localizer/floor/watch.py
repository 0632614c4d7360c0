"""Names the loudspeaker that was unplugged or moved."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from echo_localizer.evidence.constants import LOST_S
from echo_localizer.records import Fix, Miss, Reason

SILENT = "is not heard where it gave poses before: check that it is plugged in and plays"
MOVED = "no longer fits its map: if it was moved, put it back or map it anew"
_DOUBTFUL = 4  # bursts that may seem not to fit a map at its edge
_LONGEST_STEP_S = 0.3  # a longer time between two bursts may be a gap in the audio


@dataclass(frozen=True)
class Finding:
    """How one loudspeaker fares."""

    name: str
    words: str  # that follow the name
    is_fault: bool = False  # it costs poses until the user acts

    def __str__(self) -> str:
        return f"{self.name} {self.words}"


class Watch:
    """Each fault is logged once, and stands until it is refuted."""

    def __init__(self, names: Sequence[str]):
        self.faults: dict[int, str] = {}
        self.has_heard = [False] * len(names)
        self._names, self._missed_s = names, [0.0] * len(names)
        self._misfits = [0] * len(names)  # since the last fix
        self._is_abroad = [False] * len(names)

    def hear(self, loudspeaker: int) -> None:
        self.has_heard[loudspeaker], self._missed_s[loudspeaker] = True, 0.0
        if self.faults.get(loudspeaker) == SILENT:
            del self.faults[loudspeaker]

    def expect(self, loudspeaker: int, seconds: float) -> None:
        """The robot has been where it should be heard."""
        self._missed_s[loudspeaker] += min(max(seconds, 0), _LONGEST_STEP_S)
        if self._missed_s[loudspeaker] > LOST_S:
            self._find(loudspeaker, SILENT)

    def place(self, loudspeaker: int, is_at_home: bool | None) -> None:
        """Whether the robot is where this one has given poses, if that is known."""
        self._is_abroad[loudspeaker] = is_at_home is False

    def review(self, result: Fix | Miss, is_loudest: bool) -> None:
        """From another room, or a new corner of its own, a map that is sound may seem not to fit."""
        if isinstance(result, Fix):
            self.forget(result.loudspeaker)
        elif result.reason is Reason.MAP_MISFIT and is_loudest and not self._is_abroad[result.loudspeaker]:
            self._misfits[result.loudspeaker] += 1
            if self._misfits[result.loudspeaker] > _DOUBTFUL:
                self._find(result.loudspeaker, MOVED)

    def forget(self, loudspeaker: int) -> None:
        self.hear(loudspeaker)
        self.faults.pop(loudspeaker, None)
        self._misfits[loudspeaker] = 0

    def _find(self, loudspeaker: int, fault: str) -> None:
        if self.faults.get(loudspeaker) != fault:
            logging.getLogger(__name__).warning("%s %s", self._names[loudspeaker], fault)
        self.faults[loudspeaker] = fault

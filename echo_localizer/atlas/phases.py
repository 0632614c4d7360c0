"""The estimator's phases, and how each leads to the next. A pose is searched for in every one of them."""

from enum import Enum, auto


class Phase(Enum):
    STARTING = auto()  # there is no reference yet, only a draft
    TRACKING = auto()  # the last burst gave a pose
    SEARCHING = auto()  # it gave none
    EXPLORING = auto()  # none has for a while, so what is heard goes into a draft as well
    REJOINING = auto()  # the reference has the robot again, and the draft is being tied to it

    @property
    def has_draft(self) -> bool:
        return self in (Phase.STARTING, Phase.EXPLORING, Phase.REJOINING)


class Event(Enum):
    FIX = auto()
    MISS = auto()
    LONG_MISS = auto()  # the last fix is long past
    DRAFT_SETTLED = auto()  # it has joined the reference, or is of no use to it


_NEXT = {
    (Phase.STARTING, Event.FIX): Phase.TRACKING,
    (Phase.TRACKING, Event.MISS): Phase.SEARCHING,
    (Phase.TRACKING, Event.LONG_MISS): Phase.SEARCHING,
    (Phase.SEARCHING, Event.FIX): Phase.TRACKING,
    (Phase.SEARCHING, Event.LONG_MISS): Phase.EXPLORING,
    (Phase.EXPLORING, Event.FIX): Phase.REJOINING,
    (Phase.REJOINING, Event.LONG_MISS): Phase.EXPLORING,
    (Phase.REJOINING, Event.DRAFT_SETTLED): Phase.TRACKING,
}


def after(phase: Phase, event: Event) -> Phase:
    """An event that is not in the table leaves the phase as it is."""
    return _NEXT.get((phase, event), phase)

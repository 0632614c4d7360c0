"""What befalls a robot and its loudspeaker on an ordinary day. A scene holds these in `events`."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import TypeVar

from echo_localizer.errors import InputError

_RANGES = {
    "burst": (1, 10**12, "counted from 0; the first is as the scene has it"),
    "bursts": (1, 10**12, "bursts"),
    "microphone": (0, 63, "counted from 0"),
    "seconds": (0, 60, "seconds"),
    "phase": (0, 1, "as a share"),
    "ppm": (-10000, 10000, "parts in a million"),
    "decibels": (-60, 60, "decibels"),
    "speed": (-5, 5, "metres a second"),
    "height": (0, 2, "metres"),
    "tilt": (-1, 1, "radians"),
}


@dataclass(frozen=True)
class Event:
    burst: int  # the first that it affects

    def __post_init__(self) -> None:
        for field in fields(self):
            (least, most, unit), value = _RANGES[field.name], getattr(self, field.name)
            kind, noun = (Integral, "a whole number") if field.type is int else (Real, "a number")
            if not (isinstance(value, kind) and least <= float(value) <= most):
                raise InputError(f"in {self}, {field.name} must be {noun} from {least:g} to {most:g} ({unit})")

    @property
    def end(self) -> int:
        """The first burst at which it is over."""
        return self.burst


@dataclass(frozen=True)
class Spell(Event):
    """An event that lasts."""

    bursts: int

    @property
    def end(self) -> int:
        return self.burst + self.bursts

    def covers(self, index: int) -> bool:
        return self.burst <= index < self.end


@dataclass(frozen=True)
class Seam(Event):
    """The player is late once, as where its loop starts again, and keeps the new beat."""

    seconds: float


@dataclass(frozen=True)
class LostSamples(Event):
    """The recording lacks a stretch, and nothing says so."""

    seconds: float
    phase: float = 0.5  # 0: as the burst before is emitted; 1: just ahead of this one


@dataclass(frozen=True)
class PaceChange(Event):
    """The period is so much longer from here on. The sweep keeps its pitch."""

    ppm: float


@dataclass(frozen=True)
class SpeakerOff(Spell):
    """Triggers go on with no sound."""

    seconds: float = 0.0  # by which it comes back late


@dataclass(frozen=True)
class VolumeChange(Event):
    decibels: float  # against the level at the start


@dataclass(frozen=True)
class CoveredMicrophone(Spell):
    """It hears 26 dB less."""

    microphone: int


@dataclass(frozen=True)
class Din(Spell):
    """Broad noise, as of a vacuum cleaner."""

    decibels: float  # over the hiss


@dataclass(frozen=True)
class Kidnap(Event):
    """As in Scene.kidnaps."""


@dataclass(frozen=True)
class OdometryReset(Event):
    """It starts from the identity again."""


@dataclass(frozen=True)
class OdometrySlip(Spell):
    speed: float = 0.3  # that the wheels count forward, beyond the true one


@dataclass(frozen=True)
class OdometryFreeze(Spell):
    """It stands still while the robot drives on."""


@dataclass(frozen=True)
class Lifted(Spell):
    """The robot is carried along its way, while its wheels stand still."""

    height: float = 0.6
    tilt: float = 0.25


@dataclass(frozen=True)
class Away(Spell):
    """The robot drives 1 to 3 m out of the room, hears only diffuse sound at -23 dB, and comes back in farther along.

    No door is modelled: all echoes fade alike over the first 35 cm.
    """


_Kind = TypeVar("_Kind", bound=Event)


def of_kind(events: Iterable[Event], *kinds: type[_Kind]) -> list[_Kind]:
    """In the order in which they begin."""
    return sorted((event for event in events if isinstance(event, kinds)), key=lambda event: event.burst)


def check_events(events: Iterable[Event], period: float, microphones: int) -> None:
    for event in events:
        if not isinstance(event, Event):
            raise InputError(f"events holds {event!r}: give events of echo_localizer.sim.events, such as Seam(40, 0.1)")
        if isinstance(event, LostSamples) and event.seconds > period / 2:
            raise InputError(f"{event} loses over half of the period of {period:g} s: lose less, or lengthen that")
        if isinstance(event, CoveredMicrophone) and event.microphone >= microphones:
            raise InputError(f"{event} covers no microphone: count them from 0 to {microphones - 1}")

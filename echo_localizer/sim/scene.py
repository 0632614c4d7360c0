"""All that defines a simulated run. Metres, seconds, hertz, radians."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.config.limits import MAX_LOUDSPEAKERS
from echo_localizer.echoes.signal import sweep
from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.events import Event, PaceChange, Seam, SpeakerOff, VolumeChange, check_events
from echo_localizer.sim.furnished.boxes import Box
from echo_localizer.sim.furnished.furniture import check_kinds
from echo_localizer.sim.furnished.materials import material_named
from echo_localizer.sim.mounts import MOUNT_SHAPES
from echo_localizer.sim.partitions import Partition

Point = tuple[float, float, float]

_OFFICE = Room.box(6.1, 4.5, 2.7)
_UNKNOWN_LATENCY = 0.04  # a longer delay is stated in the parameters, as a user would have to
_RANGES = {
    "out_of_square": (0, 0.05, "radians"),
    "people": (0, 50, "people"),
    "clock_drift": (-0.01, 0.01, "as a share"),
    "warming": (-30, 30, "kelvin"),
    "day": (0, 10**9, "days"),
    "mount_delay": (0, 0.05, "metres"),
    "channel_lags": (0, 0.005, "seconds"),
    "refurnished": (0, 1, "as a share"),
    "odometry_drift": (-0.2, 0.2, "as a share"),
    "array_lean": (-0.5, 0.5, "radians"),
}


@dataclass(frozen=True)
class Neighbour:
    """A further loudspeaker. Its `events` befall its player alone, and count its own bursts."""

    place: Point
    sweep: tuple[float, float, float]
    period: float
    axis: Point = (0.0, 0.0, 1.0)
    events: Sequence[Seam | PaceChange | SpeakerOff | VolumeChange] = ()


@dataclass(frozen=True)
class Scene:
    """The defaults are an office, an exact trigger and a robot that stands still while it listens."""

    seed: int = 1  # decides the path, the furniture, the errors and the noise
    bursts: int = 100
    period: float = 0.2

    room: Room = _OFFICE
    absorption: float = 0.25  # share of the energy that a reflection takes
    scattering: float = 0.15  # share of the rest that turns into diffuse sound
    air_loss: float = 0.015  # nepers a metre; in a furnished room at 10 kHz, and more in the treble
    furniture: int = 6  # small objects that scatter sound
    speed_of_sound: float = 343.0  # as stated in the parameters
    true_speed_of_sound: float | None = None

    speaker: Point = (1.75, 3.65, 1.15)
    speaker_axis: Point = (0.0, 0.0, 1.0)
    ideal_speaker: bool = False  # else it is coloured and directional
    sweep: tuple[float, float, float] = (2000.0, 18000.0, 0.01)  # first and last frequency, duration

    sample_rate: int = 48000
    microphones: tuple[Point, ...] = ((0.18, 0.0, 0.09), (-0.09, 0.16, 0.12), (-0.1, -0.15, 0.07), (0.0, 0.02, 0.35))
    microphone_error: float = 0.0  # standard deviation of each true coordinate about the stated one
    gain: float | tuple[float, ...] = 1.0  # or one for each microphone; negative inverts; far above 1 clips
    loopback: bool = False  # one more channel, which carries the emitted signal
    snr_db: float = 20.0  # an ideal loudspeaker's direct sound at 3 m, against the hiss
    motor_whine: bool = False

    loop_centre: tuple[float, float] | None = None  # None: chosen to fit the room
    loop_radii: tuple[float, float] | None = None
    altitude: float = 0.3  # of the base frame
    climb: float = 0.0  # how far it rises and sinks
    tilt: float = 0.0  # greatest pitch and roll
    speed: float = 0.45  # mean
    moving: bool = False  # keeps moving while it listens

    parked_bursts: int = 0  # before it sets off
    kidnaps: Sequence[int] = ()  # just before each of these bursts it is carried across its loop
    silent: Sequence[int] = ()  # bursts that have a trigger but no sound
    blocked: Sequence[int] = ()  # bursts with no direct sound
    moved_speaker: Point | None = None  # where the loudspeaker stands in the second half
    trigger_latency: float = 0.0  # from the trigger's stamp to the emission; may be negative
    trigger_jitter: float = 0.0  # standard deviation

    # Any of these six makes the room a furnished one.
    materials: tuple[str, str, str] | None = None  # of walls, floor and ceiling, in place of absorption and scattering
    pieces: Sequence[str] = ()  # furniture that the seed places; what finds no space is left out
    boxes: Sequence[Box] = ()  # furniture and inner walls at given places
    people: int = 0  # who walk about
    out_of_square: float = 0.0  # standard deviation of the lean of the walls and the ceiling, about each axis
    body: Sequence[Box] = ()  # of the robot, in the base frame

    clock_drift: float | None = None  # a regular train, whose period is this share too long; None: up to 1 ms irregular
    warming: float = 0.0  # kelvin from the first burst to the last
    day: int = 0  # another one has the same room and rig, but other air, another drive and its chairs moved
    mount_delay: float = 0.0  # the most path that a microphone's mount adds
    mount_shape: str = "stalk"  # how that depends on the direction: stalk, ball or clip
    channel_lags: Sequence[float] = ()  # one for each microphone
    dead_microphones: Sequence[int] = ()  # these give only noise

    events: Sequence[Event] = ()
    refurnished: float = 0.0  # share of the pieces that were moved or replaced; a larger one adds to those changes
    triggers: bool = True  # else the bursts are found in the audio
    odometry: bool = False  # whether the localizer is to be given Simulation.odometry_at
    odometry_drift: float = 0.0  # the wheels count this share too far, and turn left by as many radians a metre
    two_d_mode: bool = False
    array_lean: tuple[float, float] = (0.0, 0.0)  # about the base frame's x and y, unknown to the parameters

    partitions: Sequence[Partition] = ()  # they divide the room into several furnished ones
    neighbours: Sequence[Neighbour] = ()  # `bursts` counts those of the first loudspeaker, the scene's own

    def __post_init__(self) -> None:
        if self.seed < 0 or self.bursts < 1:
            raise InputError("a scene needs a seed of 0 or more and at least one burst")
        if not self.sweep[2] < self.period <= 60:
            raise InputError(f"the period must be longer than the sweep ({self.sweep[2]:g} s) and at most 60 s")
        if max(self.sweep[:2]) >= self.sample_rate / 2:
            raise InputError(f"the sweep goes above {self.sample_rate / 2:g} Hz: lower it or raise the sample rate")
        if not (0 <= self.speed <= 20 and abs(self.snr_db) <= 200):
            raise InputError("the speed must be from 0 to 20 m/s, and the signal-to-noise ratio within 200 dB of zero")
        for spot in (self.speaker, self.moved_speaker or self.speaker):
            if not self.room.clearance(np.array(spot, float)) > 0:
                raise InputError(f"the loudspeaker at {tuple(spot)} is not inside the room: move it")
        self._check_ranges()
        self._check_rig()
        self._check_neighbours()
        check_kinds(self.pieces)
        check_events(self.events, self.period, len(self.microphones))
        if self.materials is not None and len([material_named(name) for name in self.materials]) != 3:
            raise InputError(f"materials is {self.materials}: name three, for the walls, the floor and the ceiling")

    @property
    def furnished(self) -> bool:
        return any(
            (self.materials, self.pieces, self.boxes, self.people, self.out_of_square, self.body, self.partitions)
        )

    def signal(self) -> Array:
        """The emitted burst."""
        return sweep(*self.sweep, self.sample_rate)

    def signals(self) -> tuple[Array, ...]:
        """Each loudspeaker's."""
        return (self.signal(), *(sweep(*each.sweep, self.sample_rate) for each in self.neighbours))

    def of_loudspeaker(self, number: int) -> "Scene":
        """The scene as if that one were alone."""
        if not number:
            return replace(self, neighbours=())
        other = self.neighbours[number - 1]
        alone = replace(self, neighbours=(), moved_speaker=None, silent=(), blocked=(), events=())
        played: dict[str, Any] = {"sweep": other.sweep, "period": other.period, "events": other.events}
        return replace(alone, speaker=other.place, speaker_axis=other.axis, **played)

    def config(self, **changes: Any) -> Config:
        """The parameters that this rig's owner would write, with any `changes`. It writes no signal_files."""
        values: dict[str, Any] = {
            "mic_positions": tuple(float(x) for x in np.ravel(self.microphones)),
            "sample_rate": self.sample_rate,
            "speed_of_sound": self.speed_of_sound,
            "sweep_start": float(self.sweep[0]),
            "sweep_end": float(self.sweep[1]),
            "sweep_duration": float(self.sweep[2]),
            "two_d_mode": self.two_d_mode,
        }
        if self.neighbours:
            values["signal_files"] = tuple(f"signal_{number}.wav" for number in range(1 + len(self.neighbours)))
            values["odom_frame"] = "odom" * self.odometry
        if self.neighbours or not self.triggers:
            values["trigger_source"] = "audio"
        elif not (self.trigger_latency or self.trigger_jitter):
            values["trigger_uncertainty"] = 0.0
        if abs(self.trigger_latency) > _UNKNOWN_LATENCY:
            values["trigger_latency"] = round(self.trigger_latency, 2)
        if self.loopback:
            values["loopback_channel"] = len(self.microphones)
        return Config(**{**values, **changes})

    def _check_ranges(self) -> None:
        for name, (least, most, unit) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not all(least <= each <= most for each in np.ravel(value)):
                raise InputError(f"{name} is {value}: it must be from {least:g} to {most:g} ({unit})")

    def _check_neighbours(self) -> None:
        if len(self.neighbours) >= MAX_LOUDSPEAKERS:
            raise InputError(f"the scene has {len(self.neighbours)} neighbours: the most is {MAX_LOUDSPEAKERS - 1}")
        for number, other in enumerate(self.neighbours, 1):
            self.of_loudspeaker(number)
            if not all(isinstance(each, Seam | PaceChange | SpeakerOff | VolumeChange) for each in other.events):
                raise InputError("a neighbour takes only Seam, PaceChange, SpeakerOff and VolumeChange as its events")

    def _check_rig(self) -> None:
        count = len(self.microphones)
        if self.mount_shape not in MOUNT_SHAPES:
            raise InputError(f"mount_shape is {self.mount_shape!r}: choose from {', '.join(MOUNT_SHAPES)}")
        if len(self.channel_lags) not in (0, count):
            raise InputError(
                f"channel_lags has {len(self.channel_lags)} values: give one for each of {count} microphones"
            )
        if np.shape(self.array_lean) != (2,):
            raise InputError(f"array_lean is {self.array_lean}: give two angles, about x and about y")
        if not set(self.dead_microphones) <= set(range(count)):
            raise InputError(f"dead_microphones is {self.dead_microphones}: count them from 0 to {count - 1}")

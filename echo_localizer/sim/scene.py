"""All that defines a simulated run. Metres, seconds, hertz, radians."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.config import Config
from echo_localizer.echoes.signal import sweep
from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room

Point = tuple[float, float, float]

_OFFICE = Room.box(6.1, 4.5, 2.7)
_UNKNOWN_LATENCY = 0.04  # a longer delay is stated in the parameters, as a user would have to


@dataclass(frozen=True)
class Scene:
    """The defaults are an office, an exact trigger and a robot that stands still while it listens."""

    seed: int = 1  # decides the path, the furniture, the errors and the noise
    bursts: int = 100
    period: float = 0.2

    room: Room = _OFFICE
    absorption: float = 0.25  # share of the energy that a reflection takes
    scattering: float = 0.15  # share of the rest that turns into diffuse sound
    air_loss: float = 0.015  # nepers a metre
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

    def signal(self) -> Array:
        """The emitted burst."""
        return sweep(*self.sweep, self.sample_rate)

    def config(self, **changes: Any) -> Config:
        """The parameters that this rig's owner would write, with any `changes`."""
        values: dict[str, Any] = {
            "mic_positions": tuple(float(x) for x in np.ravel(self.microphones)),
            "sample_rate": self.sample_rate,
            "speed_of_sound": self.speed_of_sound,
            "sweep_start": float(self.sweep[0]),
            "sweep_end": float(self.sweep[1]),
            "sweep_duration": float(self.sweep[2]),
        }
        if not (self.trigger_latency or self.trigger_jitter):
            values["trigger_uncertainty"] = 0.0
        if abs(self.trigger_latency) > _UNKNOWN_LATENCY:
            values["trigger_latency"] = round(self.trigger_latency, 2)
        if self.loopback:
            values["loopback_channel"] = len(self.microphones)
        return Config(**{**values, **changes})

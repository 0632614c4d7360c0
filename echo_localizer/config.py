"""Each parameter once: name, default, unit, range and meaning."""

import logging
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.errors import InputError
from echo_localizer.values import as_flag, as_integer, as_list, as_number, as_text, closest, shown

SAMPLE_FORMATS = ("S16LE", "S24LE", "S24_32LE", "S32LE", "F32LE", "F64LE")
MAX_MICROPHONES = 16
MAX_BURST_RATE = 100  # a second
MAX_BURST_S = 0.5
MAX_SOURCES = 1000

_MAX_ARRAY_SPAN_M = 3.0
_MAX_MOUNT_DISTANCE_M = 10.0
_MIN_SPACING_M = 0.005
_MIN_THICKNESS_SHARE = 0.05
_MIN_BANDWIDTH_HZ = 500.0
_OWNED_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")


def _parameter(default: Any, meaning: str, unit: str = "", within: Any = None, choices: Any = None) -> Any:
    return field(default=default, metadata={"meaning": meaning, "unit": unit, "within": within, "choices": choices})


@dataclass(frozen=True)
class Config:
    """The parameters of the node and of the command line. A bad value raises InputError."""

    mic_positions: tuple[float, ...] = _parameter(
        (), "x, y, z of each microphone in the base frame, as one flat list. Required.", "m"
    )
    sample_rate: int = _parameter(48000, "Sample rate of the audio.", "Hz", (8000, 384000))
    speed_of_sound: float = _parameter(343.0, "Used until a temperature arrives.", "m/s", (280.0, 400.0))

    signal_file: str = _parameter("", "WAV of the emitted burst. Empty: the built-in sweep.")
    signal_start: float = _parameter(
        0.0, "Where in signal_file the burst begins, if silence comes first.", "s", (0.0, 60.0)
    )
    sweep_start: float = _parameter(2000.0, "First frequency of the built-in sweep.", "Hz", (100.0, 192000.0))
    sweep_end: float = _parameter(18000.0, "Last frequency of the built-in sweep.", "Hz", (100.0, 192000.0))
    sweep_duration: float = _parameter(0.01, "Length of the built-in sweep.", "s", (0.001, MAX_BURST_S))

    trigger_source: str = _parameter(
        "auto",
        "What marks a burst: the trigger topic, the audio itself, or (auto) the audio while no trigger arrives.",
        choices=("auto", "topic", "audio"),
    )
    trigger_uncertainty: float = _parameter(
        0.05, "How far the emission may lie from the trigger's stamp plus latency. 0: exactly known.", "s", (0.0, 0.5)
    )
    trigger_latency: float = _parameter(0.0, "Known delay from the trigger's stamp to the emission.", "s", (-2.0, 2.0))

    audio_type: str = _parameter(
        "AudioDataStamped", "Message type of the audio.", choices=("AudioDataStamped", "AudioStamped", "AudioFrame")
    )
    interleaved: bool = _parameter(False, "All channels come on the one topic `audio`, not on a topic each.")
    channel_count: int = _parameter(
        0, "Channels in interleaved audio. 0: as the driver says, else as many as are used.", within=(0, 64)
    )
    channels: tuple[int, ...] = _parameter(
        (), "Which channel each microphone is on, counted from 0. Empty: the first ones, in order.", within=(0, 63)
    )
    loopback_channel: int = _parameter(
        -1, "Channel that carries the loudspeaker's own signal, for an exact emission time. -1: none.", within=(-1, 63)
    )
    sample_format: str = _parameter("S16LE", "Encoding of AudioDataStamped samples.", choices=SAMPLE_FORMATS)
    stamp_position: str = _parameter(
        "auto",
        "Which end of its chunk a stamp marks. auto: the end for AudioFrame, else the start.",
        choices=("auto", "start", "end"),
    )

    max_range: float = _parameter(25.0, "Longest echo path listened for.", "m", (3.0, 100.0))
    max_sources: int = _parameter(200, "Most sound sources that the map grows to.", within=(20, MAX_SOURCES))
    map_file: str = _parameter("", "Map to load at start and on load_map. Empty: start a new map.")
    map_save_file: str = _parameter("", "Where save_map writes. Empty: map_file, else map.yaml.")
    update_map: bool = _parameter(True, "False: localize in the loaded map and leave it as it is.")

    map_frame: str = _parameter("map", "Frame of the map.")
    odom_frame: str = _parameter("", "Frame of the odometry. Empty: no odometry.")
    base_frame: str = _parameter("base_link", "Frame of the robot, in which mic_positions are given.")
    publish_tf: bool = _parameter(True, "Broadcast map to odom, or map to base where there is no odometry.")
    transform_tolerance: float = _parameter(0.3, "How far map to odom is post-dated.", "s", (0.0, 10.0))
    max_fix_age: float = _parameter(5.0, "map to odom stops once the last fix is older than this.", "s", (0.1, 3600.0))
    path_length: int = _parameter(1000, "Most poses in the published path.", within=(1, 100000))

    def __post_init__(self) -> None:
        for parameter in fields(self):
            object.__setattr__(self, parameter.name, _checked(parameter, getattr(self, parameter.name)))
        _check_array(self.mic_positions)
        _check_channels(self)
        _check_frames(self)
        if not self.signal_file:
            _check_sweep(self)

    @property
    def microphones(self) -> Array:
        """One row for each microphone."""
        return np.array(self.mic_positions, float).reshape(-1, 3)

    @property
    def finds_bursts(self) -> bool:
        """Whether bursts may be found in the audio. Only a loopback times a found burst as exactly as a trigger."""
        if self.trigger_source == "auto":
            return self.trigger_uncertainty > 0 or self.loopback_channel >= 0
        return self.trigger_source == "audio"


def config_from_mapping(values: Mapping[str, Any]) -> Config:
    """Refuses a misspelt name. Any other strange name gets a warning only: it may be meant for another node."""
    names = [parameter.name for parameter in fields(Config)]
    for key in map(str, values):
        if key in names or key.split(".")[0] in _OWNED_BY_ROS:
            continue
        if meant := closest(key, names):
            raise InputError(f"{shown(key)} is not a parameter: did you mean {meant}?")
        logging.getLogger(__name__).warning("%s is not a parameter of the localizer and is ignored", shown(key))
    return Config(**{name: values[name] for name in names if name in values})


def speed_of_sound_at(celsius: float) -> float | None:
    """In dry air. None for a reading that no room has, such as one in kelvin."""
    return 331.3 * (1 + celsius / 273.15) ** 0.5 if -50 <= celsius <= 70 else None


def _checked(parameter: Field, value: Any) -> Any:
    """The value in the parameter's own type, if it is within its range."""
    name, unit = parameter.name, parameter.metadata["unit"]
    if parameter.type == tuple[float, ...]:
        value = tuple(as_number(item, name) for item in _flattened(as_list(value, name), name))
    elif parameter.type == tuple[int, ...]:
        value = tuple(as_integer(item, name) for item in as_list(value, name))
    else:
        convert = {bool: as_flag, int: as_integer, float: as_number, str: as_text}[type(parameter.default)]
        value = convert(value, name)

    if choices := parameter.metadata["choices"]:
        for choice in choices:
            if choice.lower() == value.lower():
                return choice
        raise InputError(f"{name} is {shown(value)}: it must be one of {', '.join(choices)}")
    if within := parameter.metadata["within"]:
        for item in value if isinstance(value, tuple) else (value,):
            if not within[0] <= item <= within[1]:
                raise InputError(f"{name} is {item:g}: it must be from {within[0]:g} to {within[1]:g} {unit}".rstrip())
    return value


def _flattened(items: list[Any], name: str) -> list[Any]:
    """One row for each microphone serves as well as a flat list."""
    if not any(isinstance(item, list | tuple | np.ndarray) for item in items):
        return items
    rows = [as_list(item, name) for item in items]
    if any(len(row) != 3 for row in rows):
        raise InputError(f"{name} has a row that is not x, y, z: write one flat list, three numbers a microphone")
    return [number for row in rows for number in row]


def _check_array(flat: tuple[float, ...]) -> None:
    if not flat:
        raise InputError("mic_positions is missing: give x, y, z of each microphone in metres, as one flat list")
    if len(flat) % 3 or not 4 <= len(flat) // 3 <= MAX_MICROPHONES:
        raise InputError(
            f"mic_positions has {len(flat)} numbers: it needs x, y, z for each of 4 to {MAX_MICROPHONES} microphones"
        )
    points = np.array(flat).reshape(-1, 3)
    largest = np.abs(points).max()
    if largest > _MAX_MOUNT_DISTANCE_M:
        raise InputError(f"mic_positions holds {largest:g}, which looks like millimetres or centimetres: give metres")
    spacing = np.linalg.norm(points[:, None] - points, axis=2)
    span = spacing.max()
    if span > _MAX_ARRAY_SPAN_M:
        raise InputError(
            f"mic_positions spans {span:.3g} m, over the limit of {_MAX_ARRAY_SPAN_M:g} m: "
            "give metres, not millimetres or centimetres"
        )
    centred = points - points.mean(0)
    thickness = np.ptp(centred @ np.linalg.svd(centred)[2][-1])
    if thickness < max(_MIN_SPACING_M, _MIN_THICKNESS_SHARE * span):
        raise InputError(
            f"mic_positions is coplanar or nearly so ({1e3 * thickness:.0f} mm thick, {1e3 * span:.0f} mm wide), so "
            "above and below sound alike: mount one microphone well out of the plane of the others"
        )
    twins = np.argwhere(np.triu(spacing < _MIN_SPACING_M, 1))
    if len(twins):
        raise InputError(f"mic_positions has microphones {twins[0, 0]} and {twins[0, 1]} in one place: correct one")


def _check_channels(config: Config) -> None:
    count = len(config.microphones)
    channels = list(config.channels or range(count))
    if len(channels) != count or len(set(channels)) != count:
        raise InputError(f"channels is {channels}: give a different channel for each of the {count} in mic_positions")
    if config.loopback_channel in channels:
        raise InputError(
            f"loopback_channel {config.loopback_channel} is a microphone's: choose another, or set channels"
        )
    highest = max(*channels, config.loopback_channel)
    if 0 < config.channel_count <= highest:
        raise InputError(
            f"channel_count is {config.channel_count}, but channel {highest} (counted from 0) is used: "
            "correct channel_count, channels or loopback_channel"
        )


def _check_frames(config: Config) -> None:
    owners: dict[str, str] = {}
    for name in ("map_frame", "base_frame", "odom_frame"):
        frame = getattr(config, name)
        if not frame and name != "odom_frame":
            raise InputError(f"{name} is empty: name the frame")
        if frame.startswith("/"):
            raise InputError(f"{name} is {shown(frame)}: drop the leading slash, which tf2 refuses")
        if owners.setdefault(frame, name) != name:
            raise InputError(f"{name} and {owners[frame]} are both {shown(frame)}: give each a frame of its own")


def _check_sweep(config: Config) -> None:
    for name in ("sweep_end", "sweep_start"):
        if getattr(config, name) > config.sample_rate / 2:
            raise InputError(
                f"{name} is {getattr(config, name):g} Hz, above the Nyquist frequency of "
                f"{config.sample_rate / 2:g} Hz: lower it, or raise sample_rate"
            )
    if abs(config.sweep_end - config.sweep_start) < _MIN_BANDWIDTH_HZ:
        raise InputError(
            f"sweep_start and sweep_end are under {_MIN_BANDWIDTH_HZ:g} Hz apart, too narrow to time echoes: widen it"
        )

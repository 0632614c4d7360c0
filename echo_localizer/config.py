"""Each parameter once: name, default, unit, range and meaning."""

import logging
import math
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.boards import BOARDS
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.values import as_flag, as_integer, as_list, as_number, as_text, closest, shown

SAMPLE_FORMATS = ("S16LE", "S24LE", "S24_32LE", "S32LE", "F32LE", "F64LE")
MAX_MICROPHONES = 16
MAX_LOUDSPEAKERS = 16
MAX_BURST_RATE = 100  # a second
MAX_BURST_S = 0.5
MAX_SOURCES = 1000
MOUNT_TERMS = 21  # numbers in mic_mounts for each microphone

_MAX_ARRAY_SPAN_M = 3.0
_MAX_MOUNT_DISTANCE_M = 10.0
_MIN_SPACING_M = 0.005
_MIN_THICKNESS_SHARE = 0.05
_MAX_FLAT_TILT_DEGREES = 20.0
_ROW_LENGTHS = {"mic_positions": 3, "array_pose": 3, "mic_mounts": MOUNT_TERMS}
_CONVERTERS: dict[Any, Any] = {bool: as_flag, int: as_integer, float: as_number, str: as_text}
_MIN_BANDWIDTH_HZ = 500.0
_SOUND_PARAMETERS = ("sample_rate", "signal_file", "signal_files", "sweep_start", "sweep_end", "sweep_duration")
# For a board too slow for the default sweep: down to 1 kHz and twice as long, to make up for the treble that it lacks.
_LOW_SWEEP_START_HZ, _LOW_SWEEP_END_SHARE, _LOW_SWEEP_S = 1000.0, 15 / 32, 0.02  # the share is of the sample rate
_OWNED_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")


class _UnstatedInt(int):
    """A default that a board may replace. Its type tells it from the same number, stated."""


class _UnstatedFloat(float):
    """The same for a float."""


def _parameter(default: Any, meaning: str, unit: str = "", within: Any = None, choices: Any = None) -> Any:
    return field(default=default, metadata={"meaning": meaning, "unit": unit, "within": within, "choices": choices})


@dataclass(frozen=True)
class Config:
    """The parameters of the node and of the command line. A bad value raises InputError."""

    mic_positions: tuple[float, ...] = _parameter(
        (), "x (forward), y (left), z (up) of each microphone, as one flat list. Required, unless array is set.", "m"
    )
    sample_rate: int = _parameter(_UnstatedInt(48000), "Sample rate of the audio.", "Hz", (8000, 384000))
    speed_of_sound: float = _parameter(343.0, "Used until a temperature arrives.", "m/s", (280.0, 400.0))

    signal_file: str = _parameter("", "WAV of the emitted burst. Empty: the built-in sweep.")
    signal_start: float = _parameter(
        0.0, "Where in signal_file the burst begins, if silence comes first.", "s", (0.0, 60.0)
    )
    sweep_start: float = _parameter(
        _UnstatedFloat(2000.0), "First frequency of the built-in sweep.", "Hz", (100.0, 192000.0)
    )
    sweep_end: float = _parameter(
        _UnstatedFloat(18000.0), "Last frequency of the built-in sweep.", "Hz", (100.0, 192000.0)
    )
    sweep_duration: float = _parameter(_UnstatedFloat(0.01), "Length of the built-in sweep.", "s", (0.001, MAX_BURST_S))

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
    base_frame: str = _parameter("base_link", "Frame of the robot, whose pose is published.")
    publish_tf: bool = _parameter(True, "Broadcast map to odom, or map to base where there is no odometry.")
    transform_tolerance: float = _parameter(0.3, "How far map to odom is post-dated.", "s", (0.0, 10.0))
    max_fix_age: float = _parameter(5.0, "map to odom stops once the last fix is older than this.", "s", (0.1, 3600.0))
    path_length: int = _parameter(1000, "Most poses in the published path.", within=(1, 100000))

    array: str = _parameter(
        "", "A known board. It sets mic_positions, channels, sample_rate and the sweep, unless they are given."
    )
    array_pose: tuple[float, ...] = _parameter(
        (), "x, y, z, roll, pitch, yaw of the frame of mic_positions, or of the board, in the base frame.", "m, rad"
    )
    array_frame: str = _parameter(
        "", "Frame of mic_positions, or of the board. Its place comes from TF, and overrules array_pose."
    )
    mic_lags: tuple[float, ...] = _parameter(
        (), "How late each microphone's channel is. Written by calibrate.", "s", (-0.01, 0.01)
    )
    mic_mounts: tuple[float, ...] = _parameter(
        (), "Delay against direction, 21 numbers a microphone. Written by calibrate.", "m", (-0.2, 0.2)
    )
    two_d_mode: bool = _parameter(
        False, "For a level floor: the map's z is upright, and poses have no height, roll or pitch."
    )
    map_save_period: float = _parameter(
        0.0, "Save the map to map_save_file this often, and on a clean exit. 0: only on save_map.", "s", (0.0, 86400.0)
    )
    max_reckoning_error: float = _parameter(
        0.0,
        "With no fix, map to odom goes on until the odometry may be this far off. 0: only for max_fix_age.",
        "m",
        (0.0, 100.0),
    )
    autostart: bool = _parameter(True, "Activate at start. False: wait for a lifecycle manager.")
    signal_files: tuple[str, ...] = _parameter((), "One WAV for each loudspeaker of a floor, in place of signal_file.")

    def __post_init__(self) -> None:
        stated = {name for name in _SOUND_PARAMETERS if _is_stated(getattr(self, name))}
        for parameter in fields(self):
            object.__setattr__(self, parameter.name, _checked(parameter, getattr(self, parameter.name)))
        if self.array:
            _adopt_board(self)
            _adopt_boards_sound(self, stated)
        _check_array_pose(self.array_pose)
        _check_array(self)
        _check_calibration(self)
        _check_channels(self)
        _check_frames(self)
        _check_signal_files(self)
        if not self.signal_file and not self.signal_files:
            _check_sweep(self)

    @property
    def microphones(self) -> Array:
        """One row for each microphone, in the base frame."""
        return self.array_in_base.apply(np.array(_stated_positions(self), float).reshape(-1, 3))

    @property
    def microphone_channels(self) -> tuple[int, ...]:
        """`channels`, or else the first ones."""
        return self.channels or tuple(range(len(_stated_positions(self)) // 3))

    @property
    def array_in_base(self) -> Pose:
        """The frame of mic_positions, or of the board. The angles are those of a URDF: about the fixed x, y, z."""
        if not self.array_pose:
            return Pose.identity()
        return Pose(Rotation.from_euler("xyz", self.array_pose[3:]).as_matrix(), np.array(self.array_pose[:3]))

    @property
    def finds_bursts(self) -> bool:
        """Whether bursts may be found in the audio. Only a loopback times a found burst as exactly as a trigger."""
        if len(self.signal_files) > 1:
            return True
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


def signal_names(config: Config, count: int) -> list[str]:
    """What messages call each of `count` loudspeakers' signals."""
    names = [PurePath(path).name for path in config.signal_files]
    if len(names) != count:
        return [f"signal {number}" for number in range(count)]
    return names if len(set(names)) == count else list(config.signal_files)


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
    elif parameter.type == tuple[str, ...]:
        value = tuple(as_text(item, name) for item in as_list(value, name))
    else:
        convert = _CONVERTERS[parameter.type]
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
    if any(len(row) != _ROW_LENGTHS.get(name, 1) for row in rows):
        if name == "mic_positions":
            raise InputError(f"{name} has a row that is not x, y, z: write one flat list, three numbers a microphone")
        raise InputError(f"{name} has a row of the wrong length: write one flat list")
    return [number for row in rows for number in row]


def _stated_positions(config: Config) -> tuple[float, ...]:
    return config.mic_positions or (BOARDS[config.array].mic_positions if config.array else ())


def _adopt_board(config: Config) -> None:
    """Spells the board's name as the table does, and fills in its channels where they are not the first ones."""
    spellings = {name.replace("_", ""): name for name in BOARDS}
    name = spellings.get("".join(filter(str.isalnum, config.array.lower())))
    if name is None:
        raise InputError(f"array is {shown(config.array)}: it must be one of {', '.join(BOARDS)}, or empty")
    board = BOARDS[name]
    if len(config.mic_positions) not in (0, len(board.mic_positions)):
        raise InputError(
            f"array {name} has {len(board.places)} microphones, but mic_positions has {len(config.mic_positions)} "
            "numbers: remove mic_positions to use the board's, or remove array"
        )
    object.__setattr__(config, "array", name)
    if board.first_channel and not config.channels:
        object.__setattr__(config, "channels", board.channels)


def _is_stated(value: Any) -> bool:
    return bool(value) and not isinstance(value, _UnstatedInt | _UnstatedFloat)


def _adopt_boards_sound(config: Config, stated: set[str]) -> None:
    """Fills in the board's rate, and a sweep that fits the rate, where they are not stated."""
    board = BOARDS[config.array]
    # A file that states its burst, for a board that can run at the default rate, was written for that rate.
    takes_default_rate = board.max_rate >= Config.sample_rate
    if "sample_rate" not in stated and not (stated and takes_default_rate):
        object.__setattr__(config, "sample_rate", board.rate)
    if config.sample_rate > board.max_rate:
        raise InputError(
            f"sample_rate is {config.sample_rate}, but {config.array} records at {board.max_rate} Hz at most: "
            "remove sample_rate and the sweep_ parameters, and the board sets its own"
        )
    if config.sample_rate >= 2 * Config.sweep_end or ("sweep_end" in stated and takes_default_rate):
        return
    end = _LOW_SWEEP_END_SHARE * config.sample_rate
    for name, value in ("sweep_start", _LOW_SWEEP_START_HZ), ("sweep_end", end), ("sweep_duration", _LOW_SWEEP_S):
        if name not in stated:
            object.__setattr__(config, name, value)


def _check_array_pose(values: tuple[float, ...]) -> None:
    if len(values) not in (0, 6):
        raise InputError(f"array_pose has {len(values)} numbers: it needs x, y, z, roll, pitch, yaw")
    if any(abs(value) > _MAX_MOUNT_DISTANCE_M for value in values[:3]):
        raise InputError("array_pose has a place that looks like millimetres or centimetres: give metres")
    if any(abs(value) > math.tau + 0.01 for value in values[3:]):
        raise InputError("array_pose has an angle that looks like degrees: give radians")


def _check_array(config: Config) -> None:
    flat = _stated_positions(config)
    if not flat:
        raise InputError(
            "mic_positions is missing: give x, y, z of each microphone in metres, as one flat list, "
            "or name a board in array"
        )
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
    twins = np.argwhere(np.triu(spacing < _MIN_SPACING_M, 1))
    if len(twins):
        raise InputError(f"mic_positions has microphones {twins[0, 0]} and {twins[0, 1]} in one place: correct one")
    _check_shape(config, max(_MIN_SPACING_M, _MIN_THICKNESS_SHARE * span))


def _check_shape(config: Config, thin: float) -> None:
    """A flat array hears both sides of its plane alike. That does no harm only if the robot moves in that plane."""
    centred = config.microphones - config.microphones.mean(0)
    axes = np.linalg.svd(centred)[2]
    _, width, thickness = np.ptp(centred @ axes.T, axis=0)
    if width < thin:
        raise InputError(
            f"mic_positions lies on one line or nearly so ({1e3 * width:.0f} mm wide), so all sides of it sound "
            "alike: mount microphones well off that line"
        )
    tilt = math.degrees(math.acos(min(abs(axes[2, 2]), 1.0)))
    awaits_tf = config.array_frame and not config.array_pose
    if thickness < thin and tilt > _MAX_FLAT_TILT_DEGREES + 1e-6 and not awaits_tf:
        name = "mic_positions" if config.mic_positions else f"array {config.array}"
        raise InputError(
            f"{name} is coplanar or nearly so, and tilted by {tilt:.0f} degrees in the base frame (x forward, y left, "
            f"z up), so its two sides sound alike: lay it within {_MAX_FLAT_TILT_DEGREES:.0f} degrees of level, or "
            "mount one microphone well out of the plane of the others"
        )


def _check_calibration(config: Config) -> None:
    count = len(config.microphones)
    for name, each in (("mic_lags", 1), ("mic_mounts", MOUNT_TERMS)):
        if len(getattr(config, name)) not in (0, each * count):
            raise InputError(
                f"{name} has {len(getattr(config, name))} numbers, but {count} microphones need {each * count}: "
                "remove it, or run echo-localizer calibrate again"
            )


def _check_channels(config: Config) -> None:
    count, channels = len(config.microphones), list(config.microphone_channels)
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
    if config.array_frame.startswith("/"):
        raise InputError(f"array_frame is {shown(config.array_frame)}: drop the leading slash, which tf2 refuses")
    if config.array_frame and config.array_frame in (config.map_frame, config.odom_frame):
        raise InputError(f"array_frame is {shown(config.array_frame)}: name a frame that is fixed to the robot")


def _check_signal_files(config: Config) -> None:
    count = len(config.signal_files)
    if count and config.signal_file:
        raise InputError("signal_file and signal_files are both set: list each WAV in signal_files alone")
    if count > MAX_LOUDSPEAKERS:
        raise InputError(f"signal_files lists {count} files: the most is {MAX_LOUDSPEAKERS}")
    if "" in config.signal_files:
        raise InputError("signal_files has an empty entry: name a WAV for each loudspeaker")
    of_one = {
        "trigger_source: topic": config.trigger_source == "topic",
        "loopback_channel": config.loopback_channel >= 0,
        "signal_start": config.signal_start > 0,
    }
    for name, is_set in of_one.items():
        if is_set and count > 1:
            raise InputError(f"{name} serves one loudspeaker, and those of signal_files are found by ear: remove it")


def _check_sweep(config: Config) -> None:
    cure = "remove it, and the board sets its own" if config.array else "raise sample_rate"
    for name in ("sweep_end", "sweep_start"):
        if getattr(config, name) > config.sample_rate / 2:
            raise InputError(
                f"{name} is {getattr(config, name):g} Hz, above the Nyquist frequency of "
                f"{config.sample_rate / 2:g} Hz: lower it, or {cure}"
            )
    if abs(config.sweep_end - config.sweep_start) < _MIN_BANDWIDTH_HZ:
        raise InputError(
            f"sweep_start and sweep_end are under {_MIN_BANDWIDTH_HZ:g} Hz apart, too narrow to time echoes: widen it"
        )

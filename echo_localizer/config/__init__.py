"""Each parameter once: name, default, unit, range and meaning."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.boards import BOARDS
from echo_localizer.config.board_defaults import UnstatedFloat, UnstatedInt, adopt_board, stated_of_the_sound
from echo_localizer.config.checks import check_together
from echo_localizer.config.conversion import converted
from echo_localizer.config.limits import MAX_BURST_S, MAX_SOURCES
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.values import closest, shown

SAMPLE_FORMATS = ("S16LE", "S24LE", "S24_32LE", "S32LE", "F32LE", "F64LE")
_OWNED_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")


def _parameter(default: Any, meaning: str, unit: str = "", within: Any = None, choices: Any = None) -> Any:
    return field(default=default, metadata={"meaning": meaning, "unit": unit, "within": within, "choices": choices})


@dataclass(frozen=True)
class Config:
    """The parameters of the node and of the command line. A bad value raises InputError."""

    mic_positions: tuple[float, ...] = _parameter(
        (), "x (forward), y (left), z (up) of each microphone, as one flat list. Required, unless array is set.", "m"
    )
    sample_rate: int = _parameter(UnstatedInt(48000), "Sample rate of the audio.", "Hz", (8000, 384000))
    speed_of_sound: float = _parameter(343.0, "Used until a temperature arrives.", "m/s", (280.0, 400.0))

    signal_file: str = _parameter("", "WAV of the emitted burst. Empty: the built-in sweep.")
    signal_start: float = _parameter(
        0.0, "Where in signal_file the burst begins, if silence comes first.", "s", (0.0, 60.0)
    )
    sweep_start: float = _parameter(
        UnstatedFloat(2000.0), "First frequency of the built-in sweep.", "Hz", (100.0, 192000.0)
    )
    sweep_end: float = _parameter(
        UnstatedFloat(18000.0), "Last frequency of the built-in sweep.", "Hz", (100.0, 192000.0)
    )
    sweep_duration: float = _parameter(UnstatedFloat(0.01), "Length of the built-in sweep.", "s", (0.001, MAX_BURST_S))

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
        stated = stated_of_the_sound(self)
        for parameter in fields(self):
            object.__setattr__(self, parameter.name, converted(parameter, getattr(self, parameter.name)))
        if self.array:
            adopt_board(self, stated)
        check_together(self)

    @property
    def stated_positions(self) -> tuple[float, ...]:
        """mic_positions, or else the board's."""
        return self.mic_positions or (BOARDS[self.array].mic_positions if self.array else ())

    @property
    def microphones(self) -> Array:
        """One row for each microphone, in the base frame."""
        return self.array_in_base.apply(np.array(self.stated_positions, float).reshape(-1, 3))

    @property
    def microphone_channels(self) -> tuple[int, ...]:
        """`channels`, or else the first ones."""
        return self.channels or tuple(range(len(self.stated_positions) // 3))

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

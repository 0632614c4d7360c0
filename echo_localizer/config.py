"""Each parameter once: name, default, unit, range and meaning."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from echo_localizer.arrays import Array

SAMPLE_FORMATS = ("S16LE", "S24LE", "S24_32LE", "S32LE", "F32LE", "F64LE")


def _parameter(default: Any, meaning: str, unit: str = "", within: Any = None, choices: Any = None) -> Any:
    return field(default=default, metadata={"meaning": meaning, "unit": unit, "within": within, "choices": choices})


@dataclass(frozen=True)
class Config:
    """The parameters of the node and of the command line."""

    mic_positions: tuple[float, ...] = _parameter(
        (), "x, y, z of each microphone in the base frame, as one flat list. Required.", "m"
    )
    sample_rate: int = _parameter(48000, "Sample rate of the audio.", "Hz", (8000, 384000))
    speed_of_sound: float = _parameter(343.0, "Used until a temperature arrives.", "m/s", (280.0, 400.0))

    signal_file: str = _parameter("", "WAV of the emitted burst. Empty: the built-in sweep.")
    sweep_start: float = _parameter(2000.0, "First frequency of the built-in sweep.", "Hz", (100.0, 192000.0))
    sweep_end: float = _parameter(18000.0, "Last frequency of the built-in sweep.", "Hz", (100.0, 192000.0))
    sweep_duration: float = _parameter(0.01, "Length of the built-in sweep.", "s", (0.001, 0.5))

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
    max_sources: int = _parameter(200, "Most sound sources that the map grows to.", within=(20, 1000))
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

    @property
    def microphones(self) -> Array:
        """One row for each microphone."""
        return np.array(self.mic_positions, float).reshape(-1, 3)

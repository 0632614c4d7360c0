"""Whether the parameters go together, and describe a rig that can work."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from echo_localizer.config.limits import MAX_LOUDSPEAKERS, MAX_MICROPHONES, MOUNT_TERMS
from echo_localizer.errors import InputError
from echo_localizer.values import shown

if TYPE_CHECKING:
    from echo_localizer.config import Config

_MAX_ARRAY_SPAN_M = 3.0
_MAX_MOUNT_DISTANCE_M = 10.0
_MIN_SPACING_M = 0.005
_MIN_THICKNESS_SHARE = 0.05
_MAX_FLAT_TILT_DEGREES = 20.0
_MIN_BANDWIDTH_HZ = 500.0


def check_together(config: Config) -> None:
    _check_array_pose(config.array_pose)
    _check_array(config)
    _check_calibration(config)
    _check_channels(config)
    _check_frames(config)
    _check_signal_files(config)
    if not config.signal_file and not config.signal_files:
        _check_sweep(config)


def _check_array_pose(values: tuple[float, ...]) -> None:
    if len(values) not in (0, 6):
        raise InputError(f"array_pose has {len(values)} numbers: it needs x, y, z, roll, pitch, yaw")
    if any(abs(value) > _MAX_MOUNT_DISTANCE_M for value in values[:3]):
        raise InputError("array_pose has a place that looks like millimetres or centimetres: give metres")
    if any(abs(value) > math.tau + 0.01 for value in values[3:]):
        raise InputError("array_pose has an angle that looks like degrees: give radians")


def _check_array(config: Config) -> None:
    flat = config.stated_positions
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

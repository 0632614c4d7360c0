"""The three drivers' messages, reduced to bytes and a layout. Those of rclpy and of rosbags serve alike."""

from typing import Any

import numpy as np

from echo_localizer.audio.streams.pcm import Layout
from echo_localizer.boards import BOARDS
from echo_localizer.config import Config
from echo_localizer.errors import InputError

# AudioStamped: PortAudio's format code -> the field that is filled, its type and its encoding.
_PORTAUDIO_FORMATS = {
    1: ("float32_data", "<f4", "F32LE"),
    2: ("int32_data", "<i4", "S32LE"),
    8: ("int16_data", "<i2", "S16LE"),
    16: ("int8_data", "i1", "S8"),
    32: ("uint8_data", "u1", "U8"),
}
_FRAME_FORMATS = {
    "signed_8": "S8",
    "signed_16": "S16LE",
    "signed_24": "S24LE",
    "signed_padded_24": "S24_32LE",
    "signed_32": "S32LE",
    "unsigned_8": "U8",
    "unsigned_16": "U16LE",
    "unsigned_24": "U24LE",
    "unsigned_padded_24": "U24_32LE",
    "unsigned_32": "U32LE",
    "float": "F32LE",
    "double": "F64LE",
}
_UNCOMPRESSED = ("", "wave", "wav", "raw", "pcm")


def used_channels(config: Config) -> tuple[int, ...]:
    """Where interleaved audio holds each microphone, and then the loopback if there is one."""
    microphones = config.microphone_channels
    return (*microphones, config.loopback_channel) if config.loopback_channel >= 0 else microphones


class MessageReader:
    """Raises InputError where the driver and the parameters disagree."""

    def __init__(self, config: Config):
        self._config = config
        self._wanted = used_channels(config) if config.interleaved else (0,)
        self._announced_channels = BOARDS[config.array].inputs if config.array else 0
        if self._announced_channels <= max(self._wanted):
            self._announced_channels = 0

    def read(self, message: Any) -> tuple[bytes, Layout]:
        config = self._config
        if config.audio_type == "AudioDataStamped":
            count = (config.channel_count or self._announced_channels) if config.interleaved else 1
            return bytes(message.audio.data), Layout(config.sample_format, count or max(self._wanted) + 1, self._wanted)
        if config.audio_type == "AudioFrame":
            if message.format not in _FRAME_FORMATS:
                raise InputError(f"the audio's format {message.format!r} is unknown: start the driver with signed_16")
            data, encoding = bytes(message.data), _FRAME_FORMATS[message.format]
            rate, count = message.sampling_frequency, message.channel_count
        else:
            info = message.audio.info
            if info.format not in _PORTAUDIO_FORMATS:
                raise InputError(f"the audio's format {info.format} is unknown: start the driver with format:=8")
            field, dtype, encoding = _PORTAUDIO_FORMATS[info.format]
            data = np.asarray(getattr(message.audio.audio_data, field), dtype).tobytes()
            rate, count = info.rate, info.channels
        self._check_rate(rate)
        self._check_channels(count)
        return data, Layout(encoding, int(count), self._wanted)

    def read_info(self, info: Any) -> None:
        """Take in an AudioInfo. Fields that the driver left empty say nothing."""
        config = self._config
        if info.coding_format.lower() not in _UNCOMPRESSED:
            raise InputError(f"the audio is coded as {info.coding_format!r}: start the driver with format:=wave")
        if info.sample_rate:
            self._check_rate(info.sample_rate)
        if info.sample_format and info.sample_format.upper() != config.sample_format:
            raise InputError(
                f"the driver sends {info.sample_format!r} but sample_format is {config.sample_format}: change the "
                f"parameter, or start the driver with format:=wave sample_format:={config.sample_format}"
            )
        # With a topic for each microphone, the count may be that of the card before its channels were split.
        if info.channels and config.interleaved:
            self._check_channels(info.channels)
            self._announced_channels = int(info.channels)

    def _check_rate(self, rate: int) -> None:
        if rate != self._config.sample_rate:
            raise InputError(
                f"the driver records at {rate} Hz but sample_rate is {self._config.sample_rate}: "
                "change the parameter or the driver's rate"
            )

    def _check_channels(self, count: int) -> None:
        config = self._config
        if not config.interleaved:
            if count != 1:
                raise InputError(f"a microphone's topic carries {count} channels, not one: set interleaved to true")
        elif config.channel_count not in (0, count):
            raise InputError(
                f"the driver sends {count} channels but channel_count is {config.channel_count}: "
                "change the parameter or the driver's channels"
            )
        elif count <= max(self._wanted):
            raise InputError(
                f"the driver sends {count} channel(s) but channel {max(self._wanted)}, counted from 0, is needed: "
                "record more channels, or correct the parameters channels and loopback_channel"
            )

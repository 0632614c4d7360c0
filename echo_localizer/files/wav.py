"""Sound files, read piece by piece.

WAV is parsed here because the node must do without soundfile, and scipy can neither stream 24-bit samples nor read
a file whose recorder was killed. FLAC and the rarer encodings go through soundfile.
"""

from __future__ import annotations

import logging
import os
import re
import struct
import wave
from abc import ABC, abstractmethod
from typing import BinaryIO

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.streams.pcm import Layout
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike, open_seekable, replacing

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By kind, and bytes a sample.
_PLAIN_ENCODINGS = {
    (_PCM, 2): "S16LE",
    (_PCM, 3): "S24LE",
    (_PCM, 4): "S32LE",
    (_FLOAT, 4): "F32LE",
    (_FLOAT, 8): "F64LE",
}
_PLACEHOLDERS = (2**31, 2**32)  # until they finish, recorders put down 0 or a size just under one of these
_MAX_CHUNKS = 1000
_PROBES, _PROBE_FRAMES = 32, 2048

_log = logging.getLogger(__name__)


class Sound(ABC):
    """An open sound file. Use it in a `with` block, or close it."""

    sample_rate: int
    channels: int
    frames: int

    def read(self, start: int, count: int) -> Array:
        """float32, one row a channel, full scale 1. It is shorter than `count` only at the file's end."""
        count = min(count, self.frames - start)
        if count <= 0:
            return np.zeros((self.channels, 0), np.float32)
        return np.ascontiguousarray(self._decode(start, count), np.float32)

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Sound:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _decode(self, start: int, count: int) -> Array:
        """One row a channel."""


class SoundInMemory(Sound):
    def __init__(self, samples: Array, sample_rate: int):
        self._samples, self.sample_rate = samples, sample_rate
        self.channels, self.frames = samples.shape

    def close(self) -> None:
        """It holds no file."""

    def _decode(self, start: int, count: int) -> Array:
        return self._samples[:, start : start + count]


def open_sound(path: PathLike) -> Sound:
    file = open_seekable(path)
    try:
        start = file.read(12)
        if start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:] == b"WAVE":
            sound = _Wav(path, file)
            if sound.encoding:
                return sound
        return _Compressed(path, file)
    except BaseException:
        file.close()
        raise


def write_playable_wav(path: PathLike, samples: Array, sample_rate: int, repeats: int) -> None:
    """A column for each channel, repeated, in the 16 bits that every player takes."""
    data = np.round(samples * 32767).astype("<i2").tobytes()
    with replacing(path) as file, wave.open(file, "wb") as writer:
        writer.setparams((samples.shape[1], 2, sample_rate, repeats * len(samples), "NONE", ""))
        for _ in range(repeats):
            writer.writeframesraw(data)


class _Wav(Sound):
    def __init__(self, path: PathLike, file: BinaryIO):
        self._file = file
        damaged = InputError(f"{path} has a damaged WAV header: record or export it again")
        layout, long_size = b"", 0
        for _ in range(_MAX_CHUNKS):
            header = file.read(8)
            if len(header) < 8:
                raise damaged
            name, size = struct.unpack("<4sI", header)
            self._first_byte = file.tell()
            if name == b"data":
                break
            if name == b"fmt ":
                layout = file.read(min(size, 40))
            if name == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], "little")
            file.seek(self._first_byte + size + size % 2)
        if name != b"data" or len(layout) < 16:
            raise damaged

        kind, self.channels, self.sample_rate, _, self._frame_bytes, bits = struct.unpack_from("<HHIIHH", layout)
        if not (self.channels and self.sample_rate and self._frame_bytes) or self._frame_bytes % self.channels:
            raise damaged
        if kind == _EXTENSIBLE:
            kind = int.from_bytes(layout[24:26], "little")
        self.encoding = _PLAIN_ENCODINGS.get((kind, self._frame_bytes // self.channels), "")  # empty for a rarer one

        present = file.seek(0, os.SEEK_END) - self._first_byte
        if size == 0xFFFFFFFF and long_size:
            size = long_size
        elif size == 0 or any(0 <= limit - size <= 0x10000 for limit in _PLACEHOLDERS):
            size = present
        second = self._frame_bytes * self.sample_rate
        if size > present:
            _log.warning("%s is cut short: using the %.1f s that it holds", path, present / second)
        elif present - size >= max(8, self._frame_bytes) and not self._is_chunk(size, present):
            _log.warning("%s holds %.1f s, and its header says %.1f: using all", path, present / second, size / second)
            size = present
        self.frames = min(size, present) // self._frame_bytes
        if self.encoding == "S32LE" and self._has_24_low_bits(bits):
            self.encoding = "S24_32LE"

    def close(self) -> None:
        self._file.close()

    def _is_chunk(self, place: int, present: int) -> bool:
        """Whether tags follow the samples that the header owns to, and not more samples."""
        for start in {place, place + place % 2}:  # not every writer pads
            self._file.seek(self._first_byte + start)
            header = self._file.read(8)
            fits = start + 8 + int.from_bytes(header[4:], "little") <= present + 1
            if re.match(rb"ID3[\2-\4]|TAG[ -~]|LIST", header) or (fits and re.match(rb"[\w ]{4}", header)):
                return True
        return False

    def _has_24_low_bits(self, stated_bits: int) -> bool:
        """ALSA's S24_LE lies in the low bytes of four, against the WAV rule. The top one is 0, or the sign."""
        starts = np.linspace(0, max(self.frames - _PROBE_FRAMES, 0), _PROBES).astype(int)
        words = np.frombuffer(b"".join(self._bytes(start, min(_PROBE_FRAMES, self.frames)) for start in starts), "<i4")
        if not (words >> 24).any():  # never negative, but for what looks so in 24 bits
            return bool((words >> 20 == 0xF).any()) or (stated_bits == 24 and not words.any())
        return stated_bits == 24 and bool((words & 0xFF).any() and np.isin(words >> 23, (0, -1)).all())

    def _bytes(self, start: int, count: int) -> bytes:
        self._file.seek(self._first_byte + start * self._frame_bytes)
        return self._file.read(count * self._frame_bytes)

    def _decode(self, start: int, count: int) -> Array:
        return Layout(self.encoding, self.channels, tuple(range(self.channels))).decode(self._bytes(start, count))


class _Compressed(Sound):
    def __init__(self, path: PathLike, file: BinaryIO):
        self._path, self._file = path, file
        try:
            import soundfile
        except (ImportError, OSError, TypeError) as error:  # TypeError: a new soundfile on numpy 1.21
            raise InputError(
                f"{path} is not a plain WAV, and soundfile does not load ({error}): "
                "convert the file, or install python3-soundfile"
            ) from error
        try:
            os.lseek(file.fileno(), 0, os.SEEK_SET)
            self._sound = soundfile.SoundFile(os.dup(file.fileno()))  # libsndfile closes it, even when it fails
        except (RuntimeError, TypeError) as error:
            raise InputError(
                f"{path} is damaged, or is neither WAV nor FLAC: check that it is the right file"
            ) from error
        if not self._sound.subtype.startswith(("PCM", "FLOAT", "DOUBLE", "ALAC")):
            self.close()
            raise InputError(f"{path} is {self._sound.subtype}, a lossy encoding that blurs echoes: use WAV or FLAC")
        self.sample_rate, self.channels, self.frames = self._sound.samplerate, self._sound.channels, self._sound.frames

    def close(self) -> None:
        self._sound.close()
        self._file.close()

    def _decode(self, start: int, count: int) -> Array:
        try:
            if self._sound.tell() != start:
                self._sound.seek(start)
            return self._sound.read(count, "float32", always_2d=True).T
        except RuntimeError:
            _log.warning("%s is cut short or damaged: using its first %.1f s", self._path, start / self.sample_rate)
            self.frames = start
            return np.zeros((self.channels, 0))

"""Several sound files of one take, as the channels of one."""

import logging
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.files.wav import Sound, open_sound

_SUFFIXES = (".wav", ".flac", ".w64", ".rf64", ".aif", ".aiff", ".caf")


def tracks_in(folder: Path) -> list[Path]:
    return sorted(
        (file for file in folder.iterdir() if file.suffix.lower() in _SUFFIXES and file.name[0] != "."), key=str
    )


def in_counting_order(paths: Sequence[Path]) -> list[Path]:
    """A shell sorts track10 before track2, which is undone. Any other order is the user's own."""
    if list(paths) != sorted(paths, key=str):
        return list(paths)
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


class Tracks(Sound):
    def __init__(self, paths: Sequence[Path]):
        with ExitStack() as opened:
            self._sounds = [opened.enter_context(open_sound(path)) for path in paths]
            first = self._sounds[0]
            for path, sound in zip(paths, self._sounds, strict=True):
                if sound.sample_rate != first.sample_rate:
                    raise InputError(
                        f"{path} is sampled at {sound.sample_rate} Hz but {paths[0]} at {first.sample_rate} Hz: "
                        "give only the tracks of one take"
                    )
            self._opened = opened.pop_all()
        lengths = [sound.frames for sound in self._sounds]
        self.sample_rate, self.frames = first.sample_rate, min(lengths)
        self.channels = sum(sound.channels for sound in self._sounds)
        if self.frames < max(lengths):
            logging.getLogger(__name__).warning(
                "%s is %d samples shorter than %s: all tracks are cut to its length, and must begin together",
                paths[int(np.argmin(lengths))],
                max(lengths) - self.frames,
                paths[int(np.argmax(lengths))],
            )

    def close(self) -> None:
        self._opened.close()

    def _decode(self, start: int, count: int) -> Array:
        blocks = [sound.read(start, count) for sound in self._sounds]
        length = min(block.shape[1] for block in blocks)
        return np.vstack([block[:, :length] for block in blocks])

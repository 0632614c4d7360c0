"""Sound files or a bag as a stream of bursts."""

import os
from collections.abc import Sequence
from pathlib import Path

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.echoes.signal import Signals
from echo_localizer.errors import InputError
from echo_localizer.files.bags.topics import BagTopics
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.replay.base import Recording
from echo_localizer.files.replay.from_sound import SoundRecording
from echo_localizer.files.replay.multitrack import Tracks, in_counting_order, tracks_in
from echo_localizer.files.wav import open_sound

__all__ = ["Recording", "open_recording"]

_BAG_SUFFIXES = (".db3", ".mcap", ".zstd", ".bag")


def open_recording(
    path: PathLike | Sequence[PathLike],
    config: Config,
    signal: Signals,
    triggers: Array | None = None,
    topics: BagTopics | None = None,
    screen: bool = True,
) -> Recording:
    """`path` is a bag, a sound file, or several tracks or their folder.

    `triggers` are for sound files, in seconds from their first sample. `topics` choose among those of a bag.
    Without `screen`, windows that are clipped, silent or hold NaN come as bursts too.
    """
    paths = [Path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    for each in paths:
        if not each.exists():
            raise InputError(f"{each} does not exist: give a WAV, a FLAC or a rosbag2")
    first = paths[0].parent if paths[0].name == "metadata.yaml" else paths[0]
    if any(map(_is_bag, [first, *paths[1:]])):
        if len(paths) > 1:
            raise InputError("several inputs must all be sound files: of a bag, give only its folder")
        if triggers is not None:
            raise InputError(f"{first} is a bag, which holds its own triggers: leave out --triggers")
        from echo_localizer.files.replay.from_bag import BagRecording  # rosbags is slow to import, and optional

        return BagRecording(first, config, signal, topics or BagTopics(), screen)
    if topics not in (None, BagTopics()):
        raise InputError(f"{first} is not a bag and has no topics: leave out the arguments that name them")
    paths = in_counting_order(tracks_in(first) if first.is_dir() and len(paths) == 1 else paths)
    if len(paths) == 1:
        return SoundRecording(str(paths[0]), open_sound(paths[0]), config, signal, triggers, screen=screen)
    recording = SoundRecording(
        f"{paths[0]} with the other tracks", Tracks(paths), config, signal, triggers, screen=screen
    )
    recording.choices["Tracks"] = ", ".join(each.name for each in paths)
    return recording


def _is_bag(path: Path) -> bool:
    if path.is_dir():
        return not tracks_in(path) or any(file.suffix.lower() in _BAG_SUFFIXES for file in path.iterdir())
    return path.suffix.lower() in _BAG_SUFFIXES

"""The messages of a rosbag2: a folder or one of its files, whole or cut short.

metadata.yaml is not read. A recorder that was killed leaves none, and the storage files hold all that is needed.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Collection, Generator, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags.rosbag2 import Reader

from echo_localizer.errors import InputError
from echo_localizer.files.bags.message_types import decoder
from echo_localizer.files.bags.salvage import ZSTD_MAGIC, decompress, decompress_file, salvage, write_ahead_log
from echo_localizer.files.disk.progress import progress

_STORAGE_SUFFIXES = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
_LONG_MB = 50

_log = logging.getLogger(__name__)


class Bag:
    """Use it in a `with` block: compressed files are unpacked into a temporary folder."""

    def __init__(self, path: Path):
        self.path = path
        self._scratch = TemporaryDirectory(prefix="echo_localizer_")
        try:
            files = _storage_files(path)
            self._is_long = sum(file.stat().st_size for file in files) > _LONG_MB * 2**20
            with progress(lambda: f"Opening {path}", len(files), "files", self._is_long) as advance:
                self._parts: list[_Part] = []
                for file in files:
                    self._parts.append(_Part(file, Path(self._scratch.name), lambda: advance(len(self._parts))))
            self.topics = {topic: kind for part in self._parts for topic, kind in part.topics.items()}  # with messages
            if not self.topics and (damage := next((part.damage for part in self._parts if part.damage), "")):
                raise InputError(f"{path} is damaged, or is no rosbag2 ({damage}): check that it is the right file")
        except BaseException as error:
            self._scratch.cleanup()
            if isinstance(error, OSError):
                raise InputError(f"{path} cannot be read or unpacked: {error}") from error
            raise
        times = [time_ns for part in self._parts for time_ns in part.span_ns] or [0]
        self._start_ns = min(times)
        self.duration = (max(times) - self._start_ns) / 1e9

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.cleanup()

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, seconds since the bag's start, and message."""
        decoders = {topic: decoder(self.topics[topic]) for topic in topics}
        undecodable = dict.fromkeys(topics, 0)
        for part in self._parts:
            for topic, time_ns, data in part.read(topics):
                try:
                    # CDR begins with a zero byte, so a compressed message cannot be mistaken.
                    message = decoders[topic](decompress(data) if data[:4] == ZSTD_MAGIC else data)
                except Exception:  # bytes of any kind raise errors of any kind
                    undecodable[topic] += 1
                    continue
                yield topic, (time_ns - self._start_ns) / 1e9, message
            if part.damage:
                _log.warning("%s is cut short or damaged (%s): using what comes before", part.name, part.damage)
        for topic, count in undecodable.items():
            if count:
                _log.warning("%d message(s) on %s are no valid %s: passed over", count, topic, self.topics[topic])

    def search(self, topics: Collection[str]) -> Generator[tuple[str, float, Any], None, None]:
        """The messages, with progress shown."""
        if topics:
            with progress(lambda: f"Reading {', '.join(topics)}", self.duration, "s", self._is_long) as advance:
                for topic, position, message in self.messages(topics):
                    advance(position)
                    yield topic, position, message

    def topics_of(self, *kinds: str) -> list[str]:
        """`kinds` are types without their package."""
        return [topic for topic, name in sorted(self.topics.items()) if name.rpartition("/")[2] in kinds]

    def topic_named(self, name: str, kinds: tuple[str, ...]) -> str:
        for topic in self.topics_of(*kinds):
            if topic.lstrip("/") == name.lstrip("/"):
                return topic
        raise self.error(f"there is no topic {name} of type {' or '.join(kinds)}")

    def error(self, problem: str) -> InputError:
        holds = ", ".join(f"{topic} ({name})" for topic, name in sorted(self.topics.items())) or "no messages"
        return InputError(f"in {self.path}, {problem}. The bag holds {holds}")

    def first_message(self, topic: str) -> Any:
        for _, _, message in self.messages([topic]):
            return message
        raise InputError(f"no message on {topic} in {self.path} is a valid {self.topics[topic]}: record it again")


class _Part:
    """One storage file. Damage shows as errors of many kinds, from rosbags, sqlite and the decompressors alike."""

    def __init__(self, path: Path, scratch: Path, tick: Callable[[], None]):
        self.name, self._path, self._scratch = str(path), path, scratch
        self.topics: dict[str, str] = {}
        self.span_ns: tuple[int, ...] = ()
        self.damage = ""
        if path.suffix == ".zstd":
            self._path = scratch / path.stem
            decompress_file(path, self._path, tick)
        self._indexed = not write_ahead_log(path) and self._read_index()
        if not self._indexed:
            self._survey(tick)

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        try:
            if not self._indexed:
                records = salvage(self._path, self._scratch)
                yield from ((topic, time_ns, data) for topic, _, time_ns, data in records if topic in topics)
            elif not self.topics.keys().isdisjoint(topics):
                with Reader(self._path) as reader:
                    connections = [connection for connection in reader.connections if connection.topic in topics]
                    for connection, time_ns, data in reader.messages(connections):
                        yield connection.topic, time_ns, data
        except Exception as error:
            self.damage = str(error) or type(error).__name__

    def _read_index(self) -> bool:
        try:
            with Reader(self._path) as reader:
                self.topics = {entry.topic: entry.msgtype for entry in reader.connections if entry.msgcount}
                self.span_ns = (reader.start_time, reader.end_time) if self.topics else ()
        except Exception:
            return False
        return True

    def _survey(self, tick: Callable[[], None]) -> None:
        try:
            for topic, kind, time_ns, _ in salvage(self._path, self._scratch):
                tick()
                self.topics[topic] = kind
                self.span_ns = (self.span_ns[0] if self.span_ns else time_ns, time_ns)
        except Exception as error:
            self.damage = str(error) or type(error).__name__


def _storage_files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist: give the folder that `ros2 bag record` made")
    if path.suffix == ".bag" and path.is_file():
        raise InputError(f"{path} is a ROS 1 bag: convert it with `rosbags-convert --src {path.name} --dst FOLDER`")
    if not path.is_dir():
        return [path]
    files = [file for file in path.iterdir() if file.name.endswith(_STORAGE_SUFFIXES) and file.name[0] != "."]
    # Playing a compressed bag leaves an unpacked copy beside each file, and so does a kill while it is being packed.
    files = [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files]
    if not files:
        raise InputError(f"{path} holds no .db3 or .mcap file: give the folder that `ros2 bag record` made")
    return sorted(files, key=lambda file: ([int(number) for number in re.findall(r"\d+", file.name)], file.name))

"""Saving a map so that the one in its place is not lost; docs/map_format.md gives the rules."""

import hashlib
import logging
import os
import re
from pathlib import Path
from typing import NamedTuple

from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike, open_to_read, replacing
from echo_localizer.files.map import HEADING, map_text, read_map, replaceable_map
from echo_localizer.floor_map import AnyMap

MOST_COPIES = 10
_MUCH_POORER = 0.75  # of the sources and walls


class _Version(NamedTuple):
    content: bytes
    size: int  # sources and walls


class MapSaver:
    """Saves one map as it grows. Any other content that it finds in a file is someone else's map."""

    def __init__(self, loaded_from: PathLike = ""):
        """Make it just before that file is loaded, so that a later change counts as someone else's."""
        self._loaded = _content(loaded_from)
        self._written: dict[str, bytes] = {}

    def save(self, path: PathLike, room_map: AnyMap) -> None:
        """Raises InputError, and leaves the file as it was, if it cannot be written or the old map cannot be kept."""
        path, real_path = Path(path), os.path.realpath(path)
        new = _Version(map_text(path, room_map).encode(), _size(room_map))
        old = _Version(_content(path), _size(replaceable_map(path)))
        is_ours = old.content in (new.content, self._written.get(real_path, self._loaded))

        def keep_old() -> None:
            if _content(path) != old.content:
                raise InputError(f"{path} was changed by another program just now: save again")
            if old.content and is_ours:
                self._keep_if_richer(path, old, new)
            elif old.content:
                self._keep(path, old.content, "another map")
                _hidden(path, "peak").unlink(missing_ok=True)

        with replacing(path, when_whole=keep_old) as file:
            file.write(new.content)
        self._written[real_path] = new.content

    def _keep_if_richer(self, path: Path, old: _Version, new: _Version) -> None:
        """While a map shrinks, its richest version waits on disk, so that neither small steps nor restarts lose it."""
        peak_path = _hidden(path, "peak")
        peak = max(old, _version(peak_path), key=lambda version: version.size)
        richer = [version for version in dict.fromkeys([peak, old]) if new.size < _MUCH_POORER * version.size]
        for version in richer:
            self._keep(path, version.content, f"a map of {version.size} sources and walls, against {new.size} now")
        if richer or new.size >= peak.size:
            peak_path.unlink(missing_ok=True)
        elif peak is old:
            _write(peak_path, old.content)

    def _keep(self, path: Path, content: bytes, what: str) -> None:
        numbered = _numbered_like(path)
        copy = next((other for other in numbered.values() if _content(other) == content), None)
        if copy is None:
            copy = path.with_name(f"{path.stem}.{max(numbered, default=0) + 1}{path.suffix}")
            _write(copy, content)
            if content.startswith(f"# {HEADING}".encode()):  # what was written by hand cannot be made again
                self._thin_out(_hidden(path, "copies"), [*numbered.values()], copy)
        logging.getLogger(__name__).warning("%s held %s, which is kept as %s", path, what, copy)

    def _thin_out(self, ledger: Path, numbered: list[Path], newest: Path) -> None:
        """The ledger tells our copies from a user's files of like names, and from copies that were edited since."""
        listed = _content(ledger).split()
        copies = [*(other for other in numbered if _fingerprint(other) in listed), newest]
        if len(copies) > MOST_COPIES:
            richest = max(reversed(copies), key=lambda copy: _version(copy).size)
            spare = next(copy for copy in copies[1:] if copy != richest and _content(copy) != self._loaded)
            copies.remove(spare)
            spare.unlink()
        _write(ledger, b"".join(_fingerprint(copy) + b"\n" for copy in copies))


def _size(room_map: AnyMap | None) -> int:
    return len(room_map.sources) + len(room_map.walls) if room_map else 0


def _version(path: Path) -> _Version:
    """A file that is absent or damaged holds nothing."""
    try:
        return _Version(_content(path), _size(read_map(path)))
    except InputError:
        return _Version(b"", 0)


def _numbered_like(path: Path) -> dict[int, Path]:
    """office.1.yaml, office.2.yaml and so on, in that order."""
    pattern = re.compile(rf"{re.escape(path.stem)}\.([1-9][0-9]*){re.escape(path.suffix)}")
    found = {int(match[1]): other for other in path.parent.iterdir() if (match := pattern.fullmatch(other.name))}
    return dict(sorted(found.items()))


def _hidden(path: Path, kind: str) -> Path:
    return path.with_name(f".{path.name}.{kind}")


def _fingerprint(path: Path) -> bytes:
    return hashlib.sha256(os.fsencode(path.name) + _content(path)).hexdigest().encode()


def _content(path: PathLike) -> bytes:
    if not os.path.isfile(path):
        return b""
    with open_to_read(path) as file:
        return file.read()


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)

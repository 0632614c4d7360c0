"""Opening users' files, with failures put into words, and replacing them in one step."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from echo_localizer.errors import InputError
from echo_localizer.files.disk.progress import progress

PathLike = str | os.PathLike[str]
_BLOCK = 2**16


def is_same_file(one: PathLike, other: PathLike) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)


def open_to_read(path: PathLike) -> BinaryIO:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path") from error


def open_seekable(path: PathLike) -> BinaryIO:
    """What comes through a pipe is first copied to a temporary file, to its end."""
    file = open_to_read(path)
    if file.seekable():
        return file
    try:
        with file, ExitStack() as unfinished, progress(lambda: f"Reading {path}", 0, "MB", is_long=True) as advance:
            copy = unfinished.enter_context(tempfile.TemporaryFile())
            while block := file.read(_BLOCK):
                copy.write(block)
                advance(copy.tell() / 2**20)
            copy.seek(0)
            unfinished.pop_all()
            return copy
    except OSError as error:
        raise InputError(f"{path} cannot be kept ({error.strerror}): make room, or set TMPDIR") from error


@contextmanager
def replacing(path: PathLike, when_whole: Callable[[], None] = lambda: None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, so that a kill or a full disk leaves the old one.

    `when_whole` is called at the last moment at which the old one is there, and may raise to leave it.
    """
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.part")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not an ordinary file: choose another name")
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        when_whole()
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): make room, or choose another place") from error
    finally:
        with suppress(OSError):
            draft.unlink()

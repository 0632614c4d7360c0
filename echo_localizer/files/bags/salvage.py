"""Reading what a killed recorder left. rosbags needs the index at a file's end; these read from the start."""

import io
import shutil
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

import lz4.frame

try:
    from compression import zstd
except ImportError:  # before Python 3.14; rosbags brings it
    from backports import zstd

Record = tuple[str, str, int, bytes]  # topic, type, time of recording, message

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_MAX_RECORD = 1 << 30


def decompress(data: bytes) -> bytes:
    """As much of a zstd frame as there is."""
    return bytes(zstd.ZstdDecompressor().decompress(data, _MAX_RECORD))


def decompress_file(source: Path, target: Path, tick: Callable[[], None]) -> None:
    """As much as can be had; whoever reads the target finds out if it is cut short."""
    with zstd.open(source, "rb") as packed, target.open("wb") as plain:
        try:
            while piece := packed.read1(1 << 16):
                plain.write(piece)
                tick()
        except (EOFError, zstd.ZstdError):
            return


def salvage(path: Path, scratch: Path) -> Iterator[Record]:
    """The messages in the order of writing. Raises where the damage begins."""
    with path.open("rb") as file:
        if file.read(len(_MCAP_MAGIC)) == _MCAP_MAGIC:
            yield from _mcap_messages(file)
        else:
            yield from _sqlite_messages(path, scratch)


def write_ahead_log(path: Path) -> Path | None:
    """Where sqlite keeps the newest messages of a bag that was never closed."""
    log = path.with_name(path.name + "-wal")
    return log if log.is_file() and log.stat().st_size else None


def _sqlite_messages(path: Path, scratch: Path) -> Iterator[Record]:
    address = path.resolve().as_uri() + "?immutable=1"
    if log := write_ahead_log(path):  # applying it writes to the database, so that is done to a copy
        copy = scratch / f"logged-{path.name}"
        if not copy.exists():
            shutil.copyfile(path, copy)
            shutil.copyfile(log, f"{copy}-wal")
        address = copy.resolve().as_uri()
    with closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # accepts a file that is shorter than its header says
        topics = {key: (name, kind) for key, name, kind in database.execute("SELECT id, name, type FROM topics")}
        whole = None  # a row is known to be whole once the next has been read
        for key, time_ns, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
            if whole:
                yield whole
            whole = (*topics[key], time_ns, data)
        if whole:
            yield whole


def _mcap_messages(file: BinaryIO) -> Iterator[Record]:
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    for code, body in _mcap_records(file):
        if code == _SCHEMA:
            schemas[struct.unpack_from("<H", body)[0]] = _string(body, 2)
        elif code == _CHANNEL:
            key, schema = struct.unpack_from("<HH", body)
            channels[key] = _string(body, 4), schemas.get(schema, "")
        elif code == _MESSAGE:
            key, _, time_ns = struct.unpack_from("<HIQ", body)
            yield (*channels[key], time_ns, body[22:])
        elif code == _FOOTER:
            return
    raise EOFError("the file ends early")


def _mcap_records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Whole records, with chunks unpacked, the last of them as far as it goes."""
    while len(head := file.read(9)) == 9:
        code, size = struct.unpack("<BQ", head)
        body = file.read(min(size, _MAX_RECORD))
        if code == _CHUNK:
            compression = _string(body, 28)
            records = body[40 + len(compression) :]
            if compression == "zstd":
                records = decompress(records)
            elif compression == "lz4":
                records = lz4.frame.LZ4FrameDecompressor().decompress(records)
            yield from _mcap_records(io.BytesIO(records))
        elif len(body) == size:
            yield code, body


def _string(body: bytes, offset: int) -> str:
    (size,) = struct.unpack_from("<I", body, offset)
    return body[offset + 4 : offset + 4 + size].decode()

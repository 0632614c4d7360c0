"""Text as people save it. Every text file is decoded here."""

import codecs
import csv
import re
from collections.abc import Iterator

from echo_localizer.errors import InputError
from echo_localizer.files.disk import PathLike, open_to_read, replacing
from echo_localizer.values import plain_number

_MAX_TABLE_MB = 100
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_COMMENT = re.compile(r"#|//|^\s*%")
_STARTS_AS_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")


def read_text(path: PathLike, max_megabytes: int) -> str:
    """The file's text, with plain line ends and spaces."""
    with open_to_read(path) as file:
        data = file.read(max_megabytes * 2**20 + 1)
    if len(data) > max_megabytes * 2**20:
        raise InputError(f"{path} is over the limit of {max_megabytes} MB: check that it is the right file")
    # Letters of a legacy code page stand in comments and headers, where losing them does no harm.
    text = data.decode(_encoding(data), errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is damaged or is not text: check that it is the right file, saved as UTF-8")
    text = re.sub("[\ufeff\u200b]", "", text)
    return re.sub("[\u00a0\u202f]", " ", re.sub("\r\n?", "\n", text))


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8", errors="replace"))


def read_table(path: PathLike, columns: int, layout: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and its numbers, as text that float and Decimal take. `layout` describes a row."""
    in_header = True
    for number, line in enumerate(read_text(path, _MAX_TABLE_MB).split("\n"), 1):
        line = _COMMENT.split(line)[0].strip()
        cells = _cells(line[:1000], columns)
        plain = [text for text in map(plain_number, cells) if text]
        if not cells or (in_header and not plain and not _STARTS_AS_NUMBER.match(cells[0])):
            continue
        in_header = False
        if not len(cells) == len(plain) == columns:
            raise InputError(f"{path}, line {number}: expected {layout}, but found {line[:60]!r}")
        yield number, plain


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    if data[:4].count(0) == 2:  # UTF-16 with no mark
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def _cells(line: str, columns: int) -> list[str]:
    """A comma separates cells only where nothing else does; otherwise it is a decimal comma."""
    line = line.strip(",;|\t ")
    cells = [cell.strip("\"'") for cell in re.split(r",?[;|\s]+", line)]
    if len(cells) < columns:
        cells = next(csv.reader([line]), [])
    return [cell for cell in cells if cell]

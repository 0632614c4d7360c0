"""Text as people save it. Every text file is decoded here."""

import codecs
import csv
import re
from collections.abc import Callable, Iterator

from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike, open_to_read, replacing
from echo_localizer.files.disk.progress import progress
from echo_localizer.values import plain_number

_MAX_TABLE_MB = 100
_MAX_LINE = 1000
_LONG_TABLE, _BLOCK = 2**21, 2**16  # letters
_PLAIN = r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:e[-+][0-9]{2})?"
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# What spreadsheets write for a number that they lack. These look like a blank line and a comment, but are rows.
_EMPTY_CELL = '""'
_UNDER_A_TITLE = re.compile(rf'^{_EMPTY_CELL}$(?=\n"?[^\W\d])', re.MULTILINE)  # a blank row, since a heading follows
_ERROR_CELL = r"#(N/A|NV|DIV/0!|NAME\?|[A-Z]+!)"
_COMMENT = re.compile(rf"(?!{_ERROR_CELL}[\"']?\s*([,;|\t]|$))#|//|^\s*%")
# What ends the header: a line that begins with a number or a missing one, or ends in a fraction.
_DATA = re.compile(r"^[-+\N{MINUS SIGN}]?([.,]?\d|(nan|inf|n/a)$)|[ ,]\d+[.,]\d+$|^#", re.IGNORECASE)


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


def read_table(
    path: PathLike, columns: int, layout: str, heading: str = "", prepare: Callable[[str], str] = str
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and its numbers, as text that float and Decimal take. `layout` describes a row.

    Of a table that is too wide, only the column whose name matches the pattern `heading` is read.
    `prepare` may rewrite the text first, line for line.
    """
    header: list[str] = []
    delimiter, in_header, is_wide = ",", True, False
    plain_row = re.compile(" ".join([_PLAIN] * columns))
    text = _UNDER_A_TITLE.sub("", prepare(read_text(path, _MAX_TABLE_MB)), count=1)
    for number, whole_line in enumerate(_lines(path, text), 1):
        if not in_header and not (heading and len(header) > 1) and plain_row.fullmatch(whole_line):
            yield number, whole_line.split(" ")  # as below, but many times as fast
            continue
        line = _COMMENT.split(whole_line[:_MAX_LINE], maxsplit=1)[0].strip(" ")
        cells = _cells(line, columns)
        if not cells and line != _EMPTY_CELL:
            continue
        if in_header and cells and not _DATA.search(" ".join(cells)):
            delimiter = next((mark for mark in "\t;|" if mark in line), ",")
            header = _split(line.rstrip(delimiter), delimiter)
            continue
        in_header = False
        if heading and len(header) > 1:
            row = _split(line, delimiter)
            if is_wide := is_wide or len(row) >= len(header):
                places = [place for place, name in enumerate(header) if re.search(heading, name.strip().lower())]
                if len(places) != columns:
                    raise InputError(f"{path}: the header names {len(header)} columns: keep only {layout}")
                cells = [row[place] for place in places if place < len(row)]
        plain = [text for text in map(plain_number, cells) if text]
        if not len(cells) == len(plain) == columns:
            raise InputError(f"{path}, line {number}: expected {layout}, but found {line[:60]!r}")
        yield number, plain


def _lines(path: PathLike, text: str) -> Iterator[str]:
    with progress(lambda: f"Reading {path}", len(text) / 2**20, "MB", len(text) > _LONG_TABLE) as advance:
        start = 0
        while (end := text.find("\n", start + _BLOCK)) >= 0:
            yield from text[start:end].split("\n")
            start = end + 1
            advance(start / 2**20)
        yield from text[start:].split("\n")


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
    return [cell for cell in (cells if len(cells) >= columns else _split(line, ",")) if cell]


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter), [])

"""Values as people type them. Each function raises InputError, with `name` saying where the value stands."""

import difflib
import math
import os
import re
import reprlib
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from echo_localizer.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_FLAGS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_SPELLING_LIKENESS = 0.75


def shown(value: Any) -> str:
    """A user's value, made short and harmless enough to quote in a one-line message."""
    short = reprlib.Repr()
    short.maxstring, short.maxlevel = 60, 2
    return "nothing" if value is None else " ".join(short.repr(value).splitlines())


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is likely a misspelling of."""
    return next(iter(difflib.get_close_matches(word.lower(), list(known), 1, _SPELLING_LIKENESS)), None)


def plain_number(text: str) -> str | None:
    """The number in `text` with a decimal point and an ASCII minus; None if it is no number."""
    plain = text.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    return plain if _NUMBER.fullmatch(plain) else None


def as_number(value: Any, name: str) -> float:
    number = plain_number(value) if isinstance(value, str) else value
    with suppress(OverflowError):
        if isinstance(number, str | Real) and not isinstance(number, bool) and math.isfinite(float(number)):
            return float(number)
    raise InputError(f"{name} has {shown(value)} where a finite number belongs: write digits alone, with no unit")


def as_integer(value: Any, name: str) -> int:
    number = as_number(value, name)
    if number % 1:
        raise InputError(f"{name} has {shown(value)} where a whole number belongs")
    return int(number)


def as_flag(value: Any, name: str) -> bool:
    if isinstance(value, str | int | np.bool_) and str(value).strip().lower() in _FLAGS:
        return _FLAGS[str(value).strip().lower()]
    raise InputError(f"{name} is {shown(value)}: it must be true or false")


def as_text(value: Any, name: str) -> str:
    if value is None:
        return ""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} is {shown(value)}: it must be text")
    return str(value).strip()


def as_list(value: Any, name: str) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, str | bytes | dict) or not isinstance(value, Iterable):
        raise InputError(f"{name} is {shown(value)}: it must be a list, in square brackets")
    return list(value)

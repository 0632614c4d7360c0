"""The values in a map's file, each with an error that says where it stands."""

from typing import Any

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.values import as_list, as_number, closest, shown


def optional_number_of(entry: dict[str, Any], key: str, name: str, within: tuple[float, float]) -> float | None:
    if entry.get(key) is None:
        return None
    if not within[0] <= (number := as_number(entry[key], name)) <= within[1]:
        raise InputError(f"{name} is {number:g}: it must be from {within[0]:g} to {within[1]:g}, or be left out")
    return number


def entries_of(document: dict[str, Any], key: str, limit: int) -> list[Any]:
    entries = as_list(document.get(key), key)
    if len(entries) > limit:
        raise InputError(f"it has {len(entries)} {key}, over the limit of {limit}")
    return entries


def covariance_of(value: Any, name: str, size: int = 3) -> Array:
    rows = as_list(value, name)
    if len(rows) == size:
        matrix = np.array([vector_of(row, name, size) for row in rows])
        slack = 1e-6 * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() <= slack and np.linalg.eigvalsh(matrix)[0] >= -slack:
            return matrix
    cure = "correct it, or leave it out" if size == 3 else "correct it, or leave its tie out"
    raise InputError(f"{name} must be a symmetric {size}x{size} matrix with no negative variance: {cure}")


def vector_of(value: Any, name: str, size: int = 3) -> Array:
    items = as_list(value, name)
    if len(items) != size:
        wanted = "[x, y, z]" if size == 3 else size
        raise InputError(f"{name} has {len(items)} numbers: write {wanted}, with decimal points")
    vector = np.array([as_number(item, name) for item in items])
    if np.abs(vector).max() > 1e8:
        raise InputError(f"{name} is too large: give metres")
    return vector


def check_keys(entry: Any, name: str, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    """Other keys, such as a wall's name, are the user's own, unless they look like a misspelling."""
    if not isinstance(entry, dict):
        raise InputError(f"{name} is {shown(entry)}, but needs {' and '.join(required)}")
    absent = [key for key in required + optional if key not in entry]
    for key in entry:
        if str(key).isdigit():  # what YAML makes of {offset: 4,5}
            raise InputError(f"{name} has the stray number {shown(key)}: write decimal points, not commas")
        if key not in required + optional and (meant := closest(str(key), absent)):
            raise InputError(f"{name} has the key {shown(key)}: did you mean {meant}?")
    for key in required:
        if key in absent:
            raise InputError(f"{name} lacks `{key}`: add it, or restore the file if it was cut short")

"""One parameter's value, as it was written, in the parameter's own type."""

from dataclasses import Field
from typing import Any

import numpy as np

from echo_localizer.config.limits import MOUNT_TERMS
from echo_localizer.errors import InputError
from echo_localizer.values import as_flag, as_integer, as_list, as_number, as_text, shown

_ROW_LENGTHS = {"mic_positions": 3, "array_pose": 3, "mic_mounts": MOUNT_TERMS}
_CONVERTERS: dict[Any, Any] = {bool: as_flag, int: as_integer, float: as_number, str: as_text}


def converted(parameter: Field, value: Any) -> Any:
    """Refuses a value that is out of its range."""
    name, unit = parameter.name, parameter.metadata["unit"]
    if parameter.type == tuple[float, ...]:
        value = tuple(as_number(item, name) for item in _flattened(as_list(value, name), name))
    elif parameter.type == tuple[int, ...]:
        value = tuple(as_integer(item, name) for item in as_list(value, name))
    elif parameter.type == tuple[str, ...]:
        value = tuple(as_text(item, name) for item in as_list(value, name))
    else:
        convert = _CONVERTERS[parameter.type]
        value = convert(value, name)

    if choices := parameter.metadata["choices"]:
        for choice in choices:
            if choice.lower() == value.lower():
                return choice
        raise InputError(f"{name} is {shown(value)}: it must be one of {', '.join(choices)}")
    if within := parameter.metadata["within"]:
        for item in value if isinstance(value, tuple) else (value,):
            if not within[0] <= item <= within[1]:
                raise InputError(f"{name} is {item:g}: it must be from {within[0]:g} to {within[1]:g} {unit}".rstrip())
    return value


def _flattened(items: list[Any], name: str) -> list[Any]:
    """One row for each microphone serves as well as a flat list."""
    if not any(isinstance(item, list | tuple | np.ndarray) for item in items):
        return items
    rows = [as_list(item, name) for item in items]
    if any(len(row) != _ROW_LENGTHS.get(name, 1) for row in rows):
        if name == "mic_positions":
            raise InputError(f"{name} has a row that is not x, y, z: write one flat list, three numbers a microphone")
        raise InputError(f"{name} has a row of the wrong length: write one flat list")
    return [number for row in rows for number in row]

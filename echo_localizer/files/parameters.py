"""The ROS 2 parameter file that serves the node and the command line alike."""

import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from echo_localizer.config import Config, config_from_mapping
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.text import write_text
from echo_localizer.files.disk.yaml_file import read_yaml, yaml_text
from echo_localizer.values import as_list, as_text, closest, shown

_NODE = "echo_localizer"
_SECTION = "ros__parameters"
_PATHS = ("signal_file", "map_file", "map_save_file")
_ARRAY_KEYS = ("mic_positions", "array")  # either marks a localizer's parameters
_MAX_NAMESPACE_DEPTH = 5


def read_parameters(path: PathLike) -> Config:
    """Relative paths in the file lie beside it."""
    document = read_yaml(path)
    try:
        values = _own_values(document)
        return config_from_mapping({**values, **_absolute_paths(values, Path(path).parent)})
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def write_parameters(path: PathLike, config: Config) -> None:
    """Every parameter, in a file that ROS and read_parameters take from any folder."""
    # ROS cannot tell the type of an empty list, and refuses it.
    values = {name: list(v) if isinstance(v, tuple) else v for name, v in asdict(config).items() if v != ()}
    values.update(_absolute_paths(values, Path()))
    write_text(path, yaml_text({"/**": {_SECTION: values}}, f"Parameters of {_NODE}, defaults included."))


def _absolute_paths(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    def absolute(value: Any, name: str) -> str:
        text = as_text(value, name)
        return text and str(folder.absolute() / os.path.expanduser(text))

    paths: dict[str, Any] = {name: absolute(values.get(name), name) for name in _PATHS}
    paths["signal_files"] = [
        absolute(each, "signal_files") for each in as_list(values.get("signal_files"), "signal_files")
    ]
    return {name: path for name, path in paths.items() if path}


def _own_values(document: Any) -> dict[str, Any]:
    """What stands under wildcards, overruled by what stands under the node's name."""
    if not isinstance(document, dict):
        raise InputError(
            f"no parameters found: write `/**:`, under it `{_SECTION}:`, and under that mic_positions or array"
        )
    sections = dict(_sections(document, ()))
    if not sections:
        return document
    shared = [name for name in sections if not name or name.endswith("*")]
    named = [name for name in sections if name.split("/")[-1] == _NODE]
    renamed = [name for name in sections if name not in shared and sections[name].keys() & _ARRAY_KEYS]
    own = named or renamed or ([] if shared or len(sections) > 1 else list(sections))
    if len([name for name in own if "*" not in name]) > 1:
        raise InputError(f"it has parameters for several localizers ({shown(own)}): keep one to a file")
    own.sort(key=lambda name: "*" not in name)
    return {key: value for name in shared + own for key, value in sections[name].items()}


def _sections(mapping: dict[Any, Any], names: tuple[str, ...]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each node's name, with its namespace, and its parameters."""
    for key, value in mapping.items():
        if key == _SECTION:
            if not isinstance(value, dict) or len(mapping) > 1:
                raise InputError(f"the parameters must be indented under {_SECTION}, each as `name: value`")
            yield "/".join(names), value
        elif closest(str(key), [_SECTION]):
            raise InputError(f"{shown(key)} should be {_SECTION}, with two underscores")
        elif isinstance(value, dict) and len(names) < _MAX_NAMESPACE_DEPTH:
            yield from _sections(value, (*names, str(key)))
        elif key in _ARRAY_KEYS and names:
            raise InputError(f"the line `{_SECTION}:` is missing between {shown(names[-1])} and its parameters")

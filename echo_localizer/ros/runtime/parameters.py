"""ROS parameters, declared in their own types whatever types they were given in."""

import os
import sys
from collections.abc import Collection, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from echo_localizer.config import Config, config_from_mapping
from echo_localizer.errors import InputError
from echo_localizer.files.disk.yaml_file import read_yaml
from echo_localizer.values import as_flag, as_integer, as_number, as_text, closest

_SETTABLE = ("map_file", "map_save_file")


def given_values(node: Node) -> dict[str, Any]:
    """What the user set, misspelt names included, with paths made absolute."""
    # rclpy's public way to these, declaring them automatically, fails on an empty list.
    values = {name: given.value for name, given in node._parameter_overrides.items() if given.value is not None}
    for name, given in values.items():
        if name.endswith("_file"):
            values[name] = _absolute(given, _folder_of(name, given))
        elif name.endswith("_files") and isinstance(given, list):
            values[name] = [_absolute(each, _folder_of(name, given)) for each in given]
    return values


def declare_config(node: Node) -> Config:
    values = given_values(node)
    if _parameter_files() and not closest("mic_positions", values) and not closest("array", values):
        raise InputError(
            f"mic_positions is missing: give x, y, z of each microphone, or array, in {_parameter_files()[0]}, "
            f"under /** or under {node.get_fully_qualified_name()}"
        )
    config = config_from_mapping(values)
    declare_fields(node, config)
    return config


def declare_fields(node: Node, config: Config, only: Collection[str] | None = None) -> None:
    for field in fields(config):
        if only is None or field.name in only:
            about = field.metadata
            meaning = about["meaning"] + (f" [{about['unit']}]" if about["unit"] else "")
            _declare(node, field.name, getattr(config, field.name), meaning, about["within"], choices=about["choices"])


def option(node: Node, name: str, default: Any, meaning: str, within: tuple[float, float] | None = None) -> Any:
    """Declares a number, a flag or a text that is no part of Config, and returns its value."""
    given = given_values(node).get(name, default)
    value: Any
    if isinstance(default, str):
        value = as_text(str(given), name)
    elif isinstance(default, bool):
        value = as_flag(given, name)
    else:
        value = (as_integer if isinstance(default, int) else as_number)(given, name)
    if within and not within[0] <= value <= within[1]:
        raise InputError(f"{name} is {value:g}: it must be from {within[0]:g} to {within[1]:g}")
    _declare(node, name, value, meaning, within)
    return value


def _declare(node: Node, name: str, value: Any, meaning: str, within: Any, choices: Any = None) -> None:
    is_list = isinstance(value, tuple)
    descriptor = ParameterDescriptor(
        description=meaning,
        additional_constraints="{:g} to {:g}".format(*within) if within else ", ".join(choices or ()),
        read_only=name not in _SETTABLE,
        dynamic_typing=is_list,  # an empty list has no type
    )
    node.declare_parameter(name, list(value) if is_list else value, descriptor, ignore_override=True)


def _parameter_files() -> list[Path]:
    return [Path(path) for flag, path in zip(sys.argv, sys.argv[1:], strict=False) if flag == "--params-file"]


def _absolute(path: Any, folder: Path) -> Any:
    return str(folder.absolute() / os.path.expanduser(path)) if isinstance(path, str) and path else path


def _folder_of(name: str, value: Any) -> Path:
    """The folder of the parameter file that gave this value; the working directory if none did."""
    if not any(argument.endswith(f"{name}:={value}") for argument in sys.argv):
        for path in reversed(_parameter_files()):
            if (name, value) in _entries(read_yaml(path)):
                return path.parent
    return Path()


def _entries(document: Any) -> Iterator[tuple[str, Any]]:
    for key, value in document.items() if isinstance(document, dict) else ():
        yield key, value
        yield from _entries(value)

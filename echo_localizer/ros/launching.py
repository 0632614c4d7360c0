"""What the launch files need to know of a parameter file and of a bag. It imports nothing of ROS."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import NamedTemporaryFile, mkdtemp
from typing import Any

import yaml

from echo_localizer.values import as_number

_SECTION = "ros__parameters"


def full_name(namespace: str, name: str) -> str:
    """Of a node or a topic."""
    return name if name.startswith("/") else "/".join(["", *filter(None, namespace.split("/")), name])


def stated(params_file: str, node: str) -> dict[str, Any]:
    """The parameters that the file gives the node of that full name, as text."""
    values: dict[str, Any] = {}
    for key, section in _sections(_document(Path(params_file))):
        parts = (part for part in key.split("/") if part)
        pattern = "".join({"**": "(/[^/]+)*", "*": "/[^/]+"}.get(part, f"/{re.escape(part)}") for part in parts)
        if re.fullmatch(pattern, node):
            values.update(section)
    return values


def overruling(params_file: str, overrides: Mapping[str, Any]) -> list[str]:
    """The files to give a node, so that `overrides` beat whatever `params_file` says.

    ROS merges files section by section, and then lets the section that came up last win, whichever file it is from.
    So the overrides are repeated under each of the file's sections.
    """
    if not overrides:
        return [params_file]
    keys = [key for key, _ in _sections(_document(Path(params_file)))]
    with NamedTemporaryFile("w", encoding="utf-8", prefix="launch_params_", suffix=".yaml", delete=False) as file:
        sections = {key: {_SECTION: dict(overrides)} for key in [*keys, "/**"]}
        # Quotes keep a name such as `y` or `1e3` text, which ROS would take for a flag or a number.
        yaml.dump(sections, file, _QuotingDumper, sort_keys=False, allow_unicode=True)
    return [params_file, file.name]


def bag_topics(bag: str) -> set[str]:
    """Empty where the bag has no metadata.yaml to tell."""
    try:
        listed = _document(Path(bag) / "metadata.yaml")["rosbag2_bagfile_information"]["topics_with_message_count"]
        return {full_name("", entry["topic_metadata"]["name"]) for entry in listed}
    except (KeyError, TypeError):
        return set()


def demo_scene(scene: str, trigger_uncertainty: str) -> str:
    """The living room's trigger is loose, so a launch that calls the trigger exact gets the office."""
    is_exact = trigger_uncertainty and as_number(trigger_uncertainty, "trigger_uncertainty") == 0
    return scene or ("office" if is_exact else "living_room")


def demo_parameters(scene: str, shipped: str) -> str:
    """The file that describes a scene's rig. A floor's is written for it, with its signals."""
    from echo_localizer.files.parameters import write_parameters  # only the demo needs the simulator
    from echo_localizer.sim.floors import FLOORS
    from echo_localizer.sim.parameters import config_with_files

    if scene not in FLOORS:
        return shipped
    path = Path(mkdtemp(prefix="launch_params_")) / "params.yaml"
    write_parameters(path, config_with_files(FLOORS[scene], path.parent))
    return str(path)


class _QuotingDumper(yaml.SafeDumper):
    def represent_data(self, data: Any) -> Any:
        if isinstance(data, str):
            return self.represent_scalar("tag:yaml.org,2002:str", data, '"')
        return super().represent_data(data)


def _document(path: Path) -> Any:
    try:
        return yaml.load(path.read_bytes(), yaml.BaseLoader)
    except (OSError, yaml.YAMLError):  # the node, or the player, will say what is wrong
        return None


def _sections(mapping: Any, names: tuple[str, ...] = ()) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in mapping.items() if isinstance(mapping, dict) else ():
        if key != _SECTION:
            yield from _sections(value, (*names, key))
        elif names and isinstance(value, dict):
            yield "/".join(names), value

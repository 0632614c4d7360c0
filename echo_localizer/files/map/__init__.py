"""Maps on disk; docs/map_format.md describes them."""

import logging
import os
from typing import Any

import numpy as np

from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.text import write_text
from echo_localizer.files.disk.yaml_file import read_yaml, yaml_text
from echo_localizer.files.map.floor import floor_document, floor_of
from echo_localizer.files.map.room import room_entry, room_of
from echo_localizer.floor_map import AnyMap, FloorMap
from echo_localizer.room_map import RoomMap
from echo_localizer.values import as_integer

FORMAT, FLOOR_FORMAT = 1, 2
HEADING = "A map of echo_localizer, in metres. A wall is the plane normal . x = offset."
_MIN_THICKNESS_M = 0.1


def read_map(path: PathLike) -> AnyMap:
    document = read_yaml(path)
    try:
        return _map_of(document)
    except InputError as error:
        raise InputError(f"{path} is refused as a map: {error}") from error


def starting_map(config: Config) -> AnyMap | None:
    """The map that the parameters call for, if any."""
    if not config.map_file:
        if not config.update_map:
            raise InputError("update_map is false, but there is no map to localize in: set map_file, or give run --map")
        return None
    room_map = read_map(config.map_file)
    if any(map(_is_flat, FloorMap.of(room_map).rooms.values())):
        logging.getLogger(__name__).warning(
            "the loudspeaker and the mirror points of %s lie in one plane, which gives no pose: "
            "it needs walls that face three ways, such as the floor and two that meet",
            config.map_file,
        )
    return room_map


def replaceable_map(path: PathLike) -> AnyMap | None:
    """The map that saving would replace. Refuses a damaged map, a newer one, or a file of another kind."""
    if not os.path.isfile(path) or not os.path.getsize(path):
        return None
    try:
        return read_map(path)
    except InputError as error:
        raise InputError(f"{error}; it will not be overwritten, so move it away or save elsewhere") from error


def write_map(path: PathLike, room_map: AnyMap) -> None:
    """The old file stays whole until the new one is. A MapSaver also keeps it."""
    text = map_text(path, room_map)
    replaceable_map(path)
    write_text(path, text)


def map_text(path: PathLike, room_map: AnyMap) -> str:
    """What `path` is to hold."""
    if isinstance(room_map, FloorMap):
        document = {"format": FLOOR_FORMAT, **floor_document(room_map)}
    else:
        document = {"format": FORMAT, **room_entry(room_map)}
    try:
        _map_of(document)
    except InputError as error:
        raise InputError(f"{path} is not written, as the map could not be loaded again: {error}") from error
    return yaml_text(document, HEADING)


def _is_flat(room_map: RoomMap) -> bool:
    speaker = room_map.speaker
    points = [speaker, *(source.position for source in room_map.sources), *(w.mirror(speaker) for w in room_map.walls)]
    centred = np.array(points) - np.mean(points, axis=0)
    return bool(np.ptp(centred @ np.linalg.svd(centred)[2][-1]) < _MIN_THICKNESS_M)


def _map_of(document: Any) -> AnyMap:
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"it lacks the line `format: {FORMAT}`, so it is damaged or is another kind of file")
    version = as_integer(document["format"], "format")
    if version not in (FORMAT, FLOOR_FORMAT):
        cure = "it is newer, so update echo_localizer" if version > FORMAT else "it is damaged"
        raise InputError(f"it has format {version}, and this version reads {FORMAT} and {FLOOR_FORMAT}: {cure}")
    return room_of(document) if version == FORMAT else floor_of(document)

"""Maps on disk; docs/map_format.md describes them."""

import logging
import os
from typing import Any

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.config import MAX_SOURCES, Config
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.text import write_text
from echo_localizer.files.disk.yaml_file import read_yaml, yaml_text
from echo_localizer.room_map import RoomMap, Source, Wall
from echo_localizer.values import as_integer, as_list, as_number, closest, shown

FORMAT = 1
HEADING = "A map of echo_localizer, in metres. A wall is the plane normal . x = offset."
_MAX_WALLS = 100
_MAX_DISTANCE_M = 300.0  # from the loudspeaker; no echo returns from farther
_MIN_WALL_DISTANCE_M = 0.001
_MIN_THICKNESS_M = 0.1


def read_map(path: PathLike) -> RoomMap:
    document = read_yaml(path)
    try:
        return _room_map(document)
    except InputError as error:
        raise InputError(f"{path} is refused as a map: {error}") from error


def starting_map(config: Config) -> RoomMap | None:
    """The map that the parameters call for, if any."""
    if not config.map_file:
        if not config.update_map:
            raise InputError("update_map is false, but there is no map to localize in: set map_file, or give run --map")
        return None
    room_map = read_map(config.map_file)
    if _is_flat(room_map):
        logging.getLogger(__name__).warning(
            "the loudspeaker and the mirror points of %s lie in one plane, which gives no pose: "
            "it needs walls that face three ways, such as the floor and two that meet",
            config.map_file,
        )
    return room_map


def replaceable_map(path: PathLike) -> RoomMap | None:
    """The map that saving would replace. Refuses a damaged map, a newer one, or a file of another kind."""
    if not os.path.isfile(path) or not os.path.getsize(path):
        return None
    try:
        return read_map(path)
    except InputError as error:
        raise InputError(f"{error}; it will not be overwritten, so move it away or save elsewhere") from error


def write_map(path: PathLike, room_map: RoomMap) -> None:
    """The old file stays whole until the new one is. A MapSaver also keeps it."""
    text = map_text(path, room_map)
    replaceable_map(path)
    write_text(path, text)


def map_text(path: PathLike, room_map: RoomMap) -> str:
    """What `path` is to hold."""
    document = {
        "format": FORMAT,
        "survey_error": float(room_map.survey_error),
        **({} if room_map.scale_error is None else {"scale_error": float(room_map.scale_error)}),
        "walls": [{"normal": wall.normal.tolist(), "offset": float(wall.offset)} for wall in room_map.walls],
        "sources": [_source_entry(source) for source in room_map.sources],
        # Last, because it is required: a file that was cut anywhere is then sure to be refused.
        "speaker": room_map.speaker.tolist(),
    }
    try:
        _room_map(document)
    except InputError as error:
        raise InputError(f"{path} is not written, as the map could not be loaded again: {error}") from error
    return yaml_text(document, HEADING)


def _is_flat(room_map: RoomMap) -> bool:
    speaker = room_map.speaker
    points = [speaker, *(source.position for source in room_map.sources), *(w.mirror(speaker) for w in room_map.walls)]
    centred = np.array(points) - np.mean(points, axis=0)
    return bool(np.ptp(centred @ np.linalg.svd(centred)[2][-1]) < _MIN_THICKNESS_M)


def _source_entry(source: Source) -> dict[str, Any]:
    entry = {"id": int(source.id), "position": source.position.tolist(), "reliability": float(source.reliability)}
    if source.order is not None:
        entry["order"] = int(source.order)
    if source.snr is not None:
        entry["snr"] = float(source.snr)
    if source.detour:
        entry["detour"] = float(source.detour)
    if source.covariance is not None:
        entry["covariance"] = source.covariance.tolist()
    return entry


def _room_map(document: Any) -> RoomMap:
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"it lacks the line `format: {FORMAT}`, so it is damaged or is another kind of file")
    version = as_integer(document["format"], "format")
    if version != FORMAT:
        cure = "it is newer, so update echo_localizer" if version > FORMAT else "it is damaged"
        raise InputError(f"it has format {version}, and this version reads format {FORMAT}: {cure}")
    _check_keys(document, "the map", ("format", "speaker"), ("sources", "walls", "survey_error", "scale_error"))
    speaker = _vector(document["speaker"], "speaker")
    walls = [_wall(entry, f"walls[{i}]", speaker) for i, entry in enumerate(_entries(document, "walls", _MAX_WALLS))]
    sources = [_source(entry, i, speaker) for i, entry in enumerate(_entries(document, "sources", MAX_SOURCES))]
    if not walls and not sources:
        raise InputError("it has neither walls nor sources: add them, or restore the file if it was cut short")
    if len({source.id for source in sources}) < len(sources):
        raise InputError("two sources have the same id: give each its own")
    survey_error = as_number(document.get("survey_error", RoomMap.survey_error), "survey_error")
    if not 0 <= survey_error <= 0.5:
        raise InputError(f"survey_error is {survey_error:g}: it must be from 0 to 0.5 m")
    scale_error = _optional_number(document, "scale_error", "scale_error", (0, 0.1))
    return RoomMap(speaker, tuple(sources), tuple(walls), survey_error, scale_error)


def _optional_number(entry: dict[str, Any], key: str, name: str, within: tuple[float, float]) -> float | None:
    if entry.get(key) is None:
        return None
    if not within[0] <= (number := as_number(entry[key], name)) <= within[1]:
        raise InputError(f"{name} is {number:g}: it must be from {within[0]:g} to {within[1]:g}, or be left out")
    return number


def _entries(document: dict[str, Any], key: str, limit: int) -> list[Any]:
    entries = as_list(document.get(key), key)
    if len(entries) > limit:
        raise InputError(f"it has {len(entries)} {key}, over the limit of {limit}")
    return entries


def _wall(entry: Any, name: str, speaker: Array) -> Wall:
    _check_keys(entry, name, ("normal", "offset"), ())
    normal, offset = _vector(entry["normal"], f"{name}.normal"), as_number(entry["offset"], f"{name}.offset")
    length = float(np.linalg.norm(normal))
    if length < 1e-9:
        raise InputError(f"{name}.normal is zero: give the direction at right angles to the wall")
    distance = float(offset - normal @ speaker) / length
    if abs(distance) < _MIN_WALL_DISTANCE_M:
        raise InputError(f"{name} passes through the loudspeaker, so it has no echo: correct it, or leave it out")
    _check_distance(abs(distance), name)
    scale = length if distance > 0 else -length
    return Wall(normal / scale + 0.0, offset / scale + 0.0)  # adding 0 turns -0 into 0


def _source(entry: Any, index: int, speaker: Array) -> Source:
    name = f"sources[{index}]"
    entry = {"position": entry} if isinstance(entry, list) else entry
    _check_keys(entry, name, ("position",), ("id", "order", "reliability", "covariance", "snr", "detour"))
    position = _vector(entry["position"], f"{name}.position")
    _check_distance(float(np.linalg.norm(position - speaker)), name)
    identifier = as_integer(entry.get("id", index), f"{name}.id")
    order = None if entry.get("order") is None else as_integer(entry["order"], f"{name}.order")
    reliability = as_number(entry.get("reliability", Source.reliability), f"{name}.reliability")
    if not (0 <= identifier < 2**31 and 0 <= (order or 0) <= 100 and 0 <= reliability <= 1):
        raise InputError(f"{name} needs an id and an order of 0 or more, and a reliability from 0 to 1")
    covariance = None if entry.get("covariance") is None else _covariance(entry["covariance"], f"{name}.covariance")
    snr = _optional_number(entry, "snr", f"{name}.snr", (1, 1e12))
    detour = _optional_number(entry, "detour", f"{name}.detour", (-_MAX_DISTANCE_M, _MAX_DISTANCE_M)) or 0.0
    return Source(identifier, position, covariance, order, reliability, snr, detour)


def _covariance(value: Any, name: str) -> Array:
    rows = as_list(value, name)
    if len(rows) == 3:
        matrix = np.array([_vector(row, name) for row in rows])
        slack = 1e-6 * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() <= slack and np.linalg.eigvalsh(matrix)[0] >= -slack:
            return matrix
    raise InputError(f"{name} must be a symmetric 3x3 matrix with no negative variance: correct it, or leave it out")


def _vector(value: Any, name: str) -> Array:
    items = as_list(value, name)
    if len(items) != 3:
        raise InputError(f"{name} has {len(items)} numbers: write [x, y, z], with decimal points")
    vector = np.array([as_number(item, name) for item in items])
    if np.abs(vector).max() > 1e8:
        raise InputError(f"{name} is too large: give metres")
    return vector


def _check_distance(distance: float, name: str) -> None:
    if distance > _MAX_DISTANCE_M:
        raise InputError(f"{name} is {distance:.4g} m from the loudspeaker: give metres, not millimetres")


def _check_keys(entry: Any, name: str, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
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

"""One loudspeaker's map: all of format 1, and an entry of format 2."""

from typing import Any

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config.limits import MAX_SOURCES
from echo_localizer.errors import InputError
from echo_localizer.files.map.fields import check_keys, covariance_of, entries_of, optional_number_of, vector_of
from echo_localizer.room_map import ArrayPlane, RoomMap, Source, Wall
from echo_localizer.values import as_integer, as_number

_MAX_WALLS = 100
_MAX_DISTANCE_M = 300.0  # from the loudspeaker; no echo returns from farther
_MIN_WALL_DISTANCE_M = 0.001


def room_entry(room_map: RoomMap) -> dict[str, Any]:
    plane = room_map.array_plane
    return {
        "survey_error": float(room_map.survey_error),
        **({} if room_map.scale_error is None else {"scale_error": float(room_map.scale_error)}),
        **({"array_plane": _plane_entry(plane) | {"mounted_at": float(plane.mounted_at)}} if plane else {}),
        "walls": [_plane_entry(wall) for wall in room_map.walls],
        "sources": [_source_entry(source) for source in room_map.sources],
        # Last, because it is required: a file that was cut anywhere is then sure to be refused.
        "speaker": room_map.speaker.tolist(),
    }


def room_of(document: Any) -> RoomMap:
    check_keys(document, "the map", ("speaker",), ("sources", "walls", "survey_error", "scale_error", "array_plane"))
    speaker = vector_of(document["speaker"], "speaker")
    walls = [_wall(entry, f"walls[{i}]", speaker) for i, entry in enumerate(entries_of(document, "walls", _MAX_WALLS))]
    sources = [_source(entry, i, speaker) for i, entry in enumerate(entries_of(document, "sources", MAX_SOURCES))]
    if not walls and not sources:
        raise InputError("it has neither walls nor sources: add them, or restore the file if it was cut short")
    if len({source.id for source in sources}) < len(sources):
        raise InputError("two sources have the same id: give each its own")
    survey_error = as_number(document.get("survey_error", RoomMap.survey_error), "survey_error")
    if not 0 <= survey_error <= 0.5:
        raise InputError(f"survey_error is {survey_error:g}: it must be from 0 to 0.5 m")
    scale_error = optional_number_of(document, "scale_error", "scale_error", (0, 0.1))
    plane = None if document.get("array_plane") is None else _array_plane(document["array_plane"])
    return RoomMap(speaker, tuple(sources), tuple(walls), survey_error, scale_error, plane)


def _plane_entry(plane: Wall | ArrayPlane) -> dict[str, Any]:
    return {"normal": plane.normal.tolist(), "offset": float(plane.offset)}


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


def _plane(entry: Any, name: str) -> tuple[Array, float]:
    """Its unit normal and its offset."""
    normal, offset = vector_of(entry["normal"], f"{name}.normal"), as_number(entry["offset"], f"{name}.offset")
    length = float(np.linalg.norm(normal))
    if length < 1e-9:
        raise InputError(f"{name}.normal is zero: give the direction at right angles to the plane")
    return normal / length, offset / length


def _array_plane(entry: Any) -> ArrayPlane:
    check_keys(entry, "array_plane", ("normal", "offset", "mounted_at"), ())
    return ArrayPlane(*_plane(entry, "array_plane"), as_number(entry["mounted_at"], "array_plane.mounted_at"))


def _wall(entry: Any, name: str, speaker: Array) -> Wall:
    check_keys(entry, name, ("normal", "offset"), ())
    normal, offset = _plane(entry, name)
    distance = float(offset - normal @ speaker)
    if abs(distance) < _MIN_WALL_DISTANCE_M:
        raise InputError(f"{name} passes through the loudspeaker, so it has no echo: correct it, or leave it out")
    _check_distance(abs(distance), name)
    sign = 1 if distance > 0 else -1
    return Wall(sign * normal + 0.0, sign * offset + 0.0)  # adding 0 turns -0 into 0


def _source(entry: Any, index: int, speaker: Array) -> Source:
    name = f"sources[{index}]"
    entry = {"position": entry} if isinstance(entry, list) else entry
    check_keys(entry, name, ("position",), ("id", "order", "reliability", "covariance", "snr", "detour"))
    position = vector_of(entry["position"], f"{name}.position")
    _check_distance(float(np.linalg.norm(position - speaker)), name)
    identifier = as_integer(entry.get("id", index), f"{name}.id")
    order = None if entry.get("order") is None else as_integer(entry["order"], f"{name}.order")
    reliability = as_number(entry.get("reliability", Source.reliability), f"{name}.reliability")
    if not (0 <= identifier < 2**31 and 0 <= (order or 0) <= 100 and 0 <= reliability <= 1):
        raise InputError(f"{name} needs an id and an order of 0 or more, and a reliability from 0 to 1")
    covariance = None if entry.get("covariance") is None else covariance_of(entry["covariance"], f"{name}.covariance")
    snr = optional_number_of(entry, "snr", f"{name}.snr", (1, 1e12))
    detour = optional_number_of(entry, "detour", f"{name}.detour", (-_MAX_DISTANCE_M, _MAX_DISTANCE_M)) or 0.0
    return Source(identifier, position, covariance, order, reliability, snr, detour)


def _check_distance(distance: float, name: str) -> None:
    if distance > _MAX_DISTANCE_M:
        raise InputError(f"{name} is {distance:.4g} m from the loudspeaker: give metres, not millimetres")

"""Format 2: the maps of several loudspeakers, and their ties."""

from typing import Any

import numpy as np

from echo_localizer.config.limits import MAX_LOUDSPEAKERS
from echo_localizer.errors import InputError
from echo_localizer.files.map.fields import check_keys, covariance_of, entries_of, vector_of
from echo_localizer.files.map.room import room_entry, room_of
from echo_localizer.floor.frames import Frames
from echo_localizer.floor.trail import MOST_PLACES
from echo_localizer.floor_map import FLOOR, FloorMap, Part, Tie, anchor
from echo_localizer.geometry.pose import Pose
from echo_localizer.values import as_flag, as_integer, as_list, as_text

_FLOOR = "floor"
_MOST_TIES = 2000


def floor_document(floor: FloorMap) -> dict[str, Any]:
    return {
        "loudspeakers": [part and _part_entry(part) for part in floor.parts],
        "ties": [_tie_entry(tie) for tie in floor.ties],
        # Last, so that a file that was cut anywhere is refused.
        "count": len(floor.parts),
    }


def floor_of(document: dict[str, Any]) -> FloorMap:
    if "loudspeakers" not in document:
        raise InputError("it lists no `loudspeakers`, as format 2 does: it is damaged, or a newer version wrote it")
    check_keys(document, "the map", ("loudspeakers", "count"), ("ties",))
    entries, count = entries_of(document, "loudspeakers", MAX_LOUDSPEAKERS), as_integer(document["count"], "count")
    if count != len(entries):
        raise InputError(f"count is {count}, but it lists {len(entries)} loudspeakers: write null for one with no map")
    if not any(entries):
        raise InputError("none of its loudspeakers has a map: add one, or restore the file")
    ties = [_tie(entry, f"ties[{i}]", count) for i, entry in enumerate(entries_of(document, "ties", _MOST_TIES))]
    frames, is_surveyed = Frames(ties, [np.zeros((0, 3))] * count), "ties" not in document
    parts = [
        entry and _part(entry, number, is_surveyed or frames.holds(number)) for number, entry in enumerate(entries)
    ]
    if is_surveyed:
        ties = [anchor(number, part.room.speaker) for number, part in enumerate(parts) if part]
    return FloorMap(tuple(part or None for part in parts), tuple(ties))


def _part_entry(part: Part) -> dict[str, Any]:
    entry = {"signal": part.signal, "in_floor_frame": part.is_placed, **room_entry(part.room)}
    return {**entry, "places": part.places.round(4).tolist()}


def _part(entry: Any, number: int, is_placed: bool) -> Part:
    try:
        room = room_of(entry)
        places = [vector_of(place, "places") for place in entries_of(entry, "places", MOST_PLACES)]
        return Part(room, np.reshape(places, (-1, 3)), is_placed, as_text(entry.get("signal"), "signal"))
    except InputError as error:
        raise InputError(f"in loudspeakers[{number}], {error}") from error


def _tie_entry(tie: Tie) -> dict[str, Any]:
    return {
        "between": [_FLOOR if end == FLOOR else int(end) for end in tie.between],
        "poses": [[*pose.position.tolist(), *pose.quaternion.tolist()] for pose in tie.poses],
        "covariance": tie.covariance.tolist(),
        "witnessed": tie.is_witnessed,
    }


def _tie(entry: Any, name: str, count: int) -> Tie:
    check_keys(entry, name, ("between", "poses", "covariance"), ("witnessed",))
    ends = [_end(end, f"{name}.between") for end in as_list(entry["between"], f"{name}.between")]
    if len(ends) != 2 or not FLOOR <= ends[0] < ends[1] < count:
        raise InputError(f"{name}.between must be two loudspeakers under {count}, or floor and one; the lower first")
    rows = [vector_of(row, f"{name}.poses", 7) for row in as_list(entry["poses"], f"{name}.poses")]
    if len(rows) != 2 or any(abs(np.linalg.norm(row[3:]) - 1) > 0.01 for row in rows):
        raise InputError(f"{name}.poses must be two of [x, y, z, qx, qy, qz, qw], with quaternions of length 1")
    here, there = (Pose.from_quaternion(row[:3], row[3:]) for row in rows)
    covariance = covariance_of(entry["covariance"], f"{name}.covariance", 6)
    return Tie(
        (ends[0], ends[1]), (here, there), covariance, as_flag(entry.get("witnessed", True), f"{name}.witnessed")
    )


def _end(value: Any, name: str) -> int:
    return FLOOR if value == _FLOOR else as_integer(value, name)

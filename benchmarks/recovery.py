"""The time that a robot which was carried off takes to find itself in a large map."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.figures import Figure, ms
from benchmarks.options import Options
from benchmarks.runs import TRIGGERS, follow, learnt_map, office_images
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.room_map import RoomMap, Source

_SOURCES = 200
_BETWEEN = 4  # bursts from one kidnap to the next
_ALLOWED = 3  # bursts in which it must find itself
_SAME_M, _ADDED_ERROR_M = 0.3, 0.01


def measure(options: Options) -> Iterator[Figure]:
    room_map = _padded(learnt_map(20 if options.quick else 100))
    kidnaps = range(_BETWEEN, _BETWEEN * (2 if options.quick else 31), _BETWEEN)
    for trigger, office in TRIGGERS.items():
        scene = replace(office, bursts=kidnaps[-1] + _BETWEEN, kidnaps=kidnaps)
        run = follow(scene, room_map=room_map, max_sources=2 * _SOURCES)  # so that new sources push none out
        seconds, found = [], 0
        for kidnap in kidnaps:
            fixed = run.fixed[kidnap : kidnap + _ALLOWED]
            seconds.append(run.seconds[kidnap : kidnap + (fixed.argmax() + 1 if fixed.any() else _ALLOWED)].sum())
            found += fixed.any()
        wrong, left = run.score().wrong, len((run.room_map or room_map).sources)
        yield Figure(
            f"finding itself again in a map of {_SOURCES} sources, {trigger}",
            f"median {ms(np.median(seconds))}, slowest {ms(max(seconds))} "
            f"(found {found} of {len(kidnaps)} times, {wrong} wrong; {left} sources at the end)",
            "100 ms",
            np.median(seconds) <= 0.1 and found == len(kidnaps) and not wrong,
        )


def _padded(room_map: RoomMap) -> RoomMap:
    """Further true images fill it up. They repeat the room's lattice, so they offer more near matches than ghosts."""
    positions, orders = office_images(6)
    known = np.array([source.position for source in room_map.sources])
    rows = np.flatnonzero(squared_distances(positions, known).min(1) > _SAME_M**2)[: _SOURCES - len(known)]
    added = [
        Source(number, positions[row], _ADDED_ERROR_M**2 * np.eye(3), int(orders[row]))
        for number, row in enumerate(rows, 1 + max(source.id for source in room_map.sources))
    ]
    return replace(room_map, sources=(*room_map.sources, *added))

"""Do the loudspeaker spots that `echo-localizer place` rates well give more fixes? Simulated, with kidnaps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks import machine
from benchmarks.figures import Figure, Table
from benchmarks.options import Options
from benchmarks.runs import OFFICE, in_words, pooled, score_of
from echo_localizer.geometry.placement import propose, rate, resolution
from echo_localizer.geometry.room import Room
from echo_localizer.sim.scene import Point
from echo_localizer.sim.scoring import Score

_KIDNAPS = (30, 40, 50, 60)
_SYMMETRIC_SPOTS = {
    (4.0, 4.0, 4.0): {
        "centre": (2.0, 2.0, 2.0),
        "upright axis": (2.0, 2.0, 1.3),
        "space diagonal": (1.3, 1.3, 1.3),
        "diagonal plane": (0.9, 0.9, 1.5),
    },
    (6.1, 4.5, 2.7): {
        "centre": (3.05, 2.25, 1.35),
        "upright axis": (3.05, 2.25, 1.8),
        "long axis": (0.8, 2.25, 1.35),
        "middle plane": (3.05, 3.8, 1.7),
    },
}


def measure(options: Options) -> Iterator[Figure]:
    seeds, bursts = 1 if options.quick else 2, options.length(70, quick=4)
    spots = list(_spots())
    spots = [spots[0], spots[-1]] if options.quick else spots
    scenes = [
        replace(OFFICE, seed=seed + 1, bursts=bursts, room=room, speaker=spot, kidnaps=_KIDNAPS)
        for room, _, spot in spots
        for seed in range(seeds)
    ]
    scores = iter(machine.in_parallel(score_of, scenes, options.jobs))
    rated: dict[str, list[Score]] = {"good": [], "ambiguous": []}
    rows = []
    for room, name, spot in spots:
        score, margin = pooled([next(scores) for _ in range(seeds)]), rate(room, np.array(spot)).margin
        band = OFFICE.sweep[1] - OFFICE.sweep[0]
        finest = resolution(np.array(OFFICE.microphones), band, OFFICE.speed_of_sound, room)
        rating = "good" if margin > finest else "ambiguous"
        rated[rating].append(score)
        size, at = " x ".join(f"{x:g}" for x in room.bounds[1]), " ".join(f"{x:g}" for x in spot)
        rows.append((size, name, at, f"{margin:.2f} m", rating, f"{score.fix_share:.0%}", str(score.wrong)))
    heading = "room (m)", "spot", "at", "from any symmetry", "rated", "fixes", "wrong poses"
    (options.out / "placement.md").write_text(str(Table(heading, rows)))

    good, bad = pooled(rated["good"]), pooled(rated["ambiguous"])
    yield Figure(
        "loudspeaker spots that `place` rates good, against those it rates ambiguous",
        f"{in_words(good)}, against {in_words(bad)}",
        "more fixes; no wrong pose at either",
        good.fix_share > bad.fix_share and not good.wrong + bad.wrong,
    )


def _spots() -> Iterator[tuple[Room, str, Point]]:
    for size, symmetric in _SYMMETRIC_SPOTS.items():
        room = Room.box(*size)
        proposed = {f"proposal {number}": tuple(each.speaker) for number, each in enumerate(propose(room), 1)}
        yield from ((room, name, spot) for name, spot in {**proposed, **symmetric}.items())

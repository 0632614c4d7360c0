"""Ten times the bursts: do time and memory stay as they were?"""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.figures import Figure, ms, percent
from benchmarks.options import Options
from benchmarks.runs import LIVING_ROOM
from benchmarks.timing import timed
from echo_localizer.sim.render import Simulation

_FLAT_MB = 5.0


def measure(options: Options) -> Iterator[Figure]:
    scene = replace(LIVING_ROOM, bursts=options.length(2000, quick=5))
    tenth, opening, megabytes = max(scene.bursts // 10, 1), [], []
    with timed(scene) as long, timed(scene) as short:
        for index, (burst, _) in enumerate(Simulation(scene).bursts()):
            long.hear(burst)
            megabytes.append(long.megabytes())
            if index < tenth:
                opening.append(burst)
            if index >= scene.bursts - tenth:  # the first tenth is timed beside the last, under the same load
                short.hear(opening.pop(0))

    name, early, late = f"{scene.bursts:,} bursts against {tenth:,}", short.whole.mean(), long.whole[-tenth:].mean()
    yield Figure(
        f"{name}: time a burst",
        f"{late / early:.2f} times: {ms(late)} in the last tenth, {ms(early)} in the first "
        f"({percent(long.fixed.mean())} of all bursts gave a pose)",
        "at most 1.2 times",
        bool(late <= 1.2 * early),
    )
    early, late = max(megabytes[:tenth]), max(megabytes)
    yield Figure(
        f"{name}: memory",
        f"at most {late:.1f} MB in all, {early:.1f} MB in the first tenth",
        f"flat (within {_FLAT_MB:g} MB)",
        late <= early + _FLAT_MB,
    )

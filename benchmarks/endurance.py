"""Ten times the bursts: do time and memory stay as they were?"""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.figures import Figure, ms, percent
from benchmarks.options import Options
from benchmarks.runs import LIVING_ROOM
from benchmarks.timing import timed
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

_FLAT_MB = 5.0


def measure(options: Options) -> Iterator[Figure]:
    return endure(replace(LIVING_ROOM, bursts=options.length(2000, quick=5)))


def endure(scene: Scene, title: str = "") -> Iterator[Figure]:
    """On a floor, the tenths go by the first loudspeaker's bursts."""
    simulation, tenth = Simulation(scene), max(scene.bursts // 10, 1)
    opening, megabytes, closing = [], [], 0
    with timed(scene) as long, timed(scene) as short:
        for burst, emission in simulation.bursts():
            odometry = simulation.odometry_at(emission.time) if scene.odometry else None
            long.hear(burst, odometry)
            megabytes.append(long.megabytes())
            if emission.time < simulation.emission_time(tenth):
                opening.append((burst, odometry))
            elif emission.time >= simulation.emission_time(scene.bursts - tenth) and closing < len(opening):
                short.hear(*opening[closing])  # the first tenth is timed beside the last, under the same load
                closing += 1

    name = f"{title}{scene.bursts:,} bursts against {tenth:,}"
    early, late = short.whole.mean(), long.whole[-closing:].mean()
    yield Figure(
        f"{name}: time a burst",
        f"{late / early:.2f} times: {ms(late)} in the last tenth, {ms(early)} in the first "
        f"({percent(long.fixed.mean())} of all bursts gave a pose)",
        "at most 1.2 times",
        bool(late <= 1.2 * early),
    )
    early, late = max(megabytes[: len(opening)]), max(megabytes)
    yield Figure(
        f"{name}: memory",
        f"at most {late:.1f} MB in all, {early:.1f} MB in the first tenth",
        f"flat (within {_FLAT_MB:g} MB)",
        late <= early + _FLAT_MB,
    )

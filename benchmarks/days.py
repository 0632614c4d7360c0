"""One eventful day, with the invariants checked at every burst. The tests and the part `soak` share it."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler

import numpy as np

from benchmarks.invariants import Breach, MapWatch, recoveries, review_result
from benchmarks.runs import Run, count_inside, warm_up
from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix
from echo_localizer.sim.events import Away, Event, Lifted, SpeakerOff, of_kind
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import Score, score


@dataclass(frozen=True)
class Day:
    scene: Scene
    score: Score  # of all its fixes, in one frame
    is_right: Array  # for each emission, whether it gave a right pose
    inside: int  # true positions in their fix's 95 % ellipsoid
    recoveries: dict[Event, bool]
    breaches: list[Breach]

    @property
    def fix_share(self) -> float:
        """After the warm-up, of the bursts that were played while the robot stood on the room's floor."""
        counts = np.arange(self.scene.bursts) >= warm_up(self.scene.bursts)
        for spell in of_kind(self.scene.events, SpeakerOff, Away, Lifted):
            counts[spell.burst : spell.end] = False
        return float(self.is_right[counts].sum() / max(counts.sum(), 1))

    def faults(self) -> list[str]:
        """A line for each broken invariant, with its first breach."""
        by_invariant = defaultdict(list)
        for breach in self.breaches:
            by_invariant[breach.invariant].append(breach)
        return [
            f"{invariant}, in {len({each.burst for each in found})} bursts from {found[0].burst} on: {found[0].detail}"
            for invariant, found in by_invariant.items()
        ]

    def __str__(self) -> str:
        scene = self.scene
        set_up = ", ".join(f"{name}: {getattr(scene, name)}" for name in ("triggers", "odometry", "two_d_mode"))
        verdicts = {True: "", False: ", and no pose in time", None: ", not counted"}
        events = [f"{event}{verdicts[self.recoveries.get(event)]}" for event in scene.events]
        return "\n  ".join([f"{self.fix_share:.0%} fixes ({set_up})", *self.faults(), *events])


def live_through(scene: Scene, localizer: Localizer | None = None, alignment: Pose | None = None) -> Day:
    """By default with a new localizer. Give `alignment` where its map's frame is known."""
    simulation, localizer = Simulation(scene), localizer or Localizer(scene.config(), scene.signal())
    watch, results, emissions, breaches = MapWatch(), [], [], []
    watch.review(0, localizer.room_map())
    with _logged_errors() as logged:  # the map's upkeep has no other way to tell of one
        for burst, emission in simulation.bursts():
            result = localizer.process(burst, simulation.odometry_at(emission.time) if scene.odometry else None)
            breaches += review_result(emission.index, result) + watch.review(emission.index, localizer.room_map())
            breaches += [Breach(emission.index, "internal error", record.getMessage()) for record in logged.buffer]
            logged.flush()
            results.append(result)
            emissions.append(emission)

    truth = [each.pose.flattened() if scene.two_d_mode else each.pose for each in emissions]
    judged = score(zip(results, truth, strict=True), alignment=alignment)
    fixed = [each.index for each, result in zip(emissions, results, strict=True) if isinstance(result, Fix)]
    is_right = np.zeros(scene.bursts, bool)
    for index, is_wrong, distance, angle in zip(fixed, judged.is_wrong, judged.distances, judged.angles, strict=True):
        is_right[index] |= not is_wrong
        if is_wrong:
            breaches.append(Breach(index, "wrong pose", f"{1e3 * distance:.0f} mm and {np.degrees(angle):.1f}° off"))
    places = np.array([emission.pose.position for emission in simulation.emissions()])
    inside = count_inside(Run(results, truth, None), judged.alignment)
    return Day(scene, judged, is_right, inside, recoveries(scene.events, places, is_right), breaches)


@contextmanager
def _logged_errors() -> Iterator[BufferingHandler]:
    handler, logger = BufferingHandler(capacity=10**6), logging.getLogger("echo_localizer")
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield handler
    finally:
        logger.removeHandler(handler)

"""The scenes and the runs that several parts share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from benchmarks.figures import mm, percent
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Burst, Fix, Miss
from echo_localizer.room_map import RoomMap
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.render import Emission, Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import Score, score

OFFICE, LIVING_ROOM = SCENES["office"], SCENES["living_room"]
_WARM_UP = 25  # bursts in which no fix is expected: the emission time takes about a metre of driving


@dataclass(frozen=True)
class Run:
    """One entry for each burst."""

    results: list[Fix | Miss]
    truth: list[Pose]
    room_map: RoomMap | None

    def score(self) -> Score:
        return score(zip(self.results, self.truth, strict=True), warm_up(len(self.results)))


def warm_up(bursts: int) -> int:
    """A short run still has its second half counted."""
    return min(_WARM_UP, bursts // 2)


def follow(scene: Scene, bursts: Iterable[tuple[Burst, Emission]] | None = None) -> Run:
    """A new localizer hears the scene, or `bursts` in its place."""
    localizer, results, truth = Localizer(scene.config(), scene.signal()), [], []
    for burst, emission in Simulation(scene).bursts() if bursts is None else bursts:
        results.append(localizer.process(burst))
        truth.append(emission.pose)
    return Run(results, truth, localizer.room_map())


def score_of(scene: Scene) -> Score:
    return follow(scene).score()


def pooled(scores: Sequence[Score]) -> Score:
    """Of runs of one length. Each was aligned by itself."""
    distances, angles = np.concatenate([[each.distances, each.angles] for each in scores], axis=1)
    return Score(Pose.identity(), distances, angles, float(np.mean([each.fix_share for each in scores])))


def count_inside(run: Run, alignment: Pose) -> int:
    inside, limit = 0, chi2.ppf(0.95, 3)
    for result, truth in zip(run.results, run.truth, strict=True):
        if isinstance(result, Fix):
            error = alignment.inverse().apply(truth.position) - result.pose.position
            inside += int(error @ np.linalg.solve(result.covariance[:3, :3], error) <= limit)
    return inside


def in_words(outcome: Score) -> str:
    return f"{percent(outcome.fix_share)} fixes, {outcome.wrong} wrong, median error {mm(outcome.median)}"

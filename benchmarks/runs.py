"""The scenes and the runs that several parts share."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.figures import mm, percent
from echo_localizer.arrays import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Burst, Fix, Miss
from echo_localizer.room_map import RoomMap
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.render import Emission, Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import Score, score

OFFICE = SCENES["office"]
TRIGGERS = {"exact trigger": OFFICE, "uncertain trigger": SCENES["late_trigger"]}
WARM_UP = 5  # bursts in which a first map is made, and no fix is expected


@dataclass(frozen=True)
class Run:
    """One entry for each burst."""

    results: list[Fix | Miss]
    truth: list[Pose]
    seconds: Array  # of the processor, in Localizer.process
    room_map: RoomMap | None

    @property
    def fixed(self) -> Array:
        return np.array([isinstance(result, Fix) for result in self.results], bool)

    def score(self, warm_up: int = WARM_UP, alignment: Pose | None = None) -> Score:
        return score(zip(self.results, self.truth, strict=True), warm_up, alignment)


def follow(
    scene: Scene,
    bursts: Iterable[tuple[Burst, Emission]] | None = None,
    room_map: RoomMap | None = None,
    **parameters: Any,
) -> Run:
    """A new localizer hears the scene, or `bursts` in its place."""
    localizer = Localizer(scene.config(**parameters), scene.signal(), room_map)
    results, truth, seconds = [], [], []
    for burst, emission in Simulation(scene).bursts() if bursts is None else bursts:
        result, spent = timed(localizer, burst)
        results.append(result)
        truth.append(emission.pose)
        seconds.append(spent)
    return Run(results, truth, np.array(seconds), localizer.room_map())


def timed(localizer: Localizer, burst: Burst) -> tuple[Fix | Miss, float]:
    began = time.process_time()
    result = localizer.process(burst)
    return result, time.process_time() - began


def score_of(scene: Scene) -> Score:
    return follow(scene).score()


def pooled(scores: Sequence[Score]) -> Score:
    """Of runs of one length. Each was aligned by itself."""
    distances, angles = np.concatenate([[each.distances, each.angles] for each in scores], axis=1)
    return Score(Pose.identity(), distances, angles, float(np.mean([each.fix_share for each in scores])))


def in_words(outcome: Score) -> str:
    return f"{percent(outcome.fix_share)} fixes, {outcome.wrong} wrong, median error {mm(outcome.median)}"


def learnt_map(bursts: int) -> RoomMap:
    """The localizer's own map of the office after one drive, moved into the room's frame."""
    run = follow(replace(OFFICE, bursts=bursts))
    if run.room_map is None:
        raise RuntimeError("the localizer made no map of the office")
    frame = run.score().alignment
    sources = [
        replace(
            each, position=frame.apply(each.position), covariance=frame.rotation @ each.covariance @ frame.rotation.T
        )
        for each in run.room_map.sources
    ]
    return RoomMap(frame.apply(run.room_map.speaker), tuple(sources))


def office_images(highest_order: int) -> tuple[Array, Array]:
    """The true loudspeaker and its images, with the order of each, lowest first."""
    size, speaker = OFFICE.room.bounds[1], np.array(OFFICE.speaker)
    cells = np.indices((2 * highest_order + 1,) * 3).reshape(3, -1).T - highest_order
    orders = np.abs(cells).sum(1)
    rows = np.argsort(orders, kind="stable")[: (orders <= highest_order).sum()]
    return (cells * size + np.where(cells % 2, size - speaker, speaker))[rows], orders[rows]

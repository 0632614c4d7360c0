"""Runs of the localizer through simulated rooms."""

from dataclasses import dataclass, replace

from benchmarks.outcomes import count_walls
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Miss
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scoring import score


def scene(name="office", bursts=30, **changes):
    return replace(SCENES[name], bursts=bursts, **changes)


@dataclass
class Drive:
    simulation: Simulation
    localizer: Localizer
    results: list
    emissions: list

    @property
    def fixes(self):
        return [result for result in self.results if isinstance(result, Fix)]

    def reasons(self, start=0, stop=None):
        return [result.reason for result in self.results[start:stop] if isinstance(result, Miss)]

    def score(self, warm_up=5, alignment=None):
        return score(zip(self.results, (each.pose for each in self.emissions), strict=True), warm_up, alignment)

    def walls(self):
        """How many of the map's walls are there, and how many are not, or are there twice."""
        return count_walls(self.localizer.room_map(), self.score().alignment, self.simulation.mirror_points())


def drive(scene, room_map=None, localizer=None, odometry=None, **parameters):
    """`odometry` takes the simulation, the burst's number and its time."""
    simulation = Simulation(scene)
    localizer = localizer or Localizer(scene.config(**parameters), scene.signal(), room_map, keep_history=True)
    results, emissions = [], []
    for index, (burst, emission) in enumerate(simulation.bursts()):
        results.append(localizer.process(burst, odometry and odometry(simulation, index, emission.time)))
        emissions.append(emission)
    return Drive(simulation, localizer, results, emissions)

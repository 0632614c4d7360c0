"""Independent streams of random numbers, so that a change to one part of a scene leaves the others as they were."""

from enum import Enum

import numpy as np

from echo_localizer.sim.scene import Scene


class Chance(Enum):
    RIG, TIMING, NOISE, REVERBERATION, WALLS, PIECES, MOUNTS, CHAIRS, PEOPLE, DRIVE, AIR = range(11)
    DIN, LEAK, REFURNISHING = range(11, 14)

    def rng(self, scene: Scene, *details: int) -> np.random.Generator:
        day = [scene.day] if scene.day and self not in _SAME_EVERY_DAY else []
        return np.random.default_rng([scene.seed, self.value, *details, *day])


_SAME_EVERY_DAY = (Chance.RIG, Chance.WALLS, Chance.PIECES, Chance.MOUNTS, Chance.REFURNISHING)

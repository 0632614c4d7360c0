"""Rendered bursts, which a test may alter before the localizer hears them."""

from dataclasses import replace

import numpy as np
from driving import Drive

from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Reason
from echo_localizer.sim.render import Simulation

BLAMING = {
    Reason.RIG_MISFIT,
    Reason.MAP_MISFIT,
    Reason.AMBIGUOUS,
    Reason.COPLANAR,
    Reason.MIXED_CHANNELS,
    Reason.SILENT_MICROPHONE,
    Reason.WRONG_SIGNAL,
    Reason.INTERNAL_ERROR,
}


class Tape:
    def __init__(self, scene):
        self.scene, self.simulation = scene, Simulation(scene)
        self.bursts, self.emissions = map(list, zip(*self.simulation.bursts(), strict=True))

    def localizer(self, room_map=None, **parameters):
        return Localizer(self.scene.config(**parameters), self.scene.signal(), room_map)

    def play(self, localizer=None, alter=None, since=0, stop=None, odometry=None):
        """`alter` changes each burst from number `since` on. `odometry` takes the burst's number and its time."""
        localizer, results = localizer or self.localizer(), []
        for index, (burst, emission) in enumerate(zip(self.bursts[:stop], self.emissions, strict=False)):
            heard = alter(burst) if alter and index >= since else burst
            results.append(localizer.process(heard, odometry and odometry(index, emission.time)))
        return Drive(self.simulation, localizer, results, self.emissions[:stop])


def restamped(burst, seconds):
    """The same sound, with a trigger that is so much later."""
    return replace(burst, stamp_ns=burst.stamp_ns + round(seconds * 1e9), lead=burst.lead + seconds)


def sigmas_off(run, frame):
    """The Mahalanobis distance of each true position from its fix. `frame` takes the map to the room."""
    pairs = [(fix, truth) for fix, truth in zip(run.results, run.emissions, strict=True) if isinstance(fix, Fix)]
    gaps = [(frame.inverse().apply(truth.pose.position) - fix.pose.position, fix.covariance) for fix, truth in pairs]
    return np.sqrt([gap @ np.linalg.solve(covariance[:3, :3], gap) for gap, covariance in gaps])

"""Where all sound comes from one side, a later emission is much like a step away."""

from dataclasses import replace

import numpy as np
import pytest
from driving import Drive, scene
from free_field import CONFIG, MICROPHONES, SIGNAL, SPEED, burst_from, ranges_to

from echo_localizer.localizer import Localizer
from echo_localizer.sim.render import Simulation

AHEAD = (11, 2, 1.2), (11, 2, -1.2), (11, 2, 4.2), (12, 8, 1.2), (12, 8, 4.2), (13, -4, 1.2), (13, -4, -1.2), (17, 3, 1)
AROUND = (-3, 1, 1.2), (3, -4, 1.4), (2.5, 8, -1.2), (-2, 6, 3), (4, 2, 4.6)
HIDDEN_FROM, CHANGED_AT, BURSTS = 35, 42, 70


def drive_through(ppm):
    simulation = Simulation(scene(bursts=BURSTS, speed=0.5))
    localizer, rng = Localizer(CONFIG, SIGNAL), np.random.default_rng(0)
    emissions, results = list(simulation.emissions()), []
    for each in emissions:
        ranges = ranges_to(AHEAD + AROUND * (each.index < HIDDEN_FROM), each.pose.apply(MICROPHONES))
        ranges += 1 + 1e-6 * ppm * SPEED * 0.2 * max(each.index - CHANGED_AT, 0)
        results.append(localizer.process(replace(burst_from(ranges, rng, each.index, 0.02), uncertainty=0.01)))
    return Drive(simulation, localizer, results, emissions)


@pytest.mark.parametrize("ppm", [90, -175, 330])
def test_a_change_of_pace_does_not_take_the_robot_along(ppm):
    judged = drive_through(ppm).score(HIDDEN_FROM)
    assert judged.percentile(100) < 0.025 and judged.fix_share > 0.95, str(judged)

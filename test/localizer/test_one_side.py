"""Where all sound comes from one side, a later emission is much like a step away."""

from dataclasses import replace

import numpy as np
import pytest
from driving import Drive, scene
from free_field import CONFIG, MICROPHONES, SIGNAL, SPEED, burst_from, ranges_to

from echo_localizer.evidence.state import CLOCK, SIZE
from echo_localizer.localizer import Localizer
from echo_localizer.sim.render import Simulation
from echo_localizer.tracking.scans import other_distance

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


@pytest.mark.parametrize("slide", [-0.12, -0.03, 0.04, 0.1])
def test_a_fit_that_has_slid_from_the_loud_sources_is_led_back_by_the_faint_ones_behind_it(slide):
    emissions, rng = list(Simulation(scene(bursts=25, speed=0.5)).emissions()), np.random.default_rng(0)
    localizer, levels = Localizer(CONFIG, SIGNAL), [0.2] * len(AHEAD) + [0.03] * len(AROUND)
    for each in emissions:
        ranges = ranges_to(AHEAD + AROUND, each.pose.apply(MICROPHONES))
        localizer.process(burst_from(ranges, rng, each.index, 0.02, levels=levels))
    estimator = localizer._estimator
    model, fit = estimator.leader.submap.mapper.model, estimator.leader.track.fit
    assert other_distance(model, estimator.echogram, fit) is None

    ahead = emissions[-1].pose.inverse().apply(np.mean(AHEAD, 0))
    step = np.zeros(SIZE)
    step[:2], step[CLOCK] = slide * ahead[:2] / np.linalg.norm(ahead[:2]), slide
    step[6:8] = step[:2] / 0.2
    found = other_distance(model, estimator.echogram, replace(fit, state=fit.state.stepped(step)))
    assert found.pose.position == pytest.approx(fit.state.pose.position, abs=model.pulse.width)

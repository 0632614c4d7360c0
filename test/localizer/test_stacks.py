"""The loudspeaker and its images in the floor and the ceiling are the loudest sources, and fit anywhere on a circle."""

from dataclasses import replace

import numpy as np
import pytest
from driving import Drive, drive, scene
from free_field import CONFIG, MICROPHONES, SIGNAL, SPEED, burst_from, ranges_to
from replaying import restamped

from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix
from echo_localizer.sim.render import Simulation
from echo_localizer.tracking.transitions import anywhere

STACK = [(1.0, 4.0, height) for height in (1.2, -1.2, 4.2, -4.2, 6.6)]
AROUND = [(3 + 7 * np.cos(turn), 2.5 + (6 + turn) * np.sin(turn), 1.2 + 3 * np.sin(5 * turn)) for turn in range(16)]


def among(sources_at, bursts, uncertainty=0.0, level=0.1, stack=STACK):
    """The stack is loud, and what `sources_at` gives for each burst's number has this level."""
    simulation, localizer = Simulation(scene(bursts=bursts, speed=0.4)), Localizer(CONFIG, SIGNAL)
    emissions, results, rng = list(simulation.emissions()), [], np.random.default_rng(0)
    for each in emissions:
        others = sources_at(each.index)
        ranges = ranges_to([*stack, *others], each.pose.apply(MICROPHONES))
        burst = burst_from(ranges, rng, each.index, 0.02, levels=[0.3] * len(stack) + [level] * len(others))
        results.append(localizer.process(replace(burst, uncertainty=uncertainty)))
    return Drive(simulation, localizer, results, emissions)


def first_fix(run):
    return next(index for index, result in enumerate(run.results) if isinstance(result, Fix))


def test_chance_peaks_do_not_carry_a_robot_round_the_stack():
    run = among(lambda index: AROUND * (index < 30), 55, level=0.016)
    assert not run.reasons(25, 30)
    assert run.score().wrong == 0 and len(run.reasons(33)) == 22


def test_a_draft_on_few_echoes_outlasts_a_shadow_and_is_believed_after_a_longer_way():
    run = among(lambda index: AROUND[:2] * (index != 19), 50, uncertainty=0.002, stack=STACK[:2])
    assert 20 < first_fix(run) < 40
    assert run.score(40).wrong == 0 and run.score(40).fix_share == 1


def test_a_draft_that_hears_plenty_still_looks_for_what_it_lacks():
    simulation, localizer = Simulation(scene(bursts=25, speed=0.4)), Localizer(CONFIG, SIGNAL)
    in_one_plane, rng = [(x, y, 1.2) for x, y, _ in AROUND], np.random.default_rng(0)
    for each in simulation.emissions():
        ranges = ranges_to(in_one_plane + STACK[2:3] * (each.index > 14), each.pose.apply(MICROPHONES))
        result = localizer.process(burst_from(ranges, rng, each.index))
    assert isinstance(result, Fix)


def test_a_change_of_pace_shows_at_once_though_the_loud_sources_lie_in_one_plane():
    simulation, localizer = Simulation(scene(bursts=42, speed=0.4)), Localizer(CONFIG, SIGNAL)
    loud = [*STACK[:3], *((1.0, y, z) for y in (-3.0, 13.0) for z in (1.2, -1.2, 4.2))]
    emissions, results, rng = list(simulation.emissions()), [], np.random.default_rng(0)
    for each in emissions:
        late = 1e-4 * 0.2 * SPEED * max(each.index - 40, 0)
        ranges = ranges_to([*loud, (11.0, 4.0, 1.2), (11.0, -3.0, 4.2)], each.pose.apply(MICROPHONES)) + late
        burst = burst_from(ranges, rng, each.index, 0.02, levels=[0.1] * len(loud) + [0.02] * 2)
        results.append(localizer.process(restamped(replace(burst, uncertainty=0.002), rng.uniform(0, 0.002))))
    judged = Drive(simulation, localizer, results, emissions).score(35)
    assert judged.fix_share == 1 and judged.distances[-1] < 0.01, str(judged)
    assert localizer._estimator.reference.track.fit.state.clock == pytest.approx(late, abs=0.002)


def test_a_stack_is_left_out_whole():
    localizer = drive(scene(bursts=8)).localizer
    track = localizer._estimator.reference.track
    fit, prior = track.fit, anywhere(track.belief.state, track.epoch, np.full(6, 0.1))
    stacks = np.array([*{row[fit.rows].tobytes(): row for row in fit.stacks(track.ground)[fit.rows]}.values()])
    assert stacks.sum(1).max() >= 3
    found = fit.without_each_stack(fit.given([prior]).covariances[0], track.ground)
    for covariance, stack in zip(found, stacks, strict=True):
        assert covariance == pytest.approx(fit.resting_on(~stack).given([prior]).covariances[0], abs=1e-9)


def test_a_ghost_between_two_stacks_does_not_make_them_one():
    fit = drive(scene(bursts=8)).localizer._estimator.reference.track.fit
    # A loudspeaker 45 cm from a wall, its image there, each with its floor's image, and a ghost on the wall.
    level = [(2.0, 0, 1.0), (2.0, 0, -1.0), (2.9, 0, 1.0), (2.9, 0, -1.0), (2.45, 0, 1.0)]
    landmarks = replace(fit.landmarks[:5], positions=np.array(level) @ fit.state.pose.rotation.T)
    stacks = replace(fit, landmarks=landmarks, ratios=np.array([90.0, 60, 70, 40, 1])).stacks(None)
    assert [np.flatnonzero(row).tolist() for row in stacks] == [[0, 1, 4]] * 2 + [[2, 3, 4]] * 2 + [[0, 1, 4]]

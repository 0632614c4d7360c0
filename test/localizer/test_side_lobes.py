"""Faint echoes fit more than one attitude, and the others must be tried."""

from dataclasses import replace

import numpy as np
import pytest
from driving import scene
from free_field import CONFIG, SIGNAL, burst_from, ranges_to

from echo_localizer.evidence.constants import ALERT_LIMIT
from echo_localizer.evidence.likelihood import Landmarks
from echo_localizer.evidence.state import Belief, State
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.sim.render import Simulation
from echo_localizer.tracking.peaks import Peaks, _Start
from echo_localizer.tracking.scans import other_lobes
from echo_localizer.tracking.transitions import anywhere

# Three stand in the plane that holds the sources.
MICROPHONES = np.array([[0.2, 0.0, 0.0], [-0.2, 0.0, 0.0], [0.0, 0.0, 0.25], [0.0, 0.25, 0.0]])
SOURCES = np.array([[3, 0, 1], [3, 0, -2], [4, 0, 3.5], [6, 0, 1], [7, 0, -2], [8, 0, 3]], float)


@pytest.mark.parametrize(("level", "has_rival"), [(1.0, False), (0.0, True)], ids=["heard", "in a shadow"])
def test_a_yaw_at_the_alert_limit_is_tried_where_the_echoes_allow_it(level, has_rival):
    """They all come from one side, and leave the yaw to a single microphone."""
    localizer = Localizer(replace(CONFIG, mic_positions=tuple(MICROPHONES.ravel().tolist())), SIGNAL)
    ranges, rng = ranges_to(SOURCES, MICROPHONES), np.random.default_rng(0)
    echoes, noise = (
        burst_from(ranges, rng, noise=0, levels=[0.03] * 6),
        burst_from(ranges, rng, 0, 0.02, levels=[0] * 6),
    )
    localizer.process(replace(noise, samples=noise.samples + echoes.samples * np.float32([[1], [1], [1], [level]])))
    estimator, ones = localizer._estimator, np.ones(6)
    landmarks = Landmarks(SOURCES, 0 * ones, np.zeros((6, 3, 3)), ones, 20 * ones, ones)
    state = State(Pose(np.eye(3), MICROPHONES.mean(0)))
    rivals = other_lobes(estimator.leader.submap.mapper.model, estimator.echogram, state, landmarks)
    assert any(ALERT_LIMIT[1] / 2 < each.pose.angle < ALERT_LIMIT[1] for each in rivals) is has_rival


def test_a_fit_that_has_left_the_floor_is_also_tried_on_it():
    sources = [(3 + 7 * np.cos(turn), 2.5 + 8 * np.sin(turn), 1.2 + 3 * np.sin(5 * turn)) for turn in range(12)]
    localizer, rng = Localizer(CONFIG, SIGNAL), np.random.default_rng(0)
    for each in Simulation(scene("driving", 20, speed=0.4)).emissions():
        ranges = ranges_to(sources, each.pose.apply(CONFIG.microphones))
        localizer.process(burst_from(ranges, rng, each.index, 0.02, levels=[0.1 if each.index < 19 else 0.04] * 12))
    reference = localizer._estimator.reference
    burst, track, _ = reference._pending
    level = track.belief.state
    tilted = replace(level, pose=level.pose.stepped(np.array([0, 0, 0, 0, 0.2, 0])))
    prior = anywhere(tilted, burst.epoch, np.repeat([0.01, 0.1], 3))
    start = _Start(prior, Belief(tilted, track.belief.covariance), 0.0)
    first, *others = Peaks(reference.submap.mapper, burst.sound, burst.epoch)._with_other_lobes([start], prior)
    assert not first.state.pose.is_near(level.pose, np.inf, ALERT_LIMIT[1])
    assert max(others, key=lambda fit: fit.log_likelihood).state.pose.is_near(level.pose, 0.01, 0.01)

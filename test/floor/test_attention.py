"""Two loudspeakers in noise: the first has the robot."""

import numpy as np
import pytest

from echo_localizer.echoes.signal import sweep
from echo_localizer.floor.attention import Attention
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Fix, Miss, Reason

SIGNALS = sweep(2000, 18000, 0.01, 48000), sweep(18000, 2000, 0.01, 48000)


@pytest.mark.parametrize(("power", "passed_over"), [(0.7, 55), (1.5, 50), (10.0, 0)])
def test_a_map_is_begun_at_once_for_a_dominant_one_and_later_for_one_that_stays_the_loudest(power, passed_over):
    attention, hiss, wanted = Attention(SIGNALS, 48000), np.random.default_rng(1).normal(0, 1, (2, 4480)), []
    for stamp_ns in range(0, 11 * 10**9, 2 * 10**8):
        attention.hear(Burst(hiss + np.pad(SIGNALS[0], 2000), stamp_ns, 0.0, 0.03, 0), has_map=True)
        attention.note(Fix(stamp_ns, Pose.identity(), np.eye(6), (), np.zeros(0), 0.0, 0))
        attention.hear(Burst(hiss + power**0.5 * np.pad(SIGNALS[1], 2000), stamp_ns, 0.0, 0.03, 1), has_map=False)
        wanted.append(attention.wants(1, None))
    assert wanted == [False] * passed_over + [True] * (55 - passed_over)


@pytest.mark.parametrize(("power", "is_followed"), [(0.5, False), (2.5, True)])
def test_the_loudest_is_followed_through_a_vague_stretch_though_another_has_the_robot(power, is_followed):
    attention, hiss, wanted = Attention(SIGNALS, 48000), np.random.default_rng(1).normal(0, 1, (2, 4480)), []
    for stamp_ns in range(0, 3 * 10**9, 2 * 10**8):
        attention.hear(Burst(hiss + np.pad(SIGNALS[0], 2000), stamp_ns, 0.0, 0.03, 0), has_map=True)
        attention.note(Fix(stamp_ns, Pose.identity(), np.eye(6), (), np.zeros(0), 0.0, 0))
        attention.hear(Burst(hiss + power**0.5 * np.pad(SIGNALS[1], 2000), stamp_ns, 0.0, 0.03, 1), has_map=True)
        wanted.append(attention.wants(1, is_at_home=False))
        attention.note(Miss(stamp_ns, Reason.IMPRECISE, "", 1))
    assert wanted[5:] == [is_followed] * 10


@pytest.mark.parametrize(("is_found", "tried"), [(True, 1), (False, 3)])
def test_a_sudden_loudspeaker_is_tried_only_until_another_finds_the_robot(is_found, tried):
    attention, hiss, wanted = Attention(SIGNALS, 48000), np.random.default_rng(1).normal(0, 1, (2, 4480)), []
    for stamp_ns in range(0, 6 * 10**8, 2 * 10**8):
        attention.hear(Burst(hiss + np.pad(SIGNALS[0], 2000), stamp_ns, 0.0, 0.03, 0), has_map=True)
        if is_found or not stamp_ns:
            attention.note(Fix(stamp_ns, Pose.identity(), np.eye(6), (), np.zeros(0), 0.0, 0))
        attention.hear(Burst(hiss + 0.7 * np.pad(SIGNALS[1], 2000), stamp_ns, 0.0, 0.03, 1), has_map=True)
        wanted.append(attention.wants(1, is_at_home=False))
    assert wanted == [True] * tried + [False] * (3 - tried)

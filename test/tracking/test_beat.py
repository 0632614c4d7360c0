"""Runs of the beat, on ticks whose clocks are known to a few millimetres."""

import numpy as np
import pytest

from echo_localizer.tracking.beat import Run, Tick, beat_prior, predict_tick, split_into_runs

SPEED, ERROR = 343.0, 0.003
BEAT = 0.2 * np.arange(30)


def ticks_at(seconds, seed=0):
    """With no trigger: each window is stamped a few milliseconds off."""
    rng, ticks = np.random.default_rng(seed), []
    for time in seconds:
        stamp_ns, zero_ns = (round(1e9 * (1e6 + time + rng.normal(0, spread))) for spread in (0.002, 0.0002))
        clock = (1e6 + time - zero_ns * 1e-9) * SPEED + rng.normal(0, ERROR)
        ticks.append(Tick(stamp_ns, zero_ns, False, Run(), clock=clock, variance=ERROR**2))
    split_into_runs(ticks, SPEED)
    return ticks


def breaks(ticks):
    return [index for index in range(1, len(ticks)) if ticks[index].run is not ticks[index - 1].run]


@pytest.mark.parametrize("seed", range(5))
def test_a_steady_train_is_one_run_that_foretells_the_next_burst(seed):
    *ticks, last = ticks_at(np.delete(BEAT * (1 + 60e-6), [7, 8, 20]), seed)
    assert breaks([*ticks, last]) == [] and last.run.is_steady
    mean, variance = predict_tick(ticks, last, SPEED)
    assert abs(mean - last.clock) < 4 * ERROR and variance < 0.01**2


@pytest.mark.parametrize("seconds", [0.0002, -0.03, 0.087, 6.073])
@pytest.mark.parametrize("index", [3, 15, 29])
def test_no_prior_spans_a_step(seconds, index):
    ticks = ticks_at(BEAT + seconds * (np.arange(30) >= index))
    offsets, precision = beat_prior(ticks, SPEED)
    assert breaks(ticks) == [index]
    assert not precision[:index, index:].any()
    assert ticks[15 if index == 3 else 0].run.is_steady
    clocks = np.array([tick.clock for tick in ticks]) + offsets
    assert np.abs(np.linalg.solve(np.eye(30) / ERROR**2 + precision, precision @ clocks)).max() < 4 * ERROR


@pytest.mark.parametrize("ppm", [60, -400])
def test_a_change_of_pace_begins_a_new_run(ppm):
    (found,) = breaks(ticks_at(BEAT + 1e-6 * ppm * np.maximum(BEAT - BEAT[15], 0)))
    assert abs(found - 15) <= 3


def test_a_player_that_jitters_is_not_taken_for_steady():
    assert not any(tick.run.is_steady for tick in ticks_at(BEAT + np.random.default_rng(1).uniform(0, 0.002, 30)))


def test_a_looped_bag_begins_a_new_run():
    assert breaks(ticks_at(np.r_[BEAT[:15], BEAT[:15]])) == [15]


def test_a_line_that_the_map_may_have_tilted_foretells_less_after_a_pause():
    *ticks, soon, late = ticks_at([*BEAT, 6.0, 17.8])
    late.run = soon.run = ticks[0].run
    assert predict_tick(ticks, soon, SPEED, tilt=0.02) == predict_tick(ticks, soon, SPEED)
    assert predict_tick(ticks, late, SPEED, tilt=0.02)[1] ** 0.5 == pytest.approx(0.04, rel=0.1)

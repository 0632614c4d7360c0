"""Faults of the wiring and of the trigger are named as such, or followed. The map is not blamed for them."""

from dataclasses import replace

import numpy as np
import pytest
from driving import drive, scene
from replaying import Tape, restamped, sigmas_off

from echo_localizer.atlas.phases import Phase
from echo_localizer.diagnosis.wiring import WiringTest
from echo_localizer.geometry.room import Room
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.sim.catalog import random_furnished_scene

FAR_OUTSIDE = 6.0  # standard deviations


@pytest.fixture(scope="module")
def tape():
    return Tape(scene(bursts=30))


@pytest.fixture(scope="module")
def mapped(tape):
    run = tape.play()
    return run.localizer.room_map(), run.score().alignment


def rewired(order):
    return lambda burst: replace(burst, samples=burst.samples[order])


def assert_named(results, order):
    for result in results:
        assert isinstance(result, Miss) and result.reason is Reason.RIG_MISFIT, str(result)
        assert f"channels: {np.argsort(order).tolist()}" in result.detail


@pytest.mark.parametrize("order", [[1, 0, 2, 3], [1, 2, 3, 0], [2, 0, 1, 3]], ids=str)
def test_wrong_wiring_in_a_loaded_map_is_named(tape, mapped, order):
    run = tape.play(tape.localizer(mapped[0]), rewired(order), stop=12)
    assert run.fixes == [] and Reason.MAP_MISFIT not in run.reasons()
    assert_named(run.results[6:], order)


@pytest.mark.parametrize("order", [[0, 1, 3, 2], [3, 0, 1, 2]], ids=str)
def test_wiring_that_changes_on_the_way_is_named(tape, order):
    run = tape.play(alter=rewired(order), since=16, stop=28)
    assert run.reasons(5, 16) == [] and len(run.reasons(16)) == 12 and Reason.MAP_MISFIT not in run.reasons()
    assert_named(run.results[22:], order)


def test_one_loud_echo_that_another_order_happens_to_fit_is_no_fault():
    assert Reason.RIG_MISFIT not in drive(random_furnished_scene(1028, 16)).reasons()


def test_a_test_of_the_wiring_that_stays_undecided_does_not_stop_the_search(tape, mapped, monkeypatch):
    (room, frame), next_door = mapped, Tape(scene(bursts=30, room=Room.box(3.3, 7.7, 3.4)))
    localizer = tape.localizer(room)
    next_door.play(localizer)
    assert localizer._estimator.phase is Phase.EXPLORING
    monkeypatch.setattr(WiringTest, "is_open", True)
    results = [localizer.process(replace(each, stamp_ns=each.stamp_ns + 3 * 10**9)) for each in tape.bursts[15:]]
    assert all(isinstance(each, Fix) for each in results[8:])
    assert frame.apply(results[-1].pose.position) == pytest.approx(tape.emissions[-1].pose.position, abs=0.01)


@pytest.mark.parametrize(
    "error",
    [lambda time: 30e-6 * time, lambda time: round(time, 3) - time, lambda _: 40 / 48000],
    ids=["drifting", "rounded", "late"],
)
def test_triggers_that_are_wrongly_called_exact_are_followed(tape, mapped, error):
    room, frame = mapped
    run = tape.play(tape.localizer(room), lambda burst: restamped(burst, error(burst.stamp_ns * 1e-9)))
    judged = run.score(5, frame)
    assert judged.wrong == 0 and judged.fix_share >= 0.9, str(judged)
    assert sigmas_off(run, frame).max() < FAR_OUTSIDE
    assert Reason.MAP_MISFIT not in run.reasons()


@pytest.mark.parametrize(
    "error", [lambda time: 30e-6 * time, lambda time: round(time, 3) - time], ids=["drifting", "rounded"]
)
def test_such_triggers_do_not_bend_a_new_map(tape, error):
    run = tape.play(alter=lambda burst: restamped(burst, error(burst.stamp_ns * 1e-9)))
    judged = run.score(20)
    assert judged.wrong == 0 and judged.fix_share >= 0.9, str(judged)
    assert sigmas_off(run, judged.alignment).max() < FAR_OUTSIDE


def test_an_unexpected_error_costs_one_burst_and_is_logged(tape, caplog):
    localizer = tape.localizer()
    frame = tape.play(localizer, stop=10).score().alignment
    lost = localizer.process(replace(tape.bursts[10], samples=None))
    assert (lost.reason, lost.stamp_ns) == (Reason.INTERNAL_ERROR, tape.bursts[10].stamp_ns)
    assert lost.detail and lost.detail in caplog.text
    fix = localizer.process(tape.bursts[11])
    assert isinstance(fix, Fix)
    assert frame.apply(fix.pose.position) == pytest.approx(tape.emissions[11].pose.position, abs=0.005)

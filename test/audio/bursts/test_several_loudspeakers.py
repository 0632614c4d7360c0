"""Each loudspeaker's bursts, found among the others'."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.bursts.train import Sound, Train
from echo_localizer.echoes.apart import sweeps_apart
from echo_localizer.echoes.signal import sweep
from echo_localizer.records import Burst, Miss, Reason
from echo_localizer.sim.events import LostSamples, Seam, SpeakerOff, VolumeChange
from echo_localizer.sim.floors import FLOORS, with_loudspeakers
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Neighbour, Scene

RATE = 48000
SIXTEEN = [sweep(*each, RATE) for each in sweeps_apart(Scene().sweep)]
HALL = with_loudspeakers(Scene(bursts=24, moving=True), [(5.2, 0.8, 1.7), (4.9, 3.6, 0.9)])


@cache
def rendered(scene):
    simulation = Simulation(scene)
    return simulation.audio(), list(simulation.emissions())


def found(scene, signals=None, chunk=12000, audio=None):
    audio = rendered(scene)[0] if audio is None else audio
    signals = signals or scene.signals()
    names = tuple(f"/sounds/{name}.wav" for name in "abcdefghijklmnop"[: len(signals)])
    assembler, results = BurstAssembler(scene.config(interleaved=True, signal_files=names), signals), []
    for start in range(0, audio.shape[1], chunk):
        assembler.add_samples(round(start * 1e9 / RATE), audio[:, start : start + chunk])
        results += assembler.take()
    return results + assembler.finish()


def indices(results, scene, loudspeaker):
    """Of the emissions that were found. Each burst must be one of its own loudspeaker's, and come once."""
    times = np.array([each.time for each in rendered(scene)[1] if each.loudspeaker == loudspeaker])
    stamps = np.array([each.stamp_ns / 1e9 for each in results if each.loudspeaker == loudspeaker])
    near = np.abs(stamps[:, None] - times) < 0.03
    assert near.any(1).all() and near.sum(0).max() <= 1
    return np.flatnonzero(near.any(0)).tolist(), len(times)


def with_events(scene, *events):
    return replace(scene, neighbours=(replace(scene.neighbours[0], events=events), *scene.neighbours[1:]))


def test_three_in_one_room_are_each_found_in_the_order_of_time():
    results = found(HALL)
    assert all(isinstance(each, Burst) for each in results)
    assert [each.stamp_ns for each in results] == sorted(each.stamp_ns for each in results)
    for loudspeaker in range(3):
        heard, emitted = indices(results, HALL, loudspeaker)
        assert len(heard) >= 0.85 * emitted  # the others lie wholly under two neighbours' reverberation


def test_live_chunks_give_the_bursts_of_a_replay():
    live, replayed = found(HALL, chunk=480), found(HALL)
    assert [(each.stamp_ns, each.loudspeaker) for each in live] == [(e.stamp_ns, e.loudspeaker) for e in replayed]
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(live, replayed, strict=True))


def test_one_is_found_beside_a_neighbour_a_hundred_times_as_loud():
    dry = with_loudspeakers(replace(HALL, absorption=0.5), [HALL.neighbours[0].place])
    scene = with_events(dry, VolumeChange(1, -20))
    heard, emitted = indices(found(scene), scene, 1)
    assert len(heard) >= 0.6 * emitted


def test_those_that_are_listed_and_not_heard_give_nothing():
    scene = replace(FLOORS["small_flat"], bursts=130)
    results = found(scene, SIXTEEN)
    assert {(type(each) is Miss, each.loudspeaker) for each in results} == {(False, 0), (False, 1)}
    for loudspeaker, side in enumerate((-1, 1)):
        heard, _ = indices(results, scene, loudspeaker)
        own = [each for each in rendered(scene)[1] if each.loudspeaker == loudspeaker]
        at_home = [each.index for each in own if side * (each.pose.position[0] - 4.0) > 0.3]
        assert len(at_home) > 40 and np.isin(at_home, heard).mean() > 0.95


def test_a_player_that_stops_and_restarts_disturbs_no_other():
    scene = with_events(HALL, SpeakerOff(6, 5, 0.073), Seam(16, 0.11))
    results = found(scene)
    heard, emitted = indices(results, scene, 1)
    assert not set(heard) & set(range(6, 11)) and len(heard) >= 0.85 * (emitted - 5)
    for other in 0, 2:
        heard, emitted = indices(results, scene, other)
        assert len(heard) >= 0.85 * emitted


def test_lost_samples_move_every_loudspeaker_alike():
    before, after = (Simulation(replace(HALL, events=events)).emissions() for events in ((), (LostSamples(9, 0.02),)))
    steps = {(b.loudspeaker, round(a.time - b.time, 6)) for a, b in zip(before, after, strict=True)}
    assert steps >= {(number, step) for number in range(3) for step in (0.0, 0.02)}


def test_a_miss_says_whose_burst_it_was():
    audio, emissions = rendered(HALL)
    broken = audio.copy()
    broken[1, round(([each for each in emissions if each.loudspeaker == 2][8].time + 0.06) * RATE)] = np.nan
    misses = {(each.reason, each.loudspeaker) for each in found(HALL, audio=broken) if isinstance(each, Miss)}
    assert (Reason.BAD_SAMPLES, 2) in misses and {reason for reason, _ in misses} == {Reason.BAD_SAMPLES}


def test_two_that_play_one_file_are_named(caplog):
    twin = Neighbour((5.2, 0.8, 1.7), HALL.sweep, HALL.period)
    results = found(replace(HALL, neighbours=(replace(twin, events=(SpeakerOff(16, 1),)),)), SIXTEEN[1::-1])
    assert {each.loudspeaker for each in results} == {1}
    assert {str(each) for each in results[10:]} == {
        f"{Reason.WRONG_SIGNAL.value} (two loudspeakers play b.wav: give each a file of its own)"
    }
    assert caplog.text.count("two loudspeakers play b.wav") == 1


@pytest.mark.parametrize(
    ("gaps_ms", "levels", "is_twin"),
    [
        ((130, 70), (1, 1), True),
        ((100, 100), (1, 5), True),
        ((200, 200), (1, 1.5), False),
        ((200, 400), (1, 1), False),  # every third burst is covered
        ((642, 428), (1, 5), False),
    ],
)
def test_only_bursts_from_two_places_are_a_twins(gaps_ms, levels, is_twin):
    train = Train(2e6, 20)
    for time_ms, level in zip(np.cumsum(gaps_ms * 6).tolist(), levels * 6, strict=True):
        train.add(Sound(time_ms * 10**6, time_ms * 10**6, level))
    assert train.has_twin() == is_twin


def test_a_sweep_that_nobody_listed_is_described():
    results = found(Scene(bursts=16), SIXTEEN[4:6])
    assert results and all(each.reason is Reason.WRONG_SIGNAL for each in results)
    assert "linear sweep" in results[-1].detail and "set signal_files" in results[-1].detail

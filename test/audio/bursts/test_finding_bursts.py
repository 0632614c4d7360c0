"""Bursts with no trigger, with a loopback, and with a trigger whose clock runs away."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from fake_driver import EPOCH_NS, RATE, bursts, chop, make_config, misses, piece_at, play, seconds, signal_of, triggers
from music import with_music

from echo_localizer.audio.clock.labels import label_of
from echo_localizer.geometry.room import Room
from echo_localizer.records import Reason
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

UNCERTAIN = {"trigger_uncertainty": 0.05}
SCENES = {
    "office": Scene(bursts=20),
    "reverberant and blocked": Scene(bursts=8, absorption=0.08, scattering=0.4, blocked=(0, 3, 4)),
    "motor whine": Scene(bursts=8, snr_db=3, motor_whine=True),
    "twenty a second": Scene(bursts=12, period=0.05),
    "noise-free and rare": Scene(bursts=3, period=0.9, snr_db=200, scattering=0.0),
    "hall": Scene(bursts=6, room=Room.box(20, 9, 5), speaker=(1, 7, 1.5), loop_centre=(14, 4), loop_radii=(1, 1)),
    "long sweep": Scene(bursts=4, period=0.5, sweep=(2000.0, 18000.0, 0.1)),
}


@cache
def rendered(name):
    simulation = Simulation(SCENES[name])
    return simulation.audio(), np.array([emission.time for emission in simulation.emissions()])


def assert_each_once(results, emitted):
    assert not misses(results)
    assert len(results) == len(emitted)
    assert all(abs(seconds(burst) - time) < burst.uncertainty for burst, time in zip(results, emitted, strict=True))


@pytest.mark.parametrize("name", SCENES)
def test_bursts_are_found_with_no_trigger(name):
    audio, emitted = rendered(name)
    offset = np.float32(0.1)
    assert_each_once(play(chop(audio + offset), sweep_duration=SCENES[name].sweep[2], **UNCERTAIN), emitted)


def test_bursts_are_found_through_jitter_and_a_gap():
    audio, emitted = rendered("office")
    pieces = chop(audio, jitter=0.004)
    pieces.remove(piece_at(pieces, 0, emitted[9] + 0.01))
    results = play(pieces, **UNCERTAIN)
    assert misses(results) == {9: Reason.GAP}
    assert_each_once(bursts(results), np.delete(emitted, 9))


@pytest.mark.parametrize("beat_s", [0.13, 0.27])
def test_drums_are_no_bursts(beat_s):
    audio, emitted = rendered("office")
    end = round((emitted[-1] + 0.15) * RATE)
    assert_each_once(play(chop(with_music(audio, 2.0, beat_s)[:, :end], 4800), **UNCERTAIN), emitted)
    assert play(chop(with_music(0 * audio, 2.0, beat_s), 4800), **UNCERTAIN) == []


def test_claps_are_no_bursts():
    audio = Simulation(Scene(bursts=10, silent=range(10))).audio()
    audio[:, 5000::9000] = 0.9
    assert play(chop(audio, 4800), **UNCERTAIN) == []


def test_bursts_from_round_a_corner_are_known_by_their_beat():
    audio, emitted = rendered("office")
    audio, rng = audio.copy(), np.random.default_rng(0)
    for start in np.round((emitted[8:16] + 0.01) * RATE).astype(int):
        audio[:, start - 480 : start + 9000] = 0.001 * rng.standard_normal((4, 9480))
        audio[:, start + 400 : start + 9000] += 0.02 * rng.standard_normal((4, 8600)) * np.exp(-np.arange(8600) / 1500)
    assert_each_once(play(chop(audio, 4800), **UNCERTAIN), emitted)


def test_noise_holds_no_bursts():
    audio = Simulation(Scene(bursts=30, silent=range(30), motor_whine=True)).audio()
    assert play(chop(audio, 4800), **UNCERTAIN) == []


@pytest.mark.parametrize("delay", [-0.5, 0, 0.7, 1.9, 2.6])
def test_late_triggers_make_no_doubles(delay):
    audio, emitted = rendered("office")
    assert_each_once(play(chop(audio) + triggers(emitted - 0.04, delay), **UNCERTAIN), emitted)


def test_the_audio_takes_over_while_triggers_pause():
    audio, emitted = rendered("office")
    results = play(chop(audio) + triggers([*emitted[:3], *emitted[17:]]), **UNCERTAIN)
    assert [burst.uncertainty for burst in results[:4] + results[-3:]] == [0.05] * 3 + [0.03] + [0.05] * 3
    assert_each_once(results, emitted)


def test_trigger_source_decides():
    audio, emitted = rendered("office")
    assert play(chop(audio)) == []
    assert play(chop(audio), trigger_source="topic", **UNCERTAIN) == []
    assert_each_once(play(chop(audio) + triggers(emitted + 0.1), trigger_source="audio"), emitted)


@cache
def with_loopback():
    simulation = Simulation(Scene(bursts=5, loopback=True))
    audio = simulation.audio()
    audio[4] = 0.1 - 0.5 * audio[4] + 1e-4 * np.random.default_rng(0).standard_normal(audio.shape[1])
    return audio, np.array([emission.time for emission in simulation.emissions()])


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("triggered", [False, True])
def test_a_loopback_gives_the_exact_time(interleaved, triggered):
    audio, emitted = with_loopback()
    pieces = chop([audio.T] if interleaved else audio) + triggers(emitted - 0.031) * triggered
    results = play(pieces, loopback_channel=4, interleaved=interleaved, **UNCERTAIN)
    assert [seconds(burst) for burst in results] == pytest.approx(emitted, abs=0.02 / RATE)
    for burst in results:
        first = round((seconds(burst) - burst.lead) * RATE)
        assert first == pytest.approx((seconds(burst) - burst.lead) * RATE, abs=1e-3)
        assert burst.uncertainty == 0
        assert (burst.samples == audio[:4, first : first + burst.samples.shape[1]]).all()


def test_a_loopback_needs_no_trigger_though_the_time_is_said_to_be_exact():
    audio, emitted = with_loopback()
    results = play(chop(audio), loopback_channel=4, trigger_uncertainty=0.0)
    assert [seconds(burst) for burst in results] == pytest.approx(emitted, abs=0.02 / RATE)


def test_a_dead_loopback_is_named():
    audio, emitted = with_loopback()
    results = play(chop([*audio[:4], 0 * audio[4]]) + triggers(emitted), loopback_channel=4, **UNCERTAIN)
    assert {(miss.reason, miss.detail) for miss in results} == {(Reason.NO_SIGNAL, "it is not on the loopback channel")}


@pytest.mark.parametrize(("ppm", "resync"), [(1000, False), (-1000, False), (-1000, True)])
def test_windows_follow_stamps_that_count_a_drifting_card(ppm, resync):
    rate, options = 8000, {"sample_rate": 8000, "sweep_start": 500.0, "sweep_end": 3500.0, **UNCERTAIN}
    signal, emitted = signal_of(make_config(**options)), np.arange(1, 300)
    audio = np.float32(1e-3) * np.random.default_rng(0).standard_normal(301 * rate, np.float32)
    starts = np.round(emitted * (1 + ppm * 1e-6) * rate).astype(int)
    audio[starts[:, None] + 80 + np.arange(len(signal))] += 0.3 * signal  # heard 10 ms after its emission
    pieces = chop([np.broadcast_to(audio[:, None], (len(audio), 4))], 2000, rate=rate)
    if resync:
        pieces = [replace(p, stamp_ns=p.stamp_ns + 250_000_000 * (p.arrival > 250.3)) for p in pieces]
    results = play(pieces + triggers(emitted), interleaved=True, **options)
    assert [label_of(result) for result in results] == [EPOCH_NS + int(time) * 10**9 for time in emitted]
    assert len(misses(results)) <= resync
    for burst in bursts(results):
        assert abs(np.argmax(np.abs(burst.samples[0]) > 0.1) / rate - 0.01 - burst.lead) < burst.uncertainty

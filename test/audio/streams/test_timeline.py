"""Channels stay lined up to the sample, and a burst's time lands where it belongs, however the audio comes."""

from dataclasses import replace

import numpy as np
import pytest
from fake_driver import (
    EPOCH_NS,
    RATE,
    Piece,
    assembler_for,
    bursts,
    chop,
    feed,
    make_config,
    misses,
    piece_at,
    play,
    ramp,
    ramp_position,
    seconds,
    triggers,
)

from echo_localizer.records import Reason, window_extent

TIMES = 0.4 + 0.2003217 * np.arange(8)


def placement_errors(results, rate=RATE, ppm=0):
    """In samples. Asserts that no burst is missed."""
    assert not misses(results)
    return np.array([ramp_position(burst, rate) - seconds(burst) * rate * (1 + ppm * 1e-6) for burst in results])


@pytest.mark.parametrize("rate", [44100, 48000])
@pytest.mark.parametrize("seed", range(6))
def test_any_chunk_sizes_starts_and_order_of_arrival(rate, seed):
    rng = np.random.default_rng(seed)
    at_end, ppm = bool(seed % 2), [0, 50, -1000][seed % 3]
    sizes, starts = np.exp(rng.uniform(4, 10, 4)).astype(int), rng.integers(0, 9000, 4)
    pieces = chop(ramp(3, rate), sizes, starts, rate=rate, ppm=ppm, at_end=at_end)
    lags = rng.uniform(0, 2, 4)
    for piece in pieces:
        piece.arrival += lags[piece.stream]
    pieces += triggers(TIMES, delay=rng.uniform(-3, 4))
    results = play(pieces, sample_rate=rate, stamp_position="end" if at_end else "start")
    assert [burst.label_ns for burst in results] == [piece.stamp_ns for piece in triggers(TIMES)]
    assert np.abs(placement_errors(results, rate, ppm)).max() < 1e-3
    assert {burst.uncertainty for burst in results} == {0}


def test_triggers_may_come_long_after_their_audio():
    times = np.arange(1, 22)
    results = play(chop(ramp(22), 4800) + triggers(times[:3]) + triggers(times[3:], delay=100))
    assert len(placement_errors(results)) == len(times)


def test_the_window_has_its_extent_and_its_latency():
    (burst,) = play(chop(ramp(1.5)) + triggers([0.5]), trigger_latency=0.2, trigger_uncertainty=0.05)
    before, after = window_extent(0.01, 0.05, 25 / 343)
    assert (burst.stamp_ns, burst.uncertainty) == (EPOCH_NS + 700_000_000, 0.05)
    assert ramp_position(burst) == pytest.approx(0.7 * RATE, abs=1e-3)
    assert 0 <= (burst.lead - before) * RATE < 2
    assert 0 <= burst.samples.shape[1] - (burst.lead + after) * RATE < 4


def test_a_burst_comes_with_the_chunk_that_completes_its_window():
    assembler = assembler_for(make_config())
    pieces = chop(ramp(1)) + triggers([0.5])  # its window ends at 0.583 s
    assert len(feed(assembler, [piece for piece in pieces if piece.arrival < 0.5901])) == 1


def test_windows_overlap_at_twenty_bursts_a_second():
    results = play(chop(ramp(2)) + triggers(np.arange(0.3, 1.8, 0.05)), trigger_uncertainty=0.05)
    assert len(placement_errors(results)) == 30


@pytest.mark.parametrize("ppm", [50, -1000])
@pytest.mark.parametrize(
    ("sizes", "starts", "shared"),
    [
        (480, (0, 960, 480, 0), True),
        (480, (0, 960, 480, 0), False),
        (256, 0, False),
        (4800, 0, False),
        (64, 0, True),
        ((441, 480, 512, 1024), 0, False),
    ],
)
def test_jitter_shifts_no_channel(sizes, starts, shared, ppm):
    pieces = chop(ramp(2.5), sizes, starts, jitter=0.004, shared=shared, ppm=ppm, at_end=True) + triggers(TIMES)
    results = play(pieces, stamp_position="end", trigger_uncertainty=0.05)
    assert len(results) == len(TIMES)
    assert np.abs(placement_errors(results, ppm=ppm)).max() < 0.003 * RATE


def test_jitter_makes_an_exact_trigger_uncertain():
    results = play(chop(ramp(2.5), jitter=0.004) + triggers(TIMES))
    uncertainties = np.array([burst.uncertainty for burst in results])
    assert (np.abs(placement_errors(results)) < uncertainties * RATE).all()
    assert uncertainties.max() < 0.01


def test_topics_that_jitter_and_share_no_edge_are_not_guessed_at():
    results = play(chop(ramp(2.5), 960, (0, 0, 400, 0), jitter=0.004) + triggers(TIMES + 0.3))
    assert misses(results) == dict.fromkeys(range(len(TIMES)), Reason.GAP)
    assert "microphone 2 jitter" in results[-1].detail


@pytest.mark.parametrize("jitter", [0.0, 0.004])
def test_the_count_runs_on_over_a_lost_chunk_and_while_the_first_topic_is_away(jitter):
    pieces = chop([ramp(10)[0]] * 5, 2400, (4800, 0, 0, 0, 0), ppm=1000, jitter=jitter)
    pieces = [piece for piece in pieces if piece.stream or not 1.5 < piece.arrival < 8.5]
    pieces.remove(piece_at(pieces, 1, 3.5))
    results = play(pieces + triggers(range(1, 10)), mic_positions=(*make_config().mic_positions, 0.1, 0.1, 0.2))
    assert [burst.samples[0].any() for burst in results] == [True, *[False] * 7, True]
    places = [ramp_position(replace(burst, samples=burst.samples[1:])) for burst in results]
    assert np.diff([burst.stamp_ns for burst in results]) * RATE / 1e9 == pytest.approx(np.diff(places), abs=1e-3)


def test_a_lone_bad_stamp_costs_nothing():
    pieces = chop(ramp(2.5))
    for piece in pieces[301::97]:
        piece.stamp_ns += 3_000_000
    assert np.abs(placement_errors(play(pieces + triggers(TIMES)))).max() < 1e-3


def test_stamps_that_begin_to_jitter_are_learnt_anew():
    audio = ramp(4)
    pieces = [piece for piece in chop(audio) if piece.arrival < 1.005]
    pieces += [piece for piece in chop(audio, jitter=0.004) if piece.arrival > 1.005]
    results = play(pieces + triggers([0.5, 2.0, 3.0]))
    assert np.abs(placement_errors(results)).max() < 0.002 * RATE


@pytest.mark.parametrize("ppm", [50, 1000])
def test_ten_minutes_of_drift_and_jitter(ppm):
    rate, size, rng = 8000, 800, np.random.default_rng(ppm)  # a low rate keeps the test short
    assembler = assembler_for(make_config(sample_rate=rate, sweep_end=3500.0, trigger_uncertainty=0.01))
    audio, true_rate, results = ramp(601, rate)[0], rate * (1 + ppm * 1e-6), []
    for start in range(0, len(audio), size):
        stamps = EPOCH_NS + np.round((start / true_rate + rng.uniform(-0.004, 0.004, 4)) * 1e9).astype(np.int64)
        pieces = [Piece(0, stream, int(stamps[stream]), audio[start : start + size].tobytes()) for stream in range(4)]
        results += feed(assembler, pieces + triggers([start / true_rate] * (start % rate == 2 * size)))
    assert len(bursts(results)) == 601
    assert np.abs(placement_errors(results, rate, ppm)[30:]).max() < 0.001 * rate
    for health in assembler.health():
        assert (health.messages, health.gaps, health.fault) == (6010, 0, "")
        assert health.drift_ppm == pytest.approx(ppm, abs=25)
        assert health.jitter == pytest.approx(0.004 / 3**0.5, rel=0.2)

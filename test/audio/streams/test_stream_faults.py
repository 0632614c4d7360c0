"""A fault costs the bursts that it touches, with its reason, and no others."""

import tracemalloc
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
    signal_of,
    triggers,
)

from echo_localizer.records import Reason

TIMES = 0.4 + 0.3 * np.arange(7)
STRUCK, WHEN = 3, 1.335  # the burst whose window holds the fault
STAMPS = {
    "exact": {},
    "shared jitter": {"jitter": 0.004, "shared": True, "ppm": 1000},
    "independent jitter": {"jitter": 0.004, "ppm": -300},
    "unequal chunks with jitter": {"jitter": 0.004, "sizes": (480, 512, 441, 1024)},
}


def drop(pieces, piece):
    pieces.remove(piece)


def delay(pieces, piece):
    piece.arrival += 0.15


def swap(pieces, piece):
    piece.arrival += 0.013


def halve_a_frame(pieces, piece):
    piece.data = piece.data[:-2]


def cut_short(pieces, piece):
    piece.data = piece.data[:800]


def assert_all_in_place(results, ppm=0):
    for burst in bursts(results):
        assert abs(ramp_position(burst) / RATE / (1 + ppm * 1e-6) - seconds(burst)) < burst.uncertainty + 1e-7


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("stream", [0, 2])
@pytest.mark.parametrize("fault", [drop, delay, swap, halve_a_frame, cut_short])
def test_a_broken_chunk_costs_one_burst(fault, stream, stamps):
    pieces = chop(ramp(2.6), **STAMPS[stamps])
    fault(pieces, piece_at(pieces, stream, WHEN))
    results = play(pieces + triggers(TIMES))
    assert (len(results), misses(results)) == (len(TIMES), {STRUCK: Reason.GAP})
    assert results[STRUCK].detail == f"microphone {stream}"
    assert_all_in_place(results, STAMPS[stamps].get("ppm", 0))


@pytest.mark.parametrize("stream", [0, 2, 3])
@pytest.mark.parametrize(("fault", "when"), [(cut_short, 0), (cut_short, 0.12), (cut_short, 0.2)])
def test_unequal_topics_with_jitter_recover_from_a_fault_at_the_start(fault, when, stream):
    pieces = chop(ramp(2.6), **STAMPS["unequal chunks with jitter"])
    fault(pieces, piece_at(pieces, stream, when))
    results = play(pieces + triggers(TIMES))
    assert len(results) == len(TIMES) and set(misses(results)) <= {0, 1, 2}
    assert_all_in_place(results)


@pytest.mark.parametrize("stream", [0, 2])
def test_a_lost_first_chunk_is_believed_only_once_the_stamps_are_precise(stream):
    pieces = chop(ramp(21), **STAMPS["unequal chunks with jitter"])
    drop(pieces, piece_at(pieces, stream, 0))
    results = play(pieces + triggers([1, 19, 20]))
    assert (len(results), misses(results)) == (3, {0: Reason.GAP})
    assert_all_in_place(results)


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("after", [1e-6, 0.2])
def test_a_repeated_chunk_is_passed_over(stamps, after):
    pieces, assembler = chop(ramp(2.6), **STAMPS[stamps]), assembler_for(make_config())
    piece = piece_at(pieces, 1, WHEN)
    results = feed(assembler, [*pieces, replace(piece, arrival=piece.arrival + after), *triggers(TIMES)])
    assert len(bursts(results)) == len(TIMES)
    assert [health.repeats for health in assembler.health()] == [0, 1, 0, 0]
    assert_all_in_place(results, STAMPS[stamps].get("ppm", 0))


@pytest.mark.parametrize("size", [64, 256, 480])
@pytest.mark.parametrize("seed", range(3))
def test_a_loss_smaller_than_the_jitter_is_noticed(size, seed):
    pieces = chop([ramp(2.6).T], size, jitter=0.004, seed=seed)
    pieces.remove(piece_at(pieces, 0, WHEN))
    results = play(pieces + triggers(TIMES), interleaved=True)
    assert misses(results)[STRUCK] == Reason.GAP
    assert set(misses(results)) <= {STRUCK - 1, STRUCK}
    assert_all_in_place(results)


def test_a_short_chunk_with_an_end_stamp_is_not_misplaced():
    pieces = chop(ramp(1), at_end=True)
    cut_short(pieces, piece_at(pieces, 1, 0.505))
    assert misses(play(pieces + triggers([0.52]), stamp_position="end")) == {0: Reason.GAP}


def test_jitter_delays_no_channel_past_a_window_that_ends_at_a_chunks_edge():
    results = play(chop(ramp(3), jitter=0.004) + triggers(0.5 + 0.0201 * np.arange(100)))
    assert len(bursts(results)) == 100


@pytest.mark.parametrize("stamp_ns", [0, 2 * EPOCH_NS])
def test_a_wild_stamp_is_not_followed(stamp_ns):
    pieces = chop(ramp(2.6))
    piece_at(pieces, 0, WHEN).stamp_ns = stamp_ns
    results = play(pieces + triggers(TIMES))
    assert len(results) == len(TIMES) and set(misses(results)) <= {STRUCK}
    assert_all_in_place(results)


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("stream", [0, 3])
def test_a_microphone_that_is_absent_for_ten_seconds(stream, stamps):
    pieces = [p for p in chop(ramp(14), **STAMPS[stamps]) if p.stream != stream or not 1.5 < p.arrival < 11.5]
    pieces += triggers(np.arange(1, 14))
    assembler = assembler_for(make_config())
    results = feed(assembler, [piece for piece in pieces if piece.arrival < 11])
    assert [bool(health.fault) for health in assembler.health()] == [number == stream for number in range(4)]
    results += feed(assembler, [piece for piece in pieces if piece.arrival >= 11])
    assert (len(results), misses(results)) == (13, dict.fromkeys(range(1, 11), Reason.SILENT_MICROPHONE))
    assert not any(health.fault for health in assembler.health())
    assert_all_in_place(results, STAMPS[stamps].get("ppm", 0))


def test_a_topic_that_never_comes_is_named():
    assembler = assembler_for(make_config())
    (miss,) = feed(assembler, chop(ramp(6)[:3]) + triggers([0.5]))
    assert (miss.reason, miss.detail) == (Reason.SILENT_MICROPHONE, "microphone 3 sends nothing")
    assert assembler.health()[3].fault == "no message has arrived"


def chirps(noise=1e-3, level=0.3):
    signal = signal_of(make_config())
    audio = noise * np.random.default_rng(0).standard_normal((4, round(2.6 * RATE)))
    for time in TIMES:
        for row, start in enumerate(round((time + 0.007) * RATE) + 30 * np.arange(4)):
            audio[row, start : start + len(signal)] += level * signal / np.abs(signal).max()
    return audio


def play_audio(audio, sample_format="F32LE"):
    if sample_format == "S16LE":
        audio = np.clip(np.round(audio * 32768), -32768, 32767)
    pieces = chop(audio.astype("<i2" if sample_format == "S16LE" else "<f4")) + triggers(TIMES)
    return play(pieces, sample_format=sample_format)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda part: np.where(np.arange(len(part)) == 5000, np.nan, part), Reason.BAD_SAMPLES),
        (lambda part: np.where(np.arange(len(part)) == 5000, -np.inf, part), Reason.BAD_SAMPLES),
        (lambda part: np.clip(5 * part, -1, 1), Reason.CLIPPED),
        (lambda part: 0 * part, Reason.SILENT_MICROPHONE),
        (lambda part: 0 * part + 0.2, Reason.SILENT_MICROPHONE),
        (lambda part: 1e-3 * part, Reason.SILENT_MICROPHONE),
        (lambda part: part * (np.arange(len(part)) < 6000), Reason.SILENT_MICROPHONE),
    ],
)
def test_bad_samples_cost_their_burst(spoil, reason):
    audio, span = chirps(), slice(round(1.2 * RATE), round(1.5 * RATE))
    audio[2, span] = spoil(audio[2, span])
    results = play_audio(audio)
    assert (misses(results), results[STRUCK].detail) == ({STRUCK: reason}, "microphone 2")


FIVE = {"mic_positions": (*make_config().mic_positions, 0.1, 0.1, 0.2)}


@pytest.mark.parametrize(("silent", "missed"), [([2], 0), ([2, 4], len(TIMES))])
def test_five_microphones_do_without_one_that_is_silent_and_name_it(silent, missed):
    audio, assembler = chirps()[[0, 1, 2, 3, 0]].astype("<f4"), assembler_for(make_config(**FIVE))
    audio[silent] = 0
    results = feed(assembler, chop(audio) + triggers(TIMES))
    assert (len(results), list(misses(results).values())) == (len(TIMES), [Reason.SILENT_MICROPHONE] * missed)
    assert all(burst.samples.any(axis=1).tolist() == [True, True, False, True, True] for burst in bursts(results))
    assert "silent" in assembler.health()[2].fault


@pytest.mark.parametrize("stream", [0, 4])
def test_five_microphones_wait_only_once_for_a_topic_that_stops(stream):
    pieces = [piece for piece in chop([ramp(9)[0]] * 5, 2400) if piece.stream != stream or piece.arrival < 1.5]
    assembler = assembler_for(make_config(**FIVE))
    results = feed(assembler, pieces + triggers([*range(1, 9), 8.8]))
    assert len(bursts(results)) == 9 and not results[-1].samples[stream].any()
    assert ramp_position(replace(results[-1], samples=np.delete(results[-1].samples, stream, 0))) == pytest.approx(
        8.8 * RATE
    )
    assert "stopped" in assembler.health()[stream].fault


def test_integers_clip_at_their_own_rail():
    assert set(misses(play_audio(chirps(level=1.2), "S16LE")).values()) == {Reason.CLIPPED}


@pytest.mark.parametrize(
    ("audio", "sample_format"),
    [
        (lambda: chirps(noise=0), "S16LE"),
        (lambda: chirps(noise=0, level=1), "S16LE"),
        (lambda: chirps(level=3), "F32LE"),
        (lambda: chirps() * [[1], [-1], [0.05], [2]] + 0.1, "S16LE"),
    ],
    ids=["digital silence", "peak-normalised", "floats past full scale", "gains and offset"],
)
def test_sound_audio_is_not_refused(audio, sample_format):
    assert len(bursts(play_audio(audio(), sample_format))) == len(TIMES)


@pytest.mark.parametrize("stamps", ["exact", "independent jitter"])
@pytest.mark.parametrize("trigger_delay", [-0.5, 0.0, 0.3])
@pytest.mark.parametrize("lag", [0, 0.1])
def test_time_jumps_back(stamps, trigger_delay, lag):
    pieces, options = [], STAMPS[stamps]
    for lap, sign in enumerate([1, -1, 1]):
        for piece in chop(sign * ramp(2.6), **options) + triggers(TIMES, trigger_delay):
            pieces.append(replace(piece, arrival=piece.arrival + 2.7 * lap + lag * (piece.stream == 2)))
    results = play(pieces)
    assert [seconds(burst) for burst in bursts(results)] == pytest.approx(np.tile(TIMES, 3))
    signs = np.repeat([1, -1, 1], len(TIMES))
    assert_all_in_place(
        [replace(burst, samples=sign * burst.samples) for burst, sign in zip(results, signs, strict=True)],
        options.get("ppm", 0),
    )


def test_a_small_step_back_leaves_no_seam():
    pieces = chop(ramp(2.6))
    for piece in pieces:
        piece.stamp_ns -= 20_000_000 * (piece.arrival > WHEN)
    results = play(pieces + triggers(TIMES))
    assert misses(results) == {STRUCK: Reason.GAP}
    assert ramp_position(results[-1]) == pytest.approx((TIMES[-1] + 0.02) * RATE, abs=1e-3)


def test_triggers_that_repeat_crowd_or_lie_outside_the_audio():
    pieces = chop(ramp(3)) + triggers([-1, 0.5, 0.5, 0.502, 1.0, 7]) + triggers([0.5, 0.7], delay=1)
    outcomes = sorted((round(seconds(result), 3), getattr(result, "reason", None)) for result in play(pieces))
    assert outcomes == [
        (-1, Reason.GAP),
        (0.5, None),
        (0.502, Reason.OVERLOAD),
        (0.7, Reason.GAP),
        (1.0, None),
        (7, Reason.GAP),
    ]


@pytest.mark.parametrize("streams", [0, 3, 4])
def test_memory_stays_bounded(streams):
    assembler, rng = assembler_for(make_config(trigger_uncertainty=0.05, max_range=3.0)), np.random.default_rng(0)

    def held_after(steps):
        for step in steps:
            data = np.float32(0.01) * rng.random((streams, RATE // 2), np.float32)
            audio = [Piece(0, n, EPOCH_NS + step * 500_000_000, row.tobytes()) for n, row in enumerate(data)]
            feed(assembler, audio + triggers(step / 2 + np.arange(1 if streams else 40) / 80))
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        first, second = held_after(range(60)), held_after(range(60, 180))
    finally:
        tracemalloc.stop()
    assert second < 1.15 * first


def test_audio_that_gets_no_trigger_is_given_up():
    assert misses(play(chop(ramp(40), 48000) + triggers([1, 20], delay=100))) == {0: Reason.GAP}


def test_triggers_on_another_clock_are_named():
    assembler = assembler_for(make_config())
    assert feed(assembler, chop(ramp(1)) + triggers([3601], delay=-3601)) == []
    assert "3600 s behind the triggers" in assembler.health()[0].fault


def test_short_chunks_out_of_order_are_not_taken_for_jitter():
    pieces = chop(ramp(1.2), 256, jitter=0.004, seed=2457)
    piece_at(pieces, 2, 0.53).arrival += 0.011
    assert misses(play(pieces + triggers([0.5]))) == {0: Reason.GAP}

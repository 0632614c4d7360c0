"""Whatever the driver's stamps do, a burst's stamp is its count of samples, and its label is the node's time."""

from dataclasses import replace

import numpy as np
import pytest
from fake_driver import EPOCH_NS, Piece, bursts, chop, feed, in_order, make_config, misses, seconds, signal_of, triggers

from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.card.playback import frame_clock
from echo_localizer.audio.clock.steering import MEASURE_NS
from echo_localizer.records import Fix

RATE, PERIOD = 8000, 0.2  # a low rate keeps the tests short
CONFIG = make_config(sample_rate=RATE, sweep_start=500, sweep_end=3500, trigger_uncertainty=0.05, interleaved=True)
either_way = pytest.mark.parametrize("triggered", [True, False], ids=["triggered", "found"])


class Card:
    """Its driver counts samples for its stamps. The last channel tells each sample's number."""

    def __init__(self, duration, ppm=0, size=160, delay=0.002):
        self.rate, self.emitted = RATE * (1 + ppm / 1e6), np.arange(0.5, duration - 0.5, PERIOD)
        random, signal, frames = np.random.default_rng(0), signal_of(CONFIG), round(duration * self.rate)
        sound = 1e-3 * random.standard_normal(frames)
        sound[np.rint((self.emitted[:, None] + 0.01) * self.rate).astype(int) + np.arange(len(signal))] += 0.3 * signal
        self.pieces = chop([np.c_[sound, sound, sound, np.arange(frames) / 2**24].astype("<f4")], size, rate=RATE)
        for piece in self.pieces:
            piece.arrival = piece.arrival * RATE / self.rate + delay + random.exponential(0.001)

    def step(self, since, by):
        for piece in self.pieces:
            piece.stamp_ns += round(by * 1e9) * (piece.arrival > since)

    def play(self, triggered, timed=True, config=CONFIG, **options):
        self.assembler = BurstAssembler(config, signal_of(config), screen=False, **options)
        return feed(self.assembler, self.pieces + triggers(self.emitted) * triggered, timed)

    def errors(self, results):
        """From when the sample at each burst's stamp was really taken, to that stamp."""
        taken = [(float(burst.samples[3, 0]) * 2**24 + burst.lead * RATE) / self.rate for burst in bursts(results)]
        return np.array([seconds(burst) for burst in bursts(results)]) - taken

    def slips(self, results):
        """Seconds by which each burst's stamp has advanced more than the samples have, since the burst before."""
        first_ns = bursts(results)[0].stamp_ns
        starts = [(burst.stamp_ns - first_ns) / 1e9 - burst.lead for burst in bursts(results)]
        return np.diff(starts) - np.diff([float(burst.samples[3, 0]) * 2**24 for burst in bursts(results)]) / RATE

    def assert_true(self, results, lost=0):
        assert np.abs(self.errors(results)).max() < 0.01
        numbers = [round((seconds(burst) - 0.5) / PERIOD) for burst in bursts(results)]
        assert len(set(numbers)) == len(numbers) >= len(self.emitted) - lost


@either_way
@pytest.mark.parametrize("ppm", [-2500, 600, 2500])
def test_drift(ppm, triggered):
    card = Card(30, ppm)
    card.assert_true(card.play(triggered))
    assert card.assembler.health()[0].drift_ppm == pytest.approx(ppm, rel=0.15)


@either_way
@pytest.mark.parametrize("by", [0.012, -0.03, PERIOD, -PERIOD, 0.21, -0.6, 2.0, 3600, -3600])
def test_a_step_of_any_size(by, triggered):
    card = Card(9, -300)
    card.step(3.03, by)
    card.assert_true(card.play(triggered), lost=3)


@either_way
@pytest.mark.parametrize(("first", "second"), [(PERIOD, PERIOD), (-PERIOD, PERIOD), (None, PERIOD)])
def test_the_sound_between_two_steps_is_not_used(first, second, triggered):
    card = Card(9)
    if first is None:  # a loss that the stamps own up to only later
        del card.pieces[140:150]
    card.step(3.0, first or -PERIOD)
    card.step(3.9, second)
    card.assert_true(card.play(triggered), lost=8)


def test_a_slow_card_whose_driver_steps_past_the_truth():
    card = Card(80, -2500, 400)
    card.step(75, 0.21)
    card.assert_true(card.play(True), lost=2)


def test_with_no_arrival_times_that_step_does_not_lock_onto_the_burst_before():
    card = Card(80, -2500, 400)
    card.step(72, 0.21)
    assert np.abs(card.errors(card.play(True, timed=False))).max() < 0.05


@either_way
@pytest.mark.parametrize("shown", [True, False], ids=["the stamps show it", "the driver counts on"])
def test_a_loss_of_one_period(shown, triggered):
    card = Card(12, 300)
    del card.pieces[250:260]
    card.step(5.1, 0 if shown else -PERIOD)
    card.assert_true(card.play(triggered), lost=3)


@either_way
@pytest.mark.parametrize("stall", [0.05, 0.2, 3.0])
def test_a_backlog_costs_no_burst_and_shifts_none(stall, triggered):
    card = Card(14)
    for piece in card.pieces:
        if piece.arrival > 5:
            piece.arrival = max(piece.arrival, 5 + stall + (piece.arrival - 5) / 2)
    results = card.play(triggered)
    card.assert_true(results)
    assert np.abs(card.errors(results)).max() < 1e-6


@pytest.mark.parametrize(
    ("delay", "ahead"),
    [(0.08, 0.0), (-0.02, 0.0), (0.002, 0.085)],
    ids=["latency", "chunks sent at their start", "stamps from the future"],
)
def test_the_first_stamps_are_believed_unless_they_cannot_be_true(delay, ahead):
    card = Card(6, delay=delay)
    card.step(0, ahead)
    card.assert_true(card.play(True))


@pytest.mark.parametrize(("later", "speed"), [(1e6, 1), (1e6, 0.5), (0, 3)])
def test_a_bag_that_is_played_without_its_clock_keeps_its_stamps(later, speed):
    card = Card(9)
    card.pieces = [replace(p, arrival=later + p.arrival / speed) for p in card.pieces + triggers(card.emitted)]
    card.assert_true(card.play(False))
    assert not card.assembler.health()[0].fault


def test_a_simulated_clock_that_ticks_and_a_bag_that_loops():
    card, results = Card(8), []
    assembler = BurstAssembler(CONFIG, signal_of(CONFIG), screen=False, tick_ns=10**7)
    ticked = [replace(p, arrival=p.arrival // 0.01003 * 0.01003) for p in card.pieces] + triggers(card.emitted)
    for _ in range(3):
        card.assert_true(results := feed(assembler, ticked, timed=True))
    assert np.abs(card.errors(results)).max() < 1e-6


def test_exact_triggers_leave_the_stamps_alone():
    card = Card(9, 2500)
    results = card.play(True, config=replace(CONFIG, trigger_uncertainty=0.0))
    assert card.errors(results)[-1] == pytest.approx(0.0025 * seconds(results[-1]), rel=0.01)


@either_way
@pytest.mark.parametrize("counts", [False, True], ids=["with gaps", "ever later"])
def test_a_driver_that_starves_is_named_and_gives_no_burst(counts, triggered):
    card = Card(14)
    late = [replace(p, arrival=5 + 25 * (p.arrival - 5)) for p in card.pieces[250:267]]
    card.pieces[250:] = late if counts else card.pieces[250::25]
    results = card.play(triggered)
    assert "delivers only 4 % of the sound" in card.assembler.health()[0].fault
    assert 4.5 < seconds(bursts(results)[-1]) < 5


def paced(card, late=0.018):
    """As audio_capture was seen to do: stamps a little late, and each chunk held back until 21 ms after its own."""
    card.step(0, late)
    for piece in card.pieces:
        piece.arrival = max(piece.arrival, (piece.stamp_ns - EPOCH_NS) / 1e9 + len(piece.data) / 16 / RATE + 0.021)
    return card


def pose_errors(card, pieces):
    """Of the poses' stamps, from a localizer that finds each emission exactly."""
    assembler, errors = BurstAssembler(CONFIG, signal_of(CONFIG), screen=False), []
    for piece in in_order(pieces):
        for burst in bursts(feed(assembler, [piece], timed=True)):
            off = card.errors([burst])[0]
            true = card.emitted[np.abs(card.emitted - seconds(burst) + off).argmin()]
            emission_ns = burst.stamp_ns + round((true + off - seconds(burst)) * 1e9)
            errors.append(seconds(burst.labelled(Fix(emission_ns, None, None, (), None, 0.0))) - true)
    return np.array(errors)


@pytest.mark.parametrize(("ppm", "jitter"), [(-2500, 0.0), (2500, 0.0), (2500, 0.002)])
def test_triggers_hold_the_poses_where_a_driver_hides_its_drift(ppm, jitter):
    card = paced(Card(30, ppm, 400))
    times = card.emitted + np.random.default_rng(0).uniform(-jitter, jitter, len(card.emitted))
    errors = pose_errors(card, card.pieces + triggers(times))
    assert len(errors) == len(card.emitted) and np.abs(errors).max() < 0.01


def test_triggers_that_come_early_and_jitter_do_not_spoil_a_prompt_drivers_stamps():
    card = Card(9)
    times = card.emitted - 0.025 + np.random.default_rng(0).uniform(-0.008, 0.008, len(card.emitted))
    assert np.abs(pose_errors(card, card.pieces + triggers(times))).max() < 1e-6


def test_a_driver_that_is_restarted_after_hidden_drift_does_not_lock_onto_the_next_burst():
    card = Card(75, 2500, 400)
    card.step(65, -0.1625 + 1e-5)
    card.pieces = [piece for piece in paced(card, 0).pieces if not 64 < piece.arrival < 66]
    assert np.abs(card.errors(card.play(True))).max() < 0.05


@pytest.mark.parametrize("ppm", [-2500, 0, 2500])
def test_with_no_trigger_a_driver_that_hides_its_drift_gives_no_burst_and_is_named(ppm):
    card = paced(Card(30, ppm, 400))
    assert card.play(False) == []
    assert "use microphone_node" in card.assembler.health()[0].fault
    assert bursts(card.play(True)) and not card.assembler.health()[0].fault


@pytest.mark.parametrize("ppm", [-600, 0, 600])
@pytest.mark.parametrize("delay", [0.01, 0.08])
def test_a_driver_that_is_only_late_needs_no_trigger(delay, ppm):
    card = Card(20, ppm, delay=delay)
    card.assert_true(card.play(False))
    assert not card.assembler.health()[0].fault


JITTERS = {
    "normal": lambda random, times: random.normal(0, 0.007, len(times)),
    "long-tailed": lambda random, times: random.exponential(0.007, len(times)) - 0.007,
    "by the card's periods": lambda random, times: -times % 0.0243 - 0.012,
}


def jittered(kind, size, ppm=500):
    card = Card(20, ppm, size)
    times = np.array([piece.stamp_ns - EPOCH_NS for piece in card.pieces]) / 1e9 * RATE / card.rate
    for piece, time in zip(card.pieces, times + JITTERS[kind](np.random.default_rng(size), times), strict=True):
        piece.stamp_ns = EPOCH_NS + round(time * 1e9)
    return card


@pytest.mark.parametrize("size", [43, 80, 171])
@pytest.mark.parametrize("kind", JITTERS)
def test_seven_milliseconds_of_jitter_cost_no_burst_and_no_time(kind, size):
    card, results, waits = jittered(kind, size), [], []
    assembler = BurstAssembler(CONFIG, signal_of(CONFIG), screen=False)
    for piece in in_order(card.pieces + triggers(card.emitted)):
        for burst in feed(assembler, [piece], timed=True):
            results.append(burst)
            waits.append(piece.arrival - seconds(burst) + burst.lead - burst.samples.shape[1] / RATE)
    card.assert_true(results)
    assert np.median(waits) < size / RATE + 0.005


@pytest.mark.parametrize("chunks", [1, 2, 20])
def test_a_loss_under_that_jitter_is_still_found(chunks):
    card = jittered("normal", 80)
    del card.pieces[1000 : 1000 + chunks]
    results = card.play(True)
    assert card.assembler.health()[0].gaps == 1 and len(misses(results)) <= 4
    assert np.abs(card.errors(results)[60:]).max() < 0.004


@pytest.mark.parametrize(("ppm", "size"), [(-2500, 80), (2500, 300), (150, 80), (-150, 300)])
def test_steered_stamps_keep_near_the_clock_and_are_never_taken_for_a_gap(ppm, size):
    card, times = Card(25, ppm, size), frame_clock(RATE, 0.0)
    for number, piece in enumerate(card.pieces):
        times.sight((number + 1) * size, EPOCH_NS + round((piece.arrival - 0.002) * 1e9))
        piece.stamp_ns = times.time_ns(number * size) if times.is_set else 0
    card.pieces = [piece for piece in card.pieces if piece.stamp_ns]
    results = card.play(True)
    assert not misses(results) and np.abs(card.errors(results)).max() < 0.005
    assert (card.assembler.health()[0].gaps, card.assembler.health()[0].jitter) == (0, 0)


def by_microphone_node(card):
    """It reads what the card has whenever its thread gets a turn, and steers the stamps."""
    random, clock, pieces, read = np.random.default_rng(1), frame_clock(RATE, 0.0), [], 0
    data, now = b"".join(piece.data for piece in card.pieces), 0.0
    while (now := now + random.choice([0.01, 0.02, 0.3], p=[0.6, 0.39, 0.01])) < len(data) / 16 / card.rate:
        done = int((now - random.uniform(0, 0.005)) * card.rate)
        clock.sight(done, EPOCH_NS + round(now * 1e9))
        if clock.is_set:
            pieces.append(Piece(now + random.exponential(0.002), 0, clock.time_ns(read), data[16 * read : 16 * done]))
        read = done
    for piece, arrival in zip(pieces, np.maximum.accumulate([piece.arrival for piece in pieces]), strict=True):
        piece.arrival = arrival
    card.pieces = pieces
    return card


DRIVERS = {
    "microphone_node": lambda ppm: by_microphone_node(Card(60 if abs(ppm) < 100 else 20, ppm)),
    "counting": lambda ppm: Card(70 if abs(ppm) < 100 else 20, ppm, 400),
    "jittering": lambda ppm: jittered("normal", 171, ppm),
}


@either_way
@pytest.mark.parametrize("ppm", [60, -60, 2500, -2500])
@pytest.mark.parametrize("driver", DRIVERS)
def test_no_correction_of_the_clock_shows_in_the_stamps(driver, ppm, triggered):
    card = DRIVERS[driver](ppm)
    results = card.play(triggered)
    card.assert_true(results)
    assert np.abs(card.slips(results)).max() < 1e-3 / RATE
    assert np.ptp([burst.label_ns - burst.stamp_ns for burst in results]) > 1e6, "the clock was corrected"


def test_nor_do_windows_that_follow_their_sound():
    card = Card(40, 2500, 400)
    results = card.play(True, timed=False)
    assert np.abs(card.errors(results)).max() < 0.05 and np.abs(card.slips(results)).max() < 1e-3 / RATE


def test_nor_does_a_delay_that_is_mistaken_for_a_loss():
    card = Card(12)
    for piece in card.pieces[250:]:
        piece.arrival += 0.03
    results = card.play(False)
    assert card.errors(results)[-1] > 0.02 and np.abs(card.slips(results)).max() < 1e-3 / RATE


@pytest.mark.parametrize("by", [0.21, -0.6, 3600, -3600])
def test_the_count_runs_on_where_only_the_stamps_stepped(by):
    card = Card(9)
    card.step(3.03, by)
    assert np.abs(card.slips(card.play(True))).max() < 0.002


def test_a_card_that_tells_its_progress_twice_a_second_does_not_go_astray():
    clock = frame_clock(RATE, 0.0)
    for now in np.arange(0.5, 20, 0.004):
        clock.sight(int(2 * now) * RATE // 2, round(now * 1e9))
        assert not clock.strays
    assert clock.time_ns(20 * RATE) == pytest.approx(20e9, abs=4e6)


def test_a_day_of_wandering_drift_takes_few_bends():
    random, clock = np.random.default_rng(0), frame_clock(10**9, 0.0)
    clock.set(0, 0)
    times = MEASURE_NS * np.arange(1, 4 * 86400)
    true = np.cumsum((50 + 5 * np.sin(times / 3e12)) * 1e-6 * MEASURE_NS)
    offsets = []
    for time_ns, measured in zip(times.tolist(), (true + random.exponential(2e5, len(true))).tolist(), strict=True):
        offsets.append(clock.time_ns(time_ns) - time_ns)
        clock.follow(time_ns, round(measured) - offsets[-1])
    assert np.abs(offsets - true).max() < 4e6
    assert (np.abs(np.diff(offsets, 2)) > 10).sum() < 300

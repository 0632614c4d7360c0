from dataclasses import replace

import numpy as np
import pytest
from free_field import MICROPHONES, SIGNAL, SPEED, burst_from, ranges_to
from scipy import signal as filters
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from echo_localizer.diagnosis.wiring import WiringTest
from echo_localizer.echoes.arrivals import first_arrivals
from echo_localizer.echoes.harmonics import harmonics, turned
from echo_localizer.echoes.listening import listen
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.echoes.rig import Rig
from echo_localizer.echoes.signal import occupied_band, sweep
from echo_localizer.echoes.sorting import Sound, sort_echoes
from echo_localizer.records import QUIET_LEAD_S

RIG = Rig(MICROPHONES)


def scattered(rng, count=8):
    directions = rng.standard_normal((count, 3))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) * (2 + 0.9 * np.arange(count))[:, None]


def range_gaps(ranges, others):
    return cdist(ranges, others, "chebyshev")


def hear(echogram):
    found = sort_echoes(echogram, RIG, 25)
    return listen(echogram, RIG, found.ranges, found.snr)


def echogram_of(burst, signal=SIGNAL, rate=48000):
    return MatchedFilter(signal, rate).apply(burst, SPEED)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("count", [4, 6])
def test_a_point_is_located_from_its_ranges(seed, count):
    rng = np.random.default_rng(seed)
    rig, points = Rig(rng.uniform(-0.2, 0.2, (count, 3))), scattered(rng)
    assert np.allclose(rig.locate(rig.ranges(points)), points, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_flat_array_locates_what_is_below_it_as_if_above(seed):
    rng = np.random.default_rng(seed)
    rig, points = Rig(rng.uniform(-0.1, 0.1, (4 + seed, 3)) * [1, 1, 0]), scattered(rng)
    points = points[np.abs(points[:, 2]) > 0.1 * np.linalg.norm(points, axis=1)]
    assert np.allclose(rig.locate(rig.ranges(points)), np.c_[points[:, :2], np.abs(points[:, 2])], atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_mounts_delays_turn_with_the_array(seed):
    rng = np.random.default_rng(seed)
    weights, rotation = rng.standard_normal((25, 4)), Rotation.random(random_state=seed).as_matrix()
    directions = scattered(rng) / (2 + 0.9 * np.arange(8))[:, None]
    assert np.allclose(harmonics(directions @ rotation.T) @ turned(weights, rotation), harmonics(directions) @ weights)
    assert np.allclose(harmonics(directions)[:, :4], np.c_[np.ones(8), np.sqrt(3) * directions])


def test_an_error_between_microphones_does_not_move_a_point_along_its_ray():
    ranges = RIG.ranges(np.array([[6.0, 2.0, 1.0]])) + np.array([0.001, -0.001, 0.001, -0.001])
    assert np.linalg.norm(RIG.locate(ranges)) == pytest.approx(np.sqrt(41), abs=1e-3)


@pytest.mark.parametrize(
    ("band", "rate"), [((2000, 18000), 48000), ((16000, 3000), 44100), ((20000, 38000), 96000), ((500, 7000), 16000)]
)
def test_sources_are_sorted_to_a_small_part_of_a_sample(band, rate):
    rng, signal = np.random.default_rng(rate), sweep(*band, 0.01, rate)
    assert occupied_band(signal, rate) == pytest.approx(sorted(band), abs=700)
    true = ranges_to(scattered(rng))
    hearing = hear(echogram_of(burst_from(true, rng, signal=signal, rate=rate), signal, rate))
    assert range_gaps(true, hearing.ranges[: len(true)]).min(1).max() < 0.05 * SPEED / rate


def test_any_broadband_signal_serves():
    rng = np.random.default_rng(1)
    hiss = filters.sosfilt(filters.butter(6, [3000, 15000], "band", fs=48000, output="sos"), rng.standard_normal(960))
    true = ranges_to(scattered(rng))
    hearing = hear(echogram_of(burst_from(true, rng, signal=hiss), hiss))
    assert range_gaps(true, hearing.ranges).min(1).max() < 0.001


def test_a_narrow_band_does_not_slip_a_cycle():
    rng, signal = np.random.default_rng(2), sweep(17000, 23000, 0.02, 48000)
    found = []
    for _ in range(5):
        true = ranges_to(scattered(rng))
        hearing = hear(echogram_of(burst_from(true, rng, noise=0.05, signal=signal), signal))
        errors = hearing.ranges[:, None] - true
        found.append(((errors.std(2) < 0.001) & (np.abs(errors.mean(2)) < 0.02)).any(0))
    assert np.mean(found) > 0.9


@pytest.mark.parametrize("channel", range(4))
def test_gain_offset_and_polarity_are_evened_out(channel):
    rng = np.random.default_rng(channel)
    true = ranges_to(scattered(rng))
    burst, gains = burst_from(true, rng), np.array([[1.0], [0.3], [2.0], [0.7]])
    gains[channel] *= -1
    wiring, echogram = WiringTest(RIG, SPEED / 48000), echogram_of(replace(burst, samples=burst.samples * gains + 0.2))
    assert wiring.review(Sound(echogram, RIG, 25))
    hearing = hear(wiring.corrected(echogram))
    assert np.flatnonzero(wiring.inverted).tolist() == [channel]
    assert range_gaps(true, hearing.ranges).min(1).max() < 0.0005


def test_a_loud_tone_is_notched_out():
    rng = np.random.default_rng(3)
    true = ranges_to(scattered(rng))
    burst = burst_from(true, rng)
    whine = 0.3 * np.sin(2 * np.pi * (7310 * np.arange(4800) / 48000 + rng.random((4, 1))))
    hearing = hear(echogram_of(replace(burst, samples=burst.samples + whine)))
    assert range_gaps(true, hearing.ranges).min(1).max() < 0.002


def test_a_band_that_the_loudspeaker_lacks_is_not_amplified():
    rng = np.random.default_rng(4)
    dull = filters.sosfiltfilt(filters.butter(12, 12000, fs=48000, output="sos"), np.pad(SIGNAL, 200))
    echogram = echogram_of(burst_from(ranges_to([[3.0, 1.0, 1.0]]), rng, noise=1e-6, signal=dull))
    level = np.abs(echogram.baseband[0])
    is_far = np.abs(np.arange(len(level)) - level.argmax()) * echogram.step > 0.4
    assert level[is_far].max() < 0.03 * level.max()


def test_a_loudspeakers_ringing_is_no_source():
    rng, direct = np.random.default_rng(5), ranges_to([[3.0, 1.0, 1.0]])
    burst = burst_from(np.vstack([direct, direct - 0.06, direct + 0.07]), rng, levels=[1.0, 0.25, 0.4])
    sources = hear(echogram_of(burst))
    assert range_gaps(direct, sources.ranges[:1]) < 0.003
    assert (range_gaps(direct, sources.ranges[1:]) > 0.1).all()


def test_overlapping_echoes_are_heard_apart():
    rng = np.random.default_rng(6)
    points = np.array([[2.0, 0.5, 1.0], [4.0, 1.0, 0.5], [-3.0, 2.6, 1.0]])
    points[2] *= (ranges_to(points[1])[0, 3] + 0.012) / ranges_to(points[2])[0, 3]
    true = ranges_to(points)
    echogram = echogram_of(burst_from(true, rng))
    alone = np.vstack([listen(echogram, RIG, row[None], np.full(1, 100.0)).ranges for row in true])
    apart = listen(echogram, RIG, true, np.full(3, 100.0))
    assert np.abs(alone - true).max() > 0.001
    assert np.abs(apart.ranges - true).max() < 0.0004


def test_the_first_arrival_is_not_a_peak_of_the_noise():
    true = ranges_to([[9.0, 3.0, 1.0]])
    for seed in range(10):
        echogram = echogram_of(burst_from(true, np.random.default_rng(seed), noise=0.025))
        assert np.abs(first_arrivals(echogram) - true).max() < 0.01


def test_the_first_arrival_is_not_a_drum_beat_just_ahead_of_the_burst():
    true = ranges_to([[9.0, 3.0, 1.0]])
    for seed in range(10):
        burst = burst_from(true, rng := np.random.default_rng(seed))
        seconds = np.arange(burst.samples.shape[1]) / 48000 - QUIET_LEAD_S - 0.005
        bang = 0.08 * rng.standard_normal(burst.samples.shape) * np.exp(-60 * seconds) * (seconds > 0)
        echogram = echogram_of(replace(burst, samples=(burst.samples + bang).astype(np.float32)))
        # One microphone may still be misled at the beat's very edge, so a burst is timed by the median.
        assert np.median(np.abs(first_arrivals(echogram) - true)) < 0.01

"""Faults of the sound, as the localizer names them for the node and the command line alike."""

import re
from functools import cache

import numpy as np
import pytest
from music import with_music
from scipy import signal as dsp

from echo_localizer.config import Config
from echo_localizer.diagnosis.sound import SoundCheck
from echo_localizer.diagnosis.spare_inputs import other_inputs
from echo_localizer.echoes.signal import sweep
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Burst, Fix, Miss, Reason
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

RATE, SCENE = 48000, Scene(bursts=10)
CONFIG, SIGNAL = SCENE.config(), SCENE.signal()
RNG = np.random.default_rng(0)


@cache
def heard(**changes):
    return Simulation(Scene(bursts=10, **changes)).audio()


def windows(audio, stretch=1.0):
    starts = np.round(RATE * ((0.25 + 0.2 * np.arange(10)) * stretch - 0.03)).astype(int)
    return [Burst(audio[:, start : start + 6000], int(start) * 10**9 // RATE, 0.03, 0.01) for start in starts]


def explained(bursts, config=CONFIG, signal=SIGNAL):
    """What becomes of the last burst, where the localizer matches none."""
    check = SoundCheck(config, signal)
    return [check.review(burst, lambda: Miss(0, Reason.NO_MATCH)) for burst in bursts][-1]


@pytest.mark.parametrize(
    ("wiring", "finding"),
    [
        (np.eye(4)[[0, 0, 0, 0]], "channels 0, 1, 2 and 3 are copies of each other"),
        (
            np.eye(4)[[0, 1, 0, 1]],
            "channels 0 and 2 are copies of each other; channels 1 and 3 are copies of each other",
        ),
        (np.eye(4)[[0, 1, 2, 1]] * np.c_[[1, 1, 1, -0.3]], "channels 1 and 3 are copies of each other"),
        ([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0, 1, 0], [0, 0, 0, 1]], "channel 1 is a mix of channels 0 and 2"),
    ],
)
def test_copies_are_named_at_once_and_never_reach_the_map(wiring, finding):
    audio = wiring @ heard() + 3e-5 * RNG.standard_normal(heard().shape)
    localizer = Localizer(CONFIG, SIGNAL)
    results = [localizer.process(burst) for burst in windows(audio)]
    assert {(miss.reason, miss.detail) for miss in results} == {(Reason.MIXED_CHANNELS, finding)}
    assert localizer.room_map() is None


def test_a_downmix_is_named_by_the_cards_channels():
    audio = heard().copy()
    audio[3] += audio[1]
    miss = explained(windows(audio), SCENE.config(channels=(2, 3, 4, 5)))
    assert miss.reason is Reason.MIXED_CHANNELS
    assert "channels 3 and 5 share" in miss.detail
    assert float(miss.detail.split()[-1]) == pytest.approx(0.5**0.5, abs=0.05)


BOARD = Config(array="minidsp_uma_8", sweep_start=2000, sweep_end=7000)
LOW_SIGNAL = sweep(2000, 7000, 0.01, RATE)


def in_a_dry_room(speaker=(0.0, 1.3, 0.9), echo=0.1, hiss=3e-4, fan=0.0):
    """A parked board hears a loudspeaker that rings, and three faint echoes. On its y axis, pairs hear them at once."""
    random, length = np.random.default_rng(1), 11 * RATE // 5
    hertz = np.fft.rfftfreq(length, 1 / RATE)

    def carried(sound, source):
        ranges = np.linalg.norm(BOARD.microphones - source, axis=1)[:, None]
        return np.fft.irfft(np.fft.rfft(sound, length) * np.exp(-2j * np.pi * hertz * ranges / 343) / ranges)

    ringing = np.r_[1, 0.1 * random.standard_normal(300) * np.exp(-np.arange(300) / 100)]
    train = np.r_[np.zeros(RATE // 4), np.tile(np.pad(np.convolve(LOW_SIGNAL, ringing), (0, RATE // 5 - 780)), 10)]
    mirrored = np.array(speaker) * [[1, 1, -1], [1, -1, 1], [-1, 1, 1]] + [[0, 0, -1], [0, 5, 0], [6, 0, 0]]
    audio = 0.2 * (carried(train, speaker) + echo * sum(carried(train, source) for source in mirrored))
    return (
        audio + hiss * random.standard_normal(audio.shape) + fan * carried(random.standard_normal(length), (0, -1, 0))
    )


@pytest.mark.parametrize(
    "room",
    [{}, {"speaker": (0.0, 0.2, 2.0)}, {"fan": 0.003}, {"echo": 0.0}, {"hiss": 1e-5}],
    ids=["few echoes", "overhead", "a fan in line", "no echoes", "hardly any noise"],
)
def test_microphones_that_a_dry_rooms_sound_reaches_together_are_not_called_mixed(room):
    audio = in_a_dry_room(**room)
    assert explained(windows(audio), BOARD, LOW_SIGNAL).reason is Reason.NO_MATCH
    assert other_inputs(audio, BOARD, LOW_SIGNAL) == {}


@pytest.mark.parametrize(("kept", "finding"), [(0, "channels 1 and 2 are copies"), (1, "channels 1 and 2 share")])
def test_a_copy_or_a_mix_is_named_in_a_dry_room_too(kept, finding):
    audio = in_a_dry_room()
    audio[2] = kept * audio[2] + audio[1]
    assert finding in explained(windows(audio), BOARD, LOW_SIGNAL).detail


def test_a_mix_is_named_though_each_input_adds_noise_of_its_own():
    audio = heard().copy()
    audio[3] += audio[1]
    audio += 2 * audio[:, :4800].std() * np.random.default_rng(2).standard_normal(audio.shape)
    assert "channels 1 and 3 share" in explained(windows(audio)).detail


def test_channels_that_are_all_mixes_are_named():
    assert explained(windows(heard() + heard().sum(0) / 2)).reason is Reason.MIXED_CHANNELS


def test_a_copy_that_begins_while_poses_come_stops_them_within_25_bursts():
    check, fix = SoundCheck(CONFIG, SIGNAL), Fix(0, Pose.identity(), np.eye(6), (), np.zeros(0), 0.0)
    bursts = windows(heard())[:3] + 4 * windows(heard()[[0, 1, 2, 2]])
    assert [isinstance(check.review(burst, lambda: fix), Fix) for burst in bursts] == [True] * 25 + [False] * 18


@pytest.mark.parametrize(
    ("up", "down", "finding"),
    [
        (147, 160, "8.8 % too high in pitch.* run at 44100 Hz"),
        (160, 147, "8.1 % too low in pitch.* played at 44100 Hz"),
        (2, 1, "50.0 % too low in pitch.* run at 96000 Hz"),
        (2, 3, "50.0 % too high in pitch.* run at 32000 Hz"),
    ],
)
def test_a_wrong_sample_rate_is_named(up, down, finding):
    miss = explained(windows(dsp.resample_poly(heard(), up, down, axis=1), up / down))
    assert miss.reason is Reason.WRONG_SIGNAL
    assert re.search(finding, miss.detail)


@pytest.mark.parametrize("played", [(2000.0, 18000.0, 0.025), (18000.0, 2000.0, 0.01), (4000.0, 9000.0, 0.015)])
def test_another_sweep_is_described(played):
    miss = explained(windows(heard(sweep=played)))
    first, last, length = map(float, re.search(r"linear sweep.* (\S+) to (\S+) kHz in (\S+) ms", miss.detail).groups())
    assert (last - first) / length == pytest.approx((played[1] - played[0]) / played[2] / 1e6, rel=0.04)
    assert (first, last) == pytest.approx(np.divide(played[:2], 1e3), abs=2.5)


def test_the_stated_burst_may_be_any_sound():
    noise = dsp.sosfilt(dsp.butter(4, (2000, 18000), "bandpass", fs=RATE, output="sos"), RNG.standard_normal(480))
    assert "linear sweep" in explained(windows(heard()), signal=noise).detail
    # The simulator's sweep, filtered into that noise.
    swept = np.fft.rfft(SIGNAL, heard().shape[1])
    into_noise = np.fft.rfft(noise, heard().shape[1]) * swept.conj() / (abs(swept) ** 2 + 1)
    audio = np.fft.irfft(np.fft.rfft(heard()) * into_noise)
    assert explained(windows(audio), signal=noise).reason is Reason.NO_MATCH
    assert "never as a clear burst: it is another signal" in explained(windows(audio)).detail


def test_music_alone_is_no_burst():
    assert explained(windows(with_music(0 * heard()))) == Miss(windows(heard())[-1].stamp_ns, Reason.NO_SIGNAL)


SMALL = ((0.008, 0.0, 0.1), (-0.004, 0.007, 0.1), (-0.004, -0.007, 0.1), (0.0, 0.0, 0.111))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"microphones": SMALL, "sweep": (500.0, 3500.0, 0.02)},
        {"sweep": (2000.0, 18000.0, 0.04), "moving": True, "speed": 2.0},
        {"snr_db": 3.0, "motor_whine": True},
    ],
    ids=["office", "close microphones and low tones", "Doppler", "noisy"],
)
def test_healthy_sound_is_not_blamed(changes):
    scene = Scene(**changes)
    for audio in (heard(**changes), with_music(heard(**changes), 1.0)):
        assert explained(windows(audio), scene.config(), scene.signal()).reason is Reason.NO_MATCH


def test_each_kind_of_spare_input_is_told_from_the_microphones():
    *microphones, loopback = heard(loopback=True)
    mix, hiss = np.mean(microphones, axis=0), 1e-3 * RNG.standard_normal(len(loopback))
    inputs = np.array([mix, *microphones, loopback, 0 * mix, hiss, np.roll(mix, 672), microphones[2]])
    assert other_inputs(inputs, CONFIG, sweep(2000, 18000, 0.01, RATE)) == {
        0: "is a copy or a mix of others",
        5: "has the burst with no echoes, as a loopback does",
        6: "does not hear the burst",
        7: "does not hear the burst",
        8: "is 14 ms late, as processed sound is",
        9: "is a copy or a mix of others",
    }

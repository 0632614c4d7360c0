"""Recordings and signal files, written by libsndfile, which shares no code with the reader."""

import os
import re
import struct
import sys
from threading import Thread

import numpy as np
import pytest
import soundfile

from echo_localizer.config import Config
from echo_localizer.echoes.signal import sweep
from echo_localizer.errors import InputError
from echo_localizer.files.signal import load_signal
from echo_localizer.files.wav import open_sound

SAMPLES = np.random.default_rng(0).integers(-32768, 32768, (6, 20000)) / 32768
BURST = sweep(2000, 18000, 0.01, 48000)
MICS = [0.2, 0, 0.1, -0.1, 0.15, 0.1, -0.1, -0.15, 0.1, 0, 0, 0.35]
FORMS = [
    *((kind, width) for kind in ("WAV", "WAVEX") for width in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
    ("RF64", "PCM_24"),
    ("FLAC", "PCM_16"),
    ("FLAC", "PCM_24"),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sound.wav"


def read_whole(path):
    with open_sound(path) as sound:
        return np.hstack([sound.read(start, 1000) for start in range(0, 25000, 1000)])


def signal_from(path, samples, rate=48000, subtype="FLOAT", **parameters):
    soundfile.write(path, np.transpose(samples), rate, subtype)
    return load_signal(Config(mic_positions=MICS, signal_file=path, **parameters))


@pytest.mark.parametrize(("kind", "subtype"), FORMS)
def test_every_form_gives_the_same_samples(path, kind, subtype, monkeypatch):
    soundfile.write(path, SAMPLES.T, 44100, subtype, format=kind)
    if kind != "FLAC":
        monkeypatch.setitem(sys.modules, "soundfile", None)
    with open_sound(path) as sound:
        assert (sound.sample_rate, sound.channels, sound.frames) == (44100, 6, 20000)
        for start in (19990, 7, 12345, 30000):
            piece = sound.read(start, 100)
            assert piece.dtype == np.float32
            assert np.array_equal(piece, SAMPLES[:, start : start + 100])


def test_extra_chunks_before_and_after_the_samples(path):
    soundfile.write(path, SAMPLES.T, 48000, "PCM_16")
    data, odd_chunk = path.read_bytes(), b"LIST" + struct.pack("<I", 21) + b"x" * 21 + b"\0"
    path.write_bytes(data[:12] + odd_chunk + data[12:36] + odd_chunk + data[36:] + odd_chunk)
    assert np.array_equal(read_whole(path), SAMPLES)


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_recorder_that_never_finished_its_header(path, size, caplog):
    soundfile.write(path, SAMPLES.T, 48000, "PCM_16")
    data = path.read_bytes()
    path.write_bytes(data[:40] + struct.pack("<I", size) + data[44:])
    assert np.array_equal(read_whole(path), SAMPLES)
    assert not caplog.text


@pytest.mark.parametrize("frames", [1, 4800, 19999])
def test_sound_past_the_headers_length_is_used(path, frames, caplog):
    soundfile.write(path, SAMPLES.T, 48000, "PCM_16")
    data = path.read_bytes()
    path.write_bytes(data[:40] + struct.pack("<I", 12 * frames) + data[44:])
    assert np.array_equal(read_whole(path), SAMPLES)
    assert "its header says" in caplog.text


def test_bw64_with_its_tags_after_the_samples(path, monkeypatch):
    soundfile.write(path, SAMPLES.T, 48000, "PCM_24", format="RF64")
    path.write_bytes(b"BW64" + path.read_bytes()[4:] + b"axml" + struct.pack("<I", 90) + b"x" * 90)
    monkeypatch.setitem(sys.modules, "soundfile", None)
    assert np.array_equal(read_whole(path), SAMPLES)


@pytest.mark.parametrize(
    ("bits", "layout"),
    [
        (24, lambda low: low & 0xFFFFFF),
        (32, lambda low: low & 0xFFFFFF),
        (24, lambda low: low),
        (24, lambda low: low << 8),
    ],
    ids=["ALSA", "ALSA, called 32", "with its sign", "in the high bytes"],
)
@pytest.mark.parametrize("loudest", [2**23, 2**12])
def test_24_bits_in_32(path, bits, layout, loudest):
    low = np.random.default_rng(0).integers(-loudest, loudest, (20000, 4), np.int32)
    soundfile.write(path, layout(low), 48000, "PCM_32")
    data = path.read_bytes()
    path.write_bytes(data[:34] + struct.pack("<H", bits) + data[36:])
    assert np.array_equal(read_whole(path), low.T / 2**23)


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
def test_sound_through_a_pipe(path, tmp_path, kind):
    soundfile.write(path, SAMPLES.T, 48000, "PCM_16", format=kind)
    os.mkfifo(tmp_path / "pipe")
    Thread(target=(tmp_path / "pipe").write_bytes, args=[path.read_bytes()], daemon=True).start()
    assert np.array_equal(read_whole(tmp_path / "pipe"), SAMPLES)


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
def test_a_file_cut_short_gives_its_beginning_and_a_warning(path, kind, caplog):
    soundfile.write(path, SAMPLES.T, 48000, "PCM_16", format=kind)
    path.write_bytes(path.read_bytes()[:150001])
    samples = read_whole(path)
    assert 8000 <= samples.shape[1] <= 12500
    assert np.array_equal(samples, SAMPLES[:, : samples.shape[1]])
    assert ["cut short" in message for message in caplog.messages] == [True]


def test_mangled_headers_raise_nothing_but_input_errors(path):
    soundfile.write(path, SAMPLES.T[:50], 48000, "PCM_24", format="WAVEX")
    data, refused = path.read_bytes(), 0
    for place in range(80):
        for mangled in (data[:place], *(data[:place] + byte + data[place + 1 :] for byte in (b"\0", b"\xff"))):
            path.write_bytes(mangled)
            try:
                read_whole(path)
            except InputError as error:
                assert str(path) in str(error)
                refused += 1
    assert 80 <= refused < 240


def test_flac_without_soundfile_names_the_cure(path, monkeypatch):
    soundfile.write(path, SAMPLES.T, 48000, format="FLAC")
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(InputError, match="install python3-soundfile"):
        open_sound(path)


def test_lossy_sound_is_refused(path):
    soundfile.write(path, SAMPLES.T, 48000, "ULAW")
    with pytest.raises(InputError, match="lossy"):
        open_sound(path)


@pytest.mark.parametrize(
    "samples",
    [BURST, 0.1 * BURST, [BURST, BURST], [0 * BURST, BURST], [BURST, -BURST], np.pad(BURST, (0, 96000))],
    ids=["clean", "quiet", "stereo", "right only", "balanced", "silence after"],
)
def test_signal_files_give_the_clean_burst(path, samples):
    assert np.allclose(signal_from(path, samples, trigger_uncertainty=0), BURST, atol=1e-4)


@pytest.mark.parametrize("rate", [44100, 96000, 47999])
def test_a_signal_at_another_rate_is_resampled_with_no_delay(path, rate):
    assert np.allclose(signal_from(path, sweep(2000, 18000, 0.01, rate), rate), BURST, atol=2e-3)


def test_leading_silence_is_skipped_where_the_emission_time_is_estimated(path, caplog):
    assert np.allclose(signal_from(path, np.pad(BURST, 480)), BURST, atol=1e-4)
    assert not caplog.messages
    assert np.allclose(signal_from(path, np.pad(BURST, 24000)), BURST, atol=1e-4)
    assert "0.5 s of silence" in caplog.text


def test_dithered_silence_is_silence(path):
    padded = np.pad(0.5 * BURST, 4800)
    dither = np.random.default_rng(0).integers(-1, 2, len(padded)) / 32768
    assert abs(len(signal_from(path, padded + dither, subtype="PCM_16")) - len(BURST)) < 30


def test_leading_silence_with_an_exact_trigger_is_refused_and_the_named_cure_works(path):
    padded = np.pad(BURST, 1001)
    with pytest.raises(InputError, match=r"^signal_file .* silence") as refusal:
        signal_from(path, padded, trigger_uncertainty=0)
    start = re.search(r"signal_start: ([\d.]+)", str(refusal.value))[1]
    assert np.allclose(signal_from(path, padded, trigger_uncertainty=0, signal_start=start), BURST, atol=1e-4)


@pytest.mark.parametrize(
    ("samples", "rate", "cause"),
    [
        (sweep(20000, 38000, 0.01, 96000), 96000, "Nyquist"),
        (np.zeros(480), 48000, "silent"),
        (np.zeros(0), 48000, "silent"),
        (np.eye(480)[5], 48000, "click"),
        (np.r_[BURST, np.nan], 48000, "not numbers"),
        ([BURST, BURST[::-1]], 48000, "different sounds"),
        (np.tile(np.pad(BURST, (0, 9120)), 10), 48000, "one burst"),
        (np.tile(np.pad(BURST, (0, 9120)), 2), 48000, "one burst"),
    ],
)
def test_unfit_signal_files_are_refused(path, samples, rate, cause):
    with pytest.raises(InputError, match=f"^signal_file .*{cause}"):
        signal_from(path, samples, rate)


def test_without_a_file_the_signal_is_the_sweep_of_the_parameters():
    config = Config(mic_positions=MICS, sample_rate=44100, sweep_start=9000, sweep_end=3000, sweep_duration=0.02)
    assert np.array_equal(load_signal(config), sweep(9000, 3000, 0.02, 44100))

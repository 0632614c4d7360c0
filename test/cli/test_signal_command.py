import numpy as np
import pytest
import soundfile

from echo_localizer.config import Config
from echo_localizer.echoes.signal import sweep
from echo_localizer.files.signal import load_signal


def test_the_burst_follows_the_parameters(command, recording, tmp_path):
    parameters = recording(sample_rate=96000, sweep_start=20000, sweep_end=30000)[1:3]
    assert command("signal", *parameters, "--out", tmp_path / "s.wav", "--level", 0.5).status == 0
    samples, rate = soundfile.read(tmp_path / "s.wav")
    assert rate == 96000
    assert np.allclose(samples, 0.5 * sweep(20000, 30000, 0.01, 96000), atol=1e-4)


def test_a_board_sets_the_rate_and_the_sweep(command, tmp_path):
    (tmp_path / "robot.yaml").write_text("array: respeaker_xvf3800")
    assert command("signal", "--params", tmp_path / "robot.yaml", "--out", tmp_path / "s.wav").status == 0
    samples, rate = soundfile.read(tmp_path / "s.wav")
    assert rate == 16000 and np.allclose(samples, 0.8 * sweep(1000, 7500, 0.02, 16000), atol=1e-4)


def test_a_train_loops_without_a_seam(command, tmp_path):
    assert command("signal", "--out", tmp_path / "s.wav", "--period", 0.3, "--duration", 2).status == 0
    periods = soundfile.read(tmp_path / "s.wav")[0].reshape(7, 14400)
    assert np.allclose(periods, np.pad(0.8 * sweep(2000, 18000, 0.01, 48000), (0, 13920)), atol=1e-4)


@pytest.mark.parametrize(("chosen", "channels"), [(0, 2), (1, 2), (2, 4)])
def test_a_train_sounds_on_the_chosen_channel_alone(command, tmp_path, chosen, channels):
    assert "--output-channel 0" in command("signal", "--out", tmp_path / "mono.wav", "--duration", 1).out
    assert "mono" not in command("signal", "--out", tmp_path / "s.wav", "--duration", 1, "--output-channel", chosen).out
    mono = soundfile.read(tmp_path / "mono.wav")[0]
    assert np.array_equal(soundfile.read(tmp_path / "s.wav")[0], np.outer(mono, np.arange(channels) == chosen))


def test_a_burst_on_one_channel_serves_as_signal_file(command, tmp_path):
    assert command("signal", "--out", tmp_path / "s.wav", "--output-channel", 1).status == 0
    burst = load_signal(Config(array="respeaker_6", signal_file=str(tmp_path / "s.wav")))
    assert np.allclose(burst, sweep(2000, 18000, 0.01, 48000)[: len(burst)], atol=1e-3) and len(burst) > 470


def test_a_train_too_large_for_a_wav_is_refused(command, recording, tmp_path):
    words = *recording(sample_rate=96000)[1:3], "--duration", 3600, "--output-channel", 7
    ran = command("signal", "--out", tmp_path / "s.wav", *words)
    assert ran.status == 2 and "over 4 GB" in ran.err


@pytest.mark.parametrize(
    "words",
    [
        ("--period", 0.005),
        ("--period", "nan"),
        ("--duration", 1e9),
        ("--duration", 0),
        ("--level", 2),
        ("--output-channel", 8),
        ("--output-channel", -2),
    ],
)
def test_values_out_of_range_are_refused(command, tmp_path, words):
    ran = command("signal", "--out", tmp_path / "s.wav", *words)
    assert ran.status == 2
    assert words[0] in ran.err
    assert not (tmp_path / "s.wav").exists()

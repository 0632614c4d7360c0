import numpy as np
import pytest
import soundfile
import yaml
from scipy.signal import correlate

from echo_localizer.config import Config
from echo_localizer.echoes.apart import sweeps_apart
from echo_localizer.echoes.signal import sweep
from echo_localizer.files.signal import load_signal, load_signals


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


@pytest.mark.parametrize(
    ("rig", "rate", "most"),
    [
        ("array: minidsp_uma_8", 48000, 16),
        ("array: respeaker_usb_4", 16000, 16),
        ("{array: minidsp_uma_8, sweep_start: 17500, sweep_end: 22000, sweep_duration: 0.04}", 48000, 10),
    ],
)
def test_a_floor_gets_signals_that_load_and_loops_without_a_seam(command, tmp_path, rig, rate, most):
    (tmp_path / "robot.yaml").write_text(rig)
    words = "signal", "--params", tmp_path / "robot.yaml", "--out", tmp_path / "my floor", "--duration", 1
    refused = command(*words, "--loudspeakers", most + 1)
    assert refused.status == 2 and str(most) in refused.err and not (tmp_path / "my floor").exists()

    printed = command(*words, "--loudspeakers", most, "--output-channel", 0).out
    config = Config(**yaml.safe_load(rig) | yaml.safe_load(printed[printed.index("#") :]))
    signals, periods = load_signals(config), []
    assert config.sample_rate == rate and len(signals) == most
    for number, signal in enumerate(signals):
        loop = soundfile.read(tmp_path / f"my floor/loop_{number}.wav")[0][:, 0]
        starts = np.flatnonzero(correlate(loop, signal, "valid") > 0.795 * signal @ signal)
        (period,) = set(np.diff([*starts, len(loop) + starts[0]]))
        periods.append(period / rate)
    assert np.diff(np.sort(periods)).min() > 0.0069 and min(periods) == 0.2


def test_no_sweep_of_a_floor_is_too_long_for_a_robot_that_drives():
    assert [1e3 * each[2] for each in sweeps_apart((2000, 18000, 0.01))[::2]] == [10, 18, 26, 34, 14, 22, 30, 38]
    assert max(each[2] for each in sweeps_apart((1000, 7500, 0.02))) == 0.0446
    assert max(each[2] for each in sweeps_apart((17500, 22000, 0.04))) == 0.04


def test_a_floor_grows_without_changing_its_files(command, tmp_path):
    for count in 2, 5:
        assert command("signal", "--out", tmp_path / str(count), "--loudspeakers", count, "--duration", 1).status == 0
    assert all(path.read_bytes() == (tmp_path / "5" / path.name).read_bytes() for path in (tmp_path / "2").iterdir())


def test_signals_of_ones_own_get_loops_and_alike_ones_are_named(command, tmp_path):
    for name, length in ("a", 0.01), ("b", 0.02), ("c", 0.0203):
        soundfile.write(tmp_path / f"{name}.wav", sweep(2000, 18000, length, 48000), 48000)
    words = "signal", "--params", tmp_path / "robot.yaml", "--duration", 1, "--out"
    (tmp_path / "robot.yaml").write_text("{array: minidsp_uma_8, signal_files: [a.wav, b.wav]}")
    assert "name a folder" in command(*words, tmp_path / "train.wav").err
    assert "one every 0.214 s" in command(*words, tmp_path / "loops").out
    assert sorted(path.name for path in (tmp_path / "loops").iterdir()) == ["loop_0.wav", "loop_1.wav"]
    (tmp_path / "robot.yaml").write_text("{array: minidsp_uma_8, signal_files: [b.wav, a.wav, c.wav]}")
    assert f"{tmp_path}/b.wav and {tmp_path}/c.wav are too alike" in command(*words, tmp_path / "loops").err


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"signal_files": "a.wav"}, "must be a list"),
        ({"signal_files": ["a.wav", ["b.wav"]]}, "must be text"),
        ({"signal_files": ["a.wav", ""]}, "empty entry"),
        ({"signal_files": ["a.wav"] * 17}, "the most is 16"),
        ({"signal_files": ["a.wav"], "signal_file": "b.wav"}, "both set"),
        ({"signal_files": ["a.wav", "b.wav"], "trigger_source": "topic"}, "serves one loudspeaker"),
        ({"signal_files": ["a.wav", "b.wav"], "loopback_channel": 7}, "serves one loudspeaker"),
        ({"signal_files": ["a.wav", "b.wav"]}, "a.wav cannot be read"),
    ],
)
def test_a_bad_list_of_signals_is_refused(command, tmp_path, values, message):
    (tmp_path / "robot.yaml").write_text(yaml.safe_dump({"array": "minidsp_uma_8", **values}))
    refused = command("signal", "--params", tmp_path / "robot.yaml", "--out", tmp_path / "loops")
    assert refused.status == 2 and message in refused.err


@pytest.mark.parametrize(
    ("band", "seconds", "is_too_long"),
    [((2e3, 18e3), 0.1, False), ((2e3, 18e3), 0.2, True), ((17.5e3, 22e3), 0.04, False), ((17.5e3, 22e3), 0.08, True)],
)
def test_a_sweep_too_long_for_a_robot_that_drives_gets_a_warning(caplog, band, seconds, is_too_long):
    load_signal(Config(array="minidsp_uma_8", sweep_start=band[0], sweep_end=band[1], sweep_duration=seconds))
    assert (f"the sweep lasts {1e3 * seconds:.0f} ms, and its band allows" in caplog.text) == is_too_long

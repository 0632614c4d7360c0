from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from echo_localizer.boards import BOARDS
from echo_localizer.config import Config, config_from_mapping
from echo_localizer.errors import InputError
from echo_localizer.files.parameters import read_parameters, write_parameters

MICS = [0.2, 0, 0.1, -0.1, 0.15, 0.1, -0.1, -0.15, 0.1, 0, 0, 0.35]
FLAT = [0.2, 0, 0.1, -0.1, 0.15, 0.1, -0.1, -0.15, 0.1, 0.1, 0.2, 0.1]
TILT = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ([], "missing"),
        (None, "missing"),
        (MICS[:11], "11 numbers"),
        (MICS[:9], "9 numbers"),
        (MICS * 5, "60 numbers"),
        (np.reshape(MICS, (3, 4)), "not x, y, z"),
        (0.3, "list"),
        ("0.1 0.2", "list"),
        (np.reshape(FLAT, (4, 3))[:, ::-1], "coplanar.* tilted by 90 degrees"),
        (np.reshape([*FLAT[:11], 0.104], (4, 3))[:, ::-1], "coplanar"),
        (np.outer([0, 1, 2, 4], [0.05, 0.02, 0.0]), "one line"),
        ([0, 0, 0, 0.1, 0.003, 0, 0.2, 0, 0.002, 0.3, 0, 0], "one line"),
        (np.reshape(FLAT, (4, 3)) @ TILT, "coplanar"),
        ([0.0] * 12, "in one place"),
        (MICS + MICS[:3], "0 and 4 in one place"),
        (np.multiply(MICS, 1000), "millimetres"),
        (np.multiply(MICS, 20), "centimetres"),
        ([*MICS[:11], float("nan")], "finite"),
        ([*MICS[:11], float("inf")], "finite"),
        ([*MICS[:11], "35 cm"], "no unit"),
    ],
)
def test_bad_arrays_are_refused_in_one_line(positions, cause):
    with pytest.raises(InputError, match=f"^mic_positions .*{cause}") as refusal:
        Config(mic_positions=positions)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "values",
    [
        {"sample_rate": 48},
        {"sample_rate": 44100.5},
        {"sample_rate": True},
        {"speed_of_sound": "fast"},
        {"trigger_uncertainty": -0.01},
        {"trigger_uncertainty": 50},
        {"max_range": 1e6},
        {"max_sources": 10**6},
        {"max_sources": 10**400},
        {"sweep_end": 25000},
        {"sweep_start": 30000},
        {"sweep_start": 17900},
        {"sample_format": "mp3"},
        {"interleaved": "perhaps"},
        {"channels": [0, 1, 2]},
        {"channels": [0, 1, 2, 2]},
        {"channels": [0, 1, 2, -1]},
        {"loopback_channel": 3},
        {"channel_count": 4, "channels": [1, 2, 3, 4]},
        {"channel_count": 4, "loopback_channel": 4},
        {"map_frame": ""},
        {"base_frame": "/base_link"},
        {"odom_frame": "map"},
        {"map_file": ["a"]},
        {"array": "respeaker"},
        {"array": "respeaker_6"},
        {"sample_rate": 96000, "array": "respeaker_4"},
        {"sample_rate": 48000, "array": "respeaker_xvf3800"},
        {"sweep_end": 18000, "array": "respeaker_xvf3800"},
        {"array_pose": [0.1, 0, 0.3]},
        {"array_pose": [100, 0, 300, 0, 0, 0]},
        {"array_pose": [0.1, 0, 0.3, 0, 0, 90]},
        {"array_frame": "/mics"},
        {"array_frame": "map"},
        {"mic_lags": [0, 0, 0]},
        {"mic_lags": [0, 0, 0, 20]},
        {"mic_mounts": [0.0] * 21},
        {"mic_mounts": [[0.0] * 4] * 21},
        {"map_save_period": -1},
    ],
    ids=lambda values: str(values)[:50],
)
def test_a_bad_value_is_refused_by_name(values):
    with pytest.raises(InputError, match=f"^{next(iter(values))} "):
        Config(mic_positions=MICS, **values)


def test_values_get_the_parameters_own_types():
    config = Config(mic_positions=[0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1], speed_of_sound=343, sample_rate=48000.0)
    assert [type(value) for value in (config.mic_positions[3], config.speed_of_sound)] == [float, float]
    assert type(config.sample_rate) is int
    assert Config(mic_positions=MICS, sample_format="f32le").sample_format == "F32LE"


def test_rows_serve_as_a_flat_list_and_more_microphones_than_four():
    rows = np.reshape([*MICS, 0.1, 0.1, 0.2], (5, 3))
    assert np.array_equal(Config(mic_positions=rows).microphones, rows)


def test_the_sweep_is_not_checked_where_a_file_replaces_it():
    with pytest.raises(InputError, match=r"sweep_end .* Nyquist"):
        Config(mic_positions=MICS, sample_rate=16000)
    assert Config(mic_positions=MICS, sample_rate=16000, signal_file="low.wav").sample_rate == 16000


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("mic_position", "mic_positions"), ("samplerate", "sample_rate"), ("Speed_Of_Sond", "speed_of_sound")],
)
def test_a_misspelt_name_gets_a_suggestion(typed, meant):
    with pytest.raises(InputError, match=f"{typed}.* did you mean {meant}"):
        config_from_mapping({"mic_positions": MICS, typed: 1})


def test_names_of_ros_pass_silently_and_those_of_other_nodes_with_a_warning(caplog):
    others = {"use_sim_time": True, "qos_overrides./tf.publisher.depth": 5, "wheel_radius": 0.1}
    assert config_from_mapping({"mic_positions": MICS, **others}) == Config(mic_positions=MICS)
    assert ["wheel_radius" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("seed", range(20))
def test_a_flat_array_is_taken_while_it_lies_within_twenty_degrees_of_level(seed):
    random = np.random.default_rng(seed)
    heading, yaw = random.uniform(-np.pi, np.pi, 2)
    face = Rotation.from_euler("xz", [np.pi * (seed % 2), yaw])  # every other one hangs upside down

    def tilted(degrees):
        turn = Rotation.from_rotvec(np.radians(degrees) * np.array([np.cos(heading), np.sin(heading), 0])) * face
        return Config(mic_positions=FLAT, array_pose=[0.1, 0, 0.3, *turn.as_euler("xyz")])

    assert len(tilted(random.uniform(0, 19.9)).microphones) == 4
    with pytest.raises(InputError, match="tilted by"):
        tilted(random.uniform(20.1, 90))


def test_the_tilt_of_an_array_that_tf_places_is_judged_once_it_is_known():
    config = Config(mic_positions=np.reshape(FLAT, (4, 3))[:, ::-1], array_frame="mics")
    assert np.ptp(replace(config, array_pose=(0, 0, 0, 0, np.pi / 2, 0)).microphones[:, 2]) < 1e-9
    with pytest.raises(InputError, match="tilted by 90"):
        replace(config, array_pose=(0,) * 6)


def test_array_pose_turns_as_a_urdf_does_and_then_shifts():
    config = Config(mic_positions=MICS, array_pose=[1, 2, 3, np.pi / 2, 0, np.pi / 2])
    assert config.microphones == pytest.approx(np.reshape(MICS, (4, 3))[:, [2, 0, 1]] + [1, 2, 3])


@pytest.mark.parametrize(
    ("name", "channels", "second", "last"),
    [  # millimetres, as the sources that boards.py names list them
        ("respeaker_xvf3800", (2, 3, 4, 5), (33, 33), (-33, -33)),
        ("respeaker_flex", (2, 3, 4, 5), (22.2, 22.2), (-22.2, -22.2)),
        ("respeaker_usb_4", (1, 2, 3, 4), (0, -32), (0, 32)),
        ("respeaker_4", (0, 1, 2, 3), (0, 40.5), (0, -40.5)),
        ("respeaker_6", range(6), (-46.3, 0), (23.2, 40.1)),
        ("minidsp_uma_8", range(7), (0, 43), (-37.2, 21.5)),
        ("minidsp_uma_16", range(16), (63, -63), (-21, -63)),
        ("matrix_voice", range(8), (-38.13, 3.58), (-26.57, -27.58)),
        ("matrix_creator", range(8), (-20.09, -48.5), (48.5, -20.09)),
    ],
)
def test_a_board_gives_its_positions_and_channels(name, channels, second, last, tmp_path):
    config = Config(array=name.upper().replace("_", "-"), array_pose=[0, 0, 0.5, 0, 0, 0])
    assert 1e3 * config.microphones[[1, -1]] == pytest.approx(np.array([[*second, 500], [*last, 500]]), abs=0.06)
    assert list(config.channels or range(len(config.microphones))) == list(channels)
    assert max(channels) < BOARDS[name].inputs
    write_parameters(tmp_path / "resolved.yaml", config)
    assert read_parameters(tmp_path / "resolved.yaml") == replace(config) == config


def sound_of(config):
    return config.sample_rate, config.sweep_start, config.sweep_end, config.sweep_duration


@pytest.mark.parametrize(
    ("board", "stated", "sound"),
    [
        ("respeaker_xvf3800", {}, (16000, 1000, 7500, 0.02)),
        ("respeaker_xvf3800", {"sweep_end": 7000}, (16000, 1000, 7000, 0.02)),
        ("respeaker_xvf3800", {"sweep_start": 2000, "sweep_duration": 0.01}, (16000, 2000, 7500, 0.01)),
        ("respeaker_usb_4", {}, (16000, 1000, 7500, 0.02)),
        ("respeaker_usb_4", {"sample_rate": 16000}, (16000, 1000, 7500, 0.02)),
        ("minidsp_uma_8", {"sample_rate": 32000}, (32000, 1000, 15000, 0.02)),
        # These ran before a board set anything, and must run alike.
        ("respeaker_usb_4", {"sample_rate": 48000}, (48000, 2000, 18000, 0.01)),
        ("respeaker_usb_4", {"sweep_end": 18000}, (48000, 2000, 18000, 0.01)),
        ("respeaker_usb_4", {"sweep_duration": 0.04}, (48000, 2000, 18000, 0.04)),
        ("respeaker_usb_4", {"signal_file": "/burst.wav"}, (48000, 2000, 18000, 0.01)),
        ("respeaker_usb_4", {"sample_rate": 16000, "sweep_end": 7500}, (16000, 2000, 7500, 0.01)),
        ("matrix_voice", {}, (48000, 2000, 18000, 0.01)),
        ("matrix_voice", {"sample_rate": 96000}, (96000, 2000, 18000, 0.01)),
    ],
    ids=str,
)
def test_a_board_sets_the_rate_and_the_sweep_that_are_not_stated(board, stated, sound, tmp_path):
    config = config_from_mapping({"array": board, **stated})
    assert sound_of(config) == sound and config == Config(array=board, **stated)
    write_parameters(tmp_path / "resolved.yaml", config)
    assert read_parameters(tmp_path / "resolved.yaml") == replace(config) == config


def test_a_board_named_in_the_shipped_file_sets_its_sound(tmp_path):
    shipped = (Path(__file__).parents[2] / "config/echo_localizer.yaml").read_text()
    (tmp_path / "robot.yaml").write_text(shipped.replace('array: ""', "array: respeaker_xvf3800"))
    assert sound_of(read_parameters(tmp_path / "robot.yaml")) == (16000, 1000, 7500, 0.02)


def test_fitted_positions_overrule_a_boards_and_keep_its_channels():
    config = Config(array="respeaker_usb_4", mic_positions=FLAT, mic_lags=[0, 1e-5, 0, 0], mic_mounts=np.zeros((4, 21)))
    assert config.microphones.ravel().tolist() == FLAT and config.channels == (1, 2, 3, 4)

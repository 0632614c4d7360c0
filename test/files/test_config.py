import numpy as np
import pytest

from echo_localizer.config import Config, config_from_mapping
from echo_localizer.errors import InputError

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
        (FLAT, "coplanar"),
        ([*FLAT[:11], 0.104], "coplanar"),
        (np.reshape(FLAT, (4, 3)) @ TILT, "coplanar"),
        ([0.0] * 12, "coplanar"),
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

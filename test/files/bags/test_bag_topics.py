"""A topic is used for its name, because it was asked for, or because the rest of the bag bears it out."""

import csv
from functools import cache

import numpy as np
import pytest
from bag_maker import BagMaker
from fake_driver import EPOCH_NS, RATE, chop, make_config, signal_of, triggers
from scipy.spatial.transform import Rotation

from echo_localizer.cli import run as run_command
from echo_localizer.cli.main import main
from echo_localizer.errors import InputError
from echo_localizer.files.bags.topics import BagTopics
from echo_localizer.files.parameters import read_parameters, write_parameters
from echo_localizer.files.recording import open_recording
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

TIMES = 0.25 + 0.2 * np.arange(8)
CAMERA = Pose(Rotation.from_euler("xyz", [-1.57, 0, -1.2]).as_matrix(), np.array([0.2, 0.05, 0.3]))


@cache
def heard():
    return Simulation(Scene(bursts=8)).audio().astype("<f4")


def room():
    return BagMaker().add_pieces(chop([heard().T], 4800), ["/robot/audio"])


def opened(maker, tmp_path, topics=None, **changes):
    config = make_config(**{"trigger_uncertainty": 0.05, **changes})
    return open_recording(maker.write(tmp_path / "bag"), config, signal_of(config), topics=topics)


def with_temperature(topic, first, last):
    maker = room()
    for time, celsius in zip(TIMES - 0.2, np.linspace(first, last, 8), strict=True):
        maker.add(time, topic, maker.make("Temperature", maker.header(EPOCH_NS), celsius, 0.0))
    return maker


@pytest.mark.parametrize(
    ("topic", "times", "asked", "is_used"),
    [
        ("/chirp", TIMES - 0.02, "", True),
        ("/gps/time_reference", TIMES[::5], "", False),
        ("/camera/trigger", np.arange(0.1, 1.9, 1 / 30), "", False),
        ("/lidar/time", TIMES + 0.09, "", False),
        ("/lidar/time", TIMES + 0.09, "lidar/time", True),
        ("/robot/speaker/trigger", TIMES + 0.09, "", True),
        ("/robot/speaker/trigger", TIMES, "none", False),
    ],
)
def test_a_trigger_needs_bursts_at_its_times(tmp_path, caplog, topic, times, asked, is_used):
    with opened(room().add_pieces(triggers(times), trigger=topic), tmp_path, BagTopics(trigger=asked)) as recording:
        stamps = [(burst.stamp_ns - EPOCH_NS) / 1e9 for burst, _ in recording]
        assert (topic in recording.choices["Topics"]) == is_used
    assert stamps == (pytest.approx(times) if is_used else pytest.approx(TIMES, abs=0.02))
    assert (f"--trigger-topic {topic}" in caplog.text) == (not is_used and not asked)


def test_of_two_clocks_the_one_that_marks_the_bursts_is_the_trigger(tmp_path):
    maker = room().add_pieces(triggers(TIMES[::5]), trigger="/a").add_pieces(triggers(TIMES), trigger="/b")
    with opened(maker, tmp_path, trigger_uncertainty=0.0) as recording:
        assert recording.choices["Topics"] == "audio /robot/audio; trigger /b"


@pytest.mark.parametrize(
    ("topic", "first", "last", "asked", "used"),
    [
        ("/imu/temperature", 35, 35, "", None),
        ("/imu/temperature", 21, 33, "", None),
        ("/imu/temperature", 35, 35, "/imu/temperature", 35),
        ("/air", 23, 24, "", 24),
        ("/robot/temperature", 35, 35, "", 35),
        ("/temperature", 35, 35, "none", None),
    ],
)
def test_a_temperature_must_be_near_the_stated_one(tmp_path, caplog, topic, first, last, asked, used):
    with opened(with_temperature(topic, first, last), tmp_path, BagTopics(temperature=asked)) as recording:
        list(recording)
        assert recording.temperature == used
    assert (f"--temperature-topic {topic}" in caplog.text) == (not used and not asked)


@pytest.mark.parametrize(
    ("topic", "speed", "origin"), [("/temperature", 349.0, "temperature"), ("/imu/t", 343.0, "parameters")]
)
def test_the_results_state_the_speed_of_sound(tmp_path, capsys, monkeypatch, topic, speed, origin):
    made = []
    monkeypatch.setattr(
        run_command, "Localizer", lambda *words, **more: made.append(Localizer(*words, **more)) or made[0]
    )
    write_parameters(tmp_path / "p.yaml", make_config(trigger_uncertainty=0.05))
    bag = with_temperature(topic, 30, 30).write(tmp_path / "bag")
    main(["run", str(bag), "--params", str(tmp_path / "p.yaml"), "--out", str(tmp_path)])
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert f"{speed} m/s, from the {origin}" in text
    assert read_parameters(tmp_path / "resolved_params.yaml").speed_of_sound == pytest.approx(speed, abs=0.05)
    rows = csv.DictReader((tmp_path / "bursts.csv").read_text().splitlines())
    assert [float(row["speed_of_sound"]) for row in rows] == pytest.approx([speed] * 8, abs=0.05)
    assert made[0].has_thermometer == (origin == "temperature")


def test_the_info_of_other_audio_is_passed_over(tmp_path):
    maker = room()
    maker.add(0, "/speech/audio_info", maker.make("AudioInfo", 1, 16000, "S16LE", 0, "mp3"))
    with opened(maker, tmp_path) as recording:
        assert len(list(recording)) == 8


def test_all_inputs_of_an_interleaved_topic_can_be_read(tmp_path):
    audio = np.vstack([heard(), -heard()[:2]])
    with opened(BagMaker().add_pieces(chop([audio.T], 4800), ["/audio"]), tmp_path, channel_count=6) as recording:
        assert np.array_equal(recording.inputs(0, 0.55), audio[:, : round(0.6 * RATE)])


def base_at(time):
    return Pose(Rotation.from_rotvec([0, 0, 0.8 * time]).as_matrix(), np.array([0.5 * time, 0, 0]))


def with_odometry(topic, frame, child):
    maker = room()
    make, zero = maker.make, maker.make("Vector3", 0.0, 0.0, 0.0)
    for time in np.arange(0, 2, 0.02) + 0.001:
        pose, header = base_at(time) @ CAMERA, maker.header(EPOCH_NS + round(time * 1e9), frame)
        place = make("Pose", make("Point", *pose.position), make("Quaternion", *pose.quaternion))
        twist = make("TwistWithCovariance", make("Twist", zero, zero), np.zeros(36))
        maker.add(time, topic, make("Odometry", header, child, make("PoseWithCovariance", place, np.zeros(36)), twist))
    return maker


def test_odometry_of_a_camera_is_carried_to_the_base(tmp_path):
    maker = with_odometry("/vio", "/odom", "/camera").add_static("base_link", "camera", CAMERA)
    with opened(maker, tmp_path, odom_frame="odom") as recording:
        pairs = [((burst.stamp_ns - EPOCH_NS) / 1e9, odometry) for burst, odometry in recording]
    assert len(pairs) == 8
    for time, odometry in pairs:
        assert odometry.pose.is_near(base_at(time), 1e-4, 1e-4)
        assert odometry.velocity == pytest.approx([*base_at(time).rotation[0] * 0.5, 0, 0, 0.8], abs=0.005)


@pytest.mark.parametrize(
    ("source", "warning"),
    [(("/odom", "odom", "camera"), "does not join"), (("/gps/odometry", "utm", "base_link"), "its frame is utm")],
)
def test_odometry_that_cannot_be_placed_is_passed_over(tmp_path, caplog, source, warning):
    with opened(with_odometry(*source), tmp_path, odom_frame="odom") as recording:
        assert [odometry for _, odometry in recording] == [None] * 8
    assert warning in caplog.text


def test_the_array_is_placed_by_tf_static(tmp_path):
    mast = Pose(np.eye(3), np.array([0, 0, 0.4]))
    maker = room().add_static("base_link", "mast", mast).add_static("mast", "array", CAMERA)
    with opened(maker, tmp_path, array_frame="array", array_pose=(1, 0, 0, 0, 0, 0)) as recording:
        assert np.allclose(recording.config.microphones, (mast @ CAMERA).apply(make_config().microphones))
    with pytest.raises(InputError, match=r"base_link to array_frame head.*array, base_link, mast"):
        opened(maker, tmp_path / "again", array_frame="head")

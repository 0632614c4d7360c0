import shlex
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from echo_localizer.cli.main import main
from echo_localizer.files.parameters import read_parameters, write_parameters
from echo_localizer.sim.bag import START_NS, write_bag
from echo_localizer.sim.catalog import SCENES, random_furnished_scene, random_scene
from echo_localizer.sim.render import Simulation


def simulate(out, words=""):
    return main(["simulate", "--out", str(out), "--bursts", "3", *words.split()])


def seconds(message):
    return (message.header.stamp.sec * 10**9 + message.header.stamp.nanosec - START_NS) / 1e9


def test_the_bag_holds_the_audio_the_triggers_and_the_truth(tmp_path):
    out = tmp_path / "why? 100% #1"
    assert simulate(out, "--scene late_trigger --seed 4") == 0
    simulation, topics = Simulation(replace(SCENES["late_trigger"], bursts=3, seed=4)), defaultdict(list)
    assert read_parameters(out / "params.yaml") == simulation.scene.config()
    with AnyReader([(out / "bag").rename(tmp_path / "bag")]) as reader:
        for connection, _, data in reader.messages():
            topics[connection.topic].append(reader.deserialize(data, connection.msgtype))

    for index, expected in enumerate(simulation.audio()):
        chunks = topics[f"/mic{index}/audio"]
        samples = np.concatenate([chunk.audio.data for chunk in chunks]).view("<i2")
        assert np.abs(samples / 32767 - expected).max() < 2e-5
        assert [seconds(chunk) for chunk in chunks] == pytest.approx(0.02 * np.arange(len(chunks)))
    recorded = zip(simulation.emissions(), topics["/speaker/trigger"], topics["/ground_truth"], strict=True)
    for emission, trigger, truth in recorded:
        assert (seconds(trigger), seconds(truth)) == pytest.approx((emission.trigger, emission.time), abs=1e-9)
        assert (truth.pose.position.y, truth.pose.orientation.w) == (
            emission.pose.position[1],
            emission.pose.quaternion[3],
        )


def test_the_command_that_it_suggests_localizes_the_bag(tmp_path, capsys):
    simulate(tmp_path / "my run", "--bursts 12")
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    assert len(np.loadtxt(tmp_path / "my run" / "run" / "trajectory.tum")) >= 7


def test_the_metadata_is_what_the_players_of_humble_and_jazzy_read(tmp_path):
    simulate(tmp_path)
    metadata = yaml.safe_load((tmp_path / "bag" / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (8, "sqlite3")
    assert {"custom_data", "ros_distro", "files", "compression_mode"} <= set(metadata)
    assert (tmp_path / "bag" / metadata["relative_file_paths"][0]).is_file()
    for topic in metadata["topics_with_message_count"]:
        assert topic["topic_metadata"]["offered_qos_profiles"] == ""
        assert topic["topic_metadata"]["type_description_hash"].startswith("RIHS01_")


def test_a_users_own_rig_and_room(tmp_path):
    rig = random_scene(5).config()
    write_parameters(tmp_path / "rig.yaml", rig)
    words = ["--params", str(tmp_path / "rig.yaml"), "--out", str(tmp_path), "--bursts", "2"]
    assert main(["simulate", *words, "--box", "3", "2.5", "2.4", "--speaker", "0.5", "0.8", "1.7"]) == 0
    assert read_parameters(tmp_path / "params.yaml") == rig


def test_a_random_furnished_room_on_another_day(tmp_path):
    assert simulate(tmp_path, "--scene random_furnished --seed 7 --day 1") == 0
    simulation = Simulation(replace(random_furnished_scene(7, 3), day=1))
    assert read_parameters(tmp_path / "params.yaml") == simulation.scene.config()
    with AnyReader([tmp_path / "bag"]) as reader:
        truth = [each for each in reader.connections if each.topic == "/ground_truth"]
        found = [reader.deserialize(data, each.msgtype).pose.position.x for each, _, data in reader.messages(truth)]
    assert found == [emission.pose.position[0] for emission in simulation.emissions()]


@pytest.mark.parametrize("name", ["two_rooms", "bulky_mounts"])
def test_a_furnished_scene_takes_a_users_own_rig_and_room(tmp_path, name):
    low = SCENES["eight_mics"].config().microphones - [0, 0, 0.2]  # within the scene's own robot
    write_parameters(tmp_path / "rig.yaml", SCENES[name].config(mic_positions=tuple(low.ravel())))
    assert simulate(tmp_path, f"--scene {name} --params {tmp_path}/rig.yaml --box 9 3 2.4 --speaker 0.5 0.8 1.7") == 0
    assert read_parameters(tmp_path / "params.yaml").microphones == pytest.approx(low)


def test_nothing_is_overwritten(tmp_path, capsys):
    (tmp_path / "params.yaml").write_text("mine")
    assert simulate(tmp_path) == 2
    assert "exists already" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_interrupted_run_leaves_no_half_bag(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_bag(tmp_path / "bag", Simulation(SCENES["office"]), interrupt)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--box 4 4 3", "--speaker"),
        ("--seed -1 --scene random", "seed"),
        ("--seed -1 --scene random_furnished", "seed"),
        ("--day -1", "day"),
        ("--scene on_a_desk --speaker 2.3 4.5 0.73", "inside furniture"),
        ("--period 0", "period"),
        ("--speed x", "--speed"),
    ],
)
def test_bad_options_exit_2_with_the_cause(tmp_path, capsys, words, cause):
    assert simulate(tmp_path, words) == 2
    assert cause in capsys.readouterr().err

"""The launch files, through the real `ros2 launch`. These need a full ROS 2."""

import re
import shutil
import subprocess

import pytest
from ament_index_python.packages import get_packages_with_prefixes
from geometry_msgs.msg import PoseStamped
from lifecycle_msgs.srv import GetState
from rcl_interfaces.srv import GetParameters
from ros_peer import write_parameters
from sensor_msgs.msg import TimeReference
from stand_in_card import StandInCard, needs_alsa
from std_srvs.srv import Empty
from test_ros_manual import SHIPPED, quoted, table

from echo_localizer.files.map import write_map

pytest.importorskip("launch_ros")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command")
LAUNCH = ["ros2", "launch", "echo_localizer"]


def launch(peer, file, *arguments):
    # With no terminal, launch passes SIGINT on to its nodes only if told so.
    return peer.run([*LAUNCH[:2], "--noninteractive", LAUNCH[2], f"{file}.launch.py", *arguments])


@pytest.mark.parametrize("arguments", [(), ("trigger_uncertainty:=0",)], ids=["furnished", "exact"])
def test_the_demo_gives_poses_in_a_namespace(peer, arguments):
    poses = peer.listen(PoseStamped, "/rover/ears/pose")
    running = launch(peer, "demo", "namespace:=rover", "name:=ears", "map_frame:=7", *arguments)
    peer.wait(lambda: len(poses) >= 5, "poses")
    assert poses[0].header.frame_id == "7"
    assert running.end() == 0 and "Traceback" not in running.log and "died" not in running.log


def test_an_argument_beats_the_file_and_an_empty_one_does_not(peer, drive):
    file = write_parameters(peer.folder / "rig/robot.yaml", {**drive.parameters, "map_frame": "a", "base_frame": "b"})
    own = "/echo_localizer:\n  ros__parameters:\n    publish_tf: true\n    odom_frame: c\n"
    file.write_text(own + file.read_text())
    changes = ["map_frame:=x", "odom_frame:=z", "publish_tf:=false", "map_save_file:=out.yaml", "trigger_topic:=go"]
    running = launch(peer, "robot", "params_file:=rig/robot.yaml", *changes)
    peer.publisher(TimeReference, "go")
    names = ["map_frame", "odom_frame", "base_frame", "map_save_file", "publish_tf"]
    *texts, flag = peer.call("echo_localizer/get_parameters", GetParameters, names=names).values
    assert [text.string_value for text in texts] == ["x", "z", "b", str(peer.folder / "out.yaml")]
    assert not flag.bool_value
    assert running.end() == 0


def test_a_simulated_bag_is_replayed(peer, drive):
    pytest.importorskip("rosbag2_py")
    from echo_localizer.sim.bag import write_bag

    write_bag(peer.folder / "bag", drive.simulation)
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    running = launch(peer, "replay", "bag:=bag", f"params_file:={SHIPPED}", "trigger_uncertainty:=0", "loop:=true")
    peer.wait(lambda: len(poses) > 30, "poses in the second lap")
    assert drive.errors(poses).max() < 0.02
    assert running.end() == 0


@pytest.mark.parametrize(
    ("bag", "reason"), [("~/absent", "absent does not exist"), ("~/rig", "ros2 bag play failed: ")]
)
def test_a_player_that_fails_ends_the_launch(peer, bag, reason, monkeypatch):
    monkeypatch.setenv("HOME", str(peer.folder))
    (peer.folder / "rig").mkdir()
    running = launch(peer, "replay", f"bag:={bag}", f"params_file:={SHIPPED}")
    assert running.popen.wait(120) == 1 and reason in running.log and "no reason" not in running.log


@needs_alsa
def test_one_launch_goes_from_the_card_to_the_localizer(peer, drive, monkeypatch):
    monkeypatch.setenv("ALSA_CONFIG_PATH", StandInCard(peer.folder, drive.samples).env["ALSA_CONFIG_PATH"])
    running = launch(peer, "robot", f"params_file:={SHIPPED}", "microphones:=true", "device:=0")
    peer.wait(lambda: int(peer.status().get("bursts", 0)) > 5, "bursts")
    assert running.end() == 0 and "Traceback" not in running.log and "died" not in running.log


def test_the_launch_for_nav2_has_its_manager_activate_the_localizer_under_amcls_names(peer, drive):
    if not {"nav2_map_server", "nav2_lifecycle_manager"} <= set(get_packages_with_prefixes()):
        pytest.skip("needs nav2's map server and lifecycle manager")
    write_map(peer.folder / "aligned.yaml", drive.simulation.surveyed_map())
    (peer.folder / "floor.pgm").write_bytes(b"P5 2 2 255\n" + bytes(4))
    grid = "{image: floor.pgm, resolution: 1.0, origin: [0, 0, 0], negate: 1, occupied_thresh: 0.6, free_thresh: 0.2}"
    (peer.folder / "floor.yaml").write_text(grid)
    files = f"params_file:={SHIPPED}", "map:=floor.yaml", "map_file:=aligned.yaml"
    running = launch(peer, "nav2", *files, "namespace:=rover")
    peer.wait(lambda: peer.call("/rover/amcl/get_state", GetState).current_state.label == "active", "the manager")
    published = dict(peer.node.get_publisher_names_and_types_by_node("amcl", "/rover"))
    assert {"/rover/amcl_pose", "/rover/tf"} <= set(published) and "/tf" not in published
    peer.call("/rover/reinitialize_global_localization", Empty)
    assert running.end() == 0 and "Traceback" not in running.log


def test_the_manual_lists_every_argument():
    commands = [[*LAUNCH, f"{name}.launch.py", "--show-args"] for name in ("robot", "replay", "demo", "nav2")]
    shown = "".join(subprocess.check_output(command, text=True) for command in commands)
    assert set(re.findall(r"^    '(\w+)':", shown, re.M)) == {
        n for row in table("Launch files") for n in quoted(row[0])
    }

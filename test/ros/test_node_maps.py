"""Saving, loading and resetting the map of a running node."""

from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from ros_driver import START_NS, Drive, Driver
from ros_peer import LATCHED, as_pose, stamp
from visualization_msgs.msg import Marker, MarkerArray

from echo_localizer.files.map import read_map, write_map
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.room import Room
from echo_localizer.ros.runtime.messages import header, pose_message


def test_save_reset_and_load(peer, drive):
    peer.start(drive.parameters)
    poses, paths = peer.listen(PoseStamped, "echo_localizer/pose"), peer.listen(Path, "echo_localizer/path")
    markers = peer.listen(MarkerArray, "echo_localizer/mirror_points", LATCHED)
    driver = Driver(peer, drive)
    for service, cause in (("save_map", "first fix"), ("load_map", "set map_file")):
        answer = peer.call(f"echo_localizer/{service}")
        assert not answer.success and cause in answer.message

    driver.play()
    status = peer.wait_for_status(bursts=25)
    first_lap = {stamp(pose): as_pose(pose.pose).position for pose in poses}
    assert peer.call("echo_localizer/save_map").success
    assert len(read_map(peer.folder / "map.yaml").sources) == int(status["sources_in_map"])

    (peer.folder / "newer.yaml").write_text("format: 99\n")
    assert peer.set_parameter("map_file", "newer.yaml")
    for service in ("save_map", "load_map"):
        answer = peer.call(f"echo_localizer/{service}")
        assert not answer.success and "newer.yaml" in answer.message
    assert (peer.folder / "newer.yaml").read_text() == "format: 99\n"
    assert peer.set_parameter("map_save_file", "kept.yaml") and peer.call("echo_localizer/save_map").success
    assert (peer.folder / "kept.yaml").read_text() == (peer.folder / "map.yaml").read_text()
    assert peer.set_parameter("map_file", "") and peer.call("echo_localizer/load_map").success
    assert not peer.set_parameter("map_file", 3) and not peer.set_parameter("sample_rate", 44100)

    assert peer.call("echo_localizer/reset").success
    peer.wait(lambda: {marker.action for marker in markers[-1].markers} == {Marker.DELETE}, "the markers to go")
    peer.wait(lambda: not paths[-1].poses, "an empty path")
    assert not peer.call("echo_localizer/save_map").success

    assert peer.set_parameter("map_file", "kept.yaml") and peer.call("echo_localizer/load_map").success
    del poses[:]
    driver.play(since=3.0, until=3.6, start_ns=START_NS + 10**10)
    peer.wait_for_status(bursts=28)
    assert len(poses) == 3
    for pose in poses:
        assert np.linalg.norm(as_pose(pose.pose).position - first_lap[stamp(pose) - 10**10]) < 0.02


def test_initialpose_settles_a_symmetric_room_which_is_warned_of(peer):
    drive = Drive(bursts=12, room=Room.box(6.1, 4.5, 2.7), speaker=(3.05, 2.25, 2.0), ideal_speaker=True)
    (peer.folder / "rig").mkdir()
    write_map(peer.folder / "rig/survey.yaml", drive.simulation.surveyed_map())
    node = peer.start({**drive.parameters, "map_file": "survey.yaml", "update_map": False})
    poses, hints = (
        peer.listen(PoseStamped, "echo_localizer/pose"),
        peer.publisher(PoseWithCovarianceStamped, "initialpose"),
    )
    driver = Driver(peer, drive)
    driver.play(until=1.2)
    peer.wait_for_status(bursts=5)
    assert not poses

    hint = PoseWithCovarianceStamped(header=header(0, "odom"))
    hints.publish(hint)
    peer.wait(lambda: "initialpose is ignored" in node.log, "a pose in another frame to be refused")
    hint.header.frame_id, hint.pose.pose = "map", pose_message(drive.emissions[4].pose)
    hints.publish(hint)
    peer.wait(lambda: "as a hint" in node.log, "the hint")
    driver.play(since=1.2)
    status = peer.wait_for_status(bursts=12)
    assert len(poses) >= 4 and drive.errors(poses, alignment=Pose.identity()).max() < 0.03
    assert "nearly symmetric" in status["message"] and node.log.count("nearly symmetric") == 1

    assert "the map stays" in peer.call("echo_localizer/reset").message


def test_the_map_is_saved_at_intervals_and_another_one_in_its_place_is_kept(peer, drive):
    write_map(saved := peer.folder / "office.yaml", drive.simulation.surveyed_map())
    other = saved.read_text()
    node = peer.start({**drive.parameters, "map_save_file": str(saved), "map_save_period": 0.3})
    Driver(peer, drive).play(speed=4)
    sources = int(peer.wait_for_status(bursts=25)["sources_in_map"])
    peer.wait(lambda: saved.read_text() != other and len(read_map(saved).sources) == sources, "the map")
    assert (peer.folder / "office.1.yaml").read_text() == other and "office.1.yaml" in node.log
    assert not (peer.folder / "office.2.yaml").exists()


def test_ctrl_c_saves_the_map_over_the_one_that_it_grew_from(peer, drive):
    write_map(saved := peer.folder / "office.yaml", drive.simulation.surveyed_map())
    old = saved.stat().st_ino
    node = peer.start(
        {**drive.parameters, "map_file": str(saved), "map_save_file": str(saved), "map_save_period": 3600}
    )
    peer.wait_for_status(state="waiting")
    assert saved.stat().st_ino == old and node.end() == 0
    assert saved.stat().st_ino != old and np.allclose(read_map(saved).speaker, drive.scene.speaker)
    assert not (peer.folder / "office.1.yaml").exists()


def test_a_map_that_is_copied_over_the_file_is_kept_by_every_kind_of_save(peer, drive):
    survey = drive.simulation.surveyed_map()
    write_map(saved := peer.folder / "office.yaml", survey)
    node = peer.start({**drive.parameters, "map_file": str(saved), "map_save_file": str(saved), "map_save_period": 0.3})
    copied = []

    def copy_over():
        write_map(saved, replace(survey, survey_error=0.02 + 0.01 * len(copied)))
        copied.append(0.02 + 0.01 * len(copied))

    peer.wait(lambda: "saved" in node.log, "an autosave")
    copy_over()
    peer.wait((peer.folder / "office.1.yaml").exists, "a copy")
    assert peer.set_parameter("map_save_file", "") and peer.call("echo_localizer/save_map").success  # ends autosaving
    copy_over()
    assert peer.call("echo_localizer/save_map").success
    assert node.end() == 0

    node = peer.start({**drive.parameters, "map_file": str(saved), "map_save_file": str(saved), "map_save_period": 900})
    peer.wait(lambda: "listening" in node.log, "the node")
    copy_over()
    assert node.end() == 0
    assert [read_map(path).survey_error for path in sorted(peer.folder.glob("office.*.yaml"))] == copied
    assert read_map(saved).survey_error == survey.survey_error


@pytest.mark.parametrize("period", [0.0, 0.3], ids=["save_map", "autosave"])
def test_a_save_that_fails_shows_in_the_diagnostics_until_one_succeeds(peer, drive, period):
    write_map(survey := peer.folder / "survey.yaml", drive.simulation.surveyed_map())
    (obstacle := peer.folder / "maps").write_text("a file where the folder should be")
    saved = obstacle / "office.yaml"
    peer.start({**drive.parameters, "map_file": str(survey), "map_save_file": str(saved), "map_save_period": period})
    assert period or not peer.call("echo_localizer/save_map").success
    peer.wait(lambda: f"not saved: {saved} cannot be written" in peer.status().get("message", ""), "the failure")
    obstacle.unlink()
    assert period or peer.call("echo_localizer/save_map").success
    peer.wait(lambda: "not saved" not in peer.status()["message"], "the failure to clear")
    assert read_map(saved).walls

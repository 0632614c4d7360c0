"""The node's main job, as a process over DDS."""

import signal

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from float_wav import write_wav
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from ros_driver import START_NS, Drive, Driver
from ros_peer import LATCHED, as_pose, stamp, write_parameters
from sensor_msgs.msg import Temperature
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from echo_localizer.cli.main import main
from echo_localizer.files.map import write_map
from echo_localizer.files.tum import read_tum
from echo_localizer.geometry.pose import Pose
from echo_localizer.ros.messages import trigger_message


def offline_poses(drive, folder):
    write_wav(folder / "audio.wav", drive.samples / 32768, drive.rate)
    (folder / "triggers.txt").write_text("".join(f"{emission.trigger:.9f}\n" for emission in drive.emissions))
    parameters = write_parameters(folder / "offline.yaml", drive.parameters)
    words = ["run", folder / "audio.wav", "--triggers", folder / "triggers.txt", "--params", parameters]
    assert main([*map(str, words), "--out", str(folder / "offline")]) == 0
    return read_tum(folder / "offline/trajectory.tum")


def test_it_publishes_the_poses_of_the_offline_run_on_every_output(peer, drive):
    # These cannot be imported: the node must do without the command line's libraries and the unused drivers.
    unused = ["rosbags", "soundfile", "matplotlib", "tqdm", "pyroomacoustics", "sounddevice", "audio_utils_msgs"]
    node = peer.start({**drive.parameters, "path_length": 10}, before=f"sys.modules.update(dict.fromkeys({unused}))")
    expected = offline_poses(drive, peer.folder)
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    uncertain = peer.listen(PoseWithCovarianceStamped, "echo_localizer/pose_with_covariance")
    paths, transforms = peer.listen(Path, "echo_localizer/path"), peer.listen(TFMessage, "/tf")
    markers = peer.listen(MarkerArray, "echo_localizer/mirror_points", LATCHED)
    driver = Driver(peer, drive)
    assert not (poses or uncertain or paths or transforms or markers)

    driver.play(chunks=(480, 1024, 333, 4800), lead=-0.3, speed=1.5)
    status = peer.wait_for_status(bursts=25)
    assert len(poses) == len(uncertain) == len(transforms) == len(expected) >= 18
    for (time_ns, pose), message, with_covariance, tf in zip(expected, poses, uncertain, transforms, strict=True):
        (transform,) = tf.transforms
        assert abs(stamp(message) - START_NS - time_ns) < 1000
        assert np.allclose(as_pose(message.pose).position, pose.position, atol=1e-5)
        assert np.allclose(as_pose(message.pose).rotation, pose.rotation, atol=1e-5)
        assert message.header == with_covariance.header == transform.header
        assert (message.header.frame_id, transform.child_frame_id) == ("map", "base_link")
        assert with_covariance.pose.pose == message.pose
        assert np.allclose(as_pose(transform.transform).rotation, as_pose(message.pose).rotation)
        assert np.allclose(as_pose(transform.transform).position, as_pose(message.pose).position)
    assert np.linalg.eigvalsh(np.reshape(uncertain[-1].pose.covariance, (6, 6))).min() > 0
    assert drive.errors(poses).max() < 0.02

    peer.wait(lambda: paths and paths[-1].poses == poses[-10:], "a path of the last ten poses")
    late = peer.listen(MarkerArray, "echo_localizer/mirror_points", LATCHED)
    drawn = {marker.ns: marker for marker in peer.wait(lambda: late, "latched markers")[-1].markers}
    to_map = as_pose(poses[-1].pose) @ drive.emissions[-1].pose.inverse()
    assert np.allclose(
        as_pose(drawn["loudspeaker"].pose).position, to_map.apply(np.array(drive.scene.speaker)), atol=0.1
    )
    assert drawn["heard"].action == Marker.ADD and len(drawn["heard"].points) >= 4

    assert (status["state"], status["level"]) == ("tracking", DiagnosticStatus.OK)
    assert float(status["fix_share"]) == len(poses) / 25
    assert int(status["sources_in_map"]) >= int(status["sources_heard"]) >= 5
    assert 0 < float(status["residual_mm"]) < 10 and float(status["time_per_burst_ms"]) > 0
    assert node.end(signal.SIGINT) == 0
    assert "Traceback" not in node.log and "ERROR" not in node.log


def test_a_gap_costs_one_burst_and_silence_ends_in_lost_and_then_waiting(peer):
    drive = Drive(bursts=24, silent=range(16, 24))
    node = peer.start({**drive.parameters, "max_fix_age": 2.5})
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    Driver(peer, drive).play(lose=[drive.emissions[10].time + 0.02], lead=0.3)
    status = peer.wait_for_status(bursts=24, state="lost")
    assert status["level"] == DiagnosticStatus.ERROR and status["last_miss_reason"] in status["message"]
    fixed = {round((stamp(pose) - START_NS - 0.25e9) / 0.2e9) for pose in poses}
    assert fixed - set(range(8)) == {8, 9, 11, 12, 13, 14, 15}
    assert [peer.status(f"/mic{index}/audio")["gaps"] for index in range(2)] == ["1", "0"]
    assert "/mic2/audio" in peer.wait(lambda: "nothing comes" in (m := peer.status()["message"]) and m, "silence")
    assert peer.status()["state"] == "waiting"
    assert node.log.count(status["last_miss_reason"]) == 1
    assert node.end(signal.SIGTERM) == 0


def test_the_temperature_sets_the_speed_of_sound(peer):
    drive = Drive(bursts=8, true_speed_of_sound=355.0)
    write_map(peer.folder / "survey.yaml", drive.simulation.surveyed_map())
    thermometer = peer.node.create_publisher(Temperature, "temperature", LATCHED)
    thermometer.publish(Temperature(temperature=40.5))
    peer.start(drive.parameters, "-p", "map_file:=survey.yaml")
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    peer.wait_for_status("/temperature", speed_of_sound=355.0)
    thermometer.publish(Temperature(temperature=313.65))
    Driver(peer, drive).play()
    peer.wait_for_status(bursts=8)
    assert len(poses) >= 6 and drive.errors(poses, alignment=Pose.identity()).max() < 0.02
    assert "degrees Celsius" in peer.status("/temperature")["message"]


def test_overload_drops_the_oldest_bursts_but_no_audio(peer, drive):
    node = peer.start(drive.parameters)
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    driver = Driver(peer, drive)
    driver.play(until=2.0)
    laps = 0
    while "dropped the oldest bursts" not in node.log:
        # Eighty triggers for each second of audio, as fast as DDS takes them; each sets off a search of the map.
        assert laps < 100, "no overload"
        laps += 1
        start_ns = START_NS + laps * 5 * 10**9 - 3 * 10**9
        for step in range(20, 380):
            driver.trigger.publish(trigger_message(start_ns + step * 12_500_000, "test"))
        sender, driver.trigger = driver.trigger, None
        driver.play(until=5.0, start_ns=start_ns, speed=20, chunks=(9600,))
        driver.trigger = sender
    status = peer.wait_for_status(bursts=9 + 360 * laps)
    assert int(status["dropped_bursts"]) > 0 and "overload" in status["message"]
    health = peer.status("/mic3/audio")
    assert (health["gaps"], health["messages"]) == ("0", str(100 + 25 * laps))

    peer.next_report()
    del poses[:]
    start_ns += 5 * 10**9
    driver.play(until=3.0, start_ns=start_ns)
    peer.wait(lambda: poses and stamp(poses[-1]) > start_ns + 2.8e9, "the newest burst's pose")
    peer.next_report()
    assert peer.status()["dropped_bursts"] == status["dropped_bursts"]

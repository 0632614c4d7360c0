"""The node's main job, as a process over DDS."""

import os
import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from float_wav import write_wav
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from ros_driver import START_NS, Drive, Driver
from ros_peer import LATCHED, as_pose, stamp, write_parameters
from sensor_msgs.msg import Image, Temperature
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from echo_localizer.cli.main import main
from echo_localizer.files.map import write_map
from echo_localizer.files.tum import read_tum
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Reason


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
    before = f"sys.modules.update(dict.fromkeys({unused}))"
    before += "; from echo_localizer.ros.inputs import subscriptions"
    before += "; subscriptions._STOPPED_AFTER_S = 3600"  # a slow machine ends late
    node = peer.start({**drive.parameters, "path_length": 10, "max_fix_age": 3600}, before=before)
    expected = offline_poses(drive, peer.folder)
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    uncertain = peer.listen(PoseWithCovarianceStamped, "echo_localizer/pose_with_covariance")
    paths, transforms = peer.listen(Path, "echo_localizer/path"), peer.listen(TFMessage, "/tf")
    markers = peer.listen(MarkerArray, "echo_localizer/mirror_points", LATCHED)
    driver = Driver(peer, drive)
    assert not (poses or uncertain or paths or transforms or markers)

    driver.play(chunks=(480, 1024, 333, 4800), lead=-0.3, speed=1.5)
    status = peer.wait_for_status(bursts=25)
    peer.wait(lambda: min(map(len, (poses, uncertain, transforms))) == int(status["fixes"]), "the last pose")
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

    images = peer.listen(Image, "echo_localizer/echogram")
    image = peer.wait(lambda: images, "an echogram, though it was asked for only after the last burst")[-1]
    pixels = np.reshape(image.data, (image.height, image.width, 3)).astype(int)[::-1]
    is_mark = pixels[..., 0] - pixels[..., 2] > 200
    direct = np.linalg.norm(drive.emissions[-1].pose.apply(np.mean(drive.scene.microphones, 0)) - drive.scene.speaker)
    lowest = np.flatnonzero(is_mark[:, -3:].any(axis=1))[0]
    assert image.encoding == "rgb8" and lowest / image.height * 25 == pytest.approx(direct, abs=0.1)
    assert pixels[lowest - 1 : lowest + 2, -4].sum(axis=1).min() < 300, "the direct sound is dark beside its mark"
    assert not is_mark[:, : image.width * 25 // 30].any(), "five seconds fill a sixth of it"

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
    peer.wait_for_status(state="waiting")
    assert node.log.count(status["last_miss_reason"]) == 1
    assert node.end(signal.SIGTERM) == 0


def test_the_temperature_sets_the_speed_of_sound(peer):
    drive = Drive(bursts=8, true_speed_of_sound=355.0)
    write_map(peer.folder / "survey.yaml", drive.simulation.surveyed_map())
    thermometer = peer.node.create_publisher(Temperature, "temperature", LATCHED)
    thermometer.publish(Temperature(temperature=40.5))
    peer.start(drive.parameters, "-p", "map_file:=survey.yaml", before=patched_process("assert self.has_thermometer"))
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    peer.wait_for_status("/temperature", speed_of_sound=355.0)
    thermometer.publish(Temperature(temperature=313.65))
    Driver(peer, drive).play()
    peer.wait_for_status(bursts=8)
    assert len(poses) >= 6 and drive.errors(poses, alignment=Pose.identity()).max() < 0.02
    assert "degrees Celsius" in peer.status("/temperature")["message"]


def patched_process(body):
    """Python that runs `body` in the node, with `self` and `burst`, before each burst is processed."""
    return (
        "import os, time; from echo_localizer.localizer import Localizer; process = Localizer.process\n"
        f"def patched(self, burst, odometry):\n    {body}\n    return process(self, burst, odometry)\n"
        "Localizer.process = patched"
    )


def test_overload_drops_the_oldest_bursts_but_no_audio(peer, drive):
    # The localizer is held up, and not flooded: a flood would overrun DDS's queues on a slow machine.
    (hold := peer.folder / "hold").touch()
    before = patched_process("while os.path.exists('hold'): time.sleep(0.01)")
    before += "; from echo_localizer.ros.outputs import diagnostics; diagnostics.LOG_PERIOD_S = 3600"
    node = peer.start(drive.parameters, before=before, patient=False)
    driver = Driver(peer, drive)
    driver.play(until=2.0, speed=4)
    peer.wait_for_status("/mic3/audio", messages=100)
    peer.next_report()  # by now the oldest has waited for over a second
    driver.play(since=2.0, until=2.2)
    status = peer.wait_for_status(bursts=8, dropped_bursts=8)  # of ten: the first is in hand, and the newest waits
    assert "overload" in status["message"] and "dropped the oldest bursts" in node.log
    health = peer.wait_for_status("/mic3/audio", messages=110)
    assert health["gaps"] == "0"
    hold.unlink()
    assert int(peer.wait_for_status(bursts=10)["dropped_bursts"]) <= 9


def test_errors_in_some_bursts_are_misses_that_are_logged_once(peer, drive):
    struck = [START_NS + round(emission.trigger * 1e9) for emission in drive.emissions[10:12]]
    before = patched_process(f"if burst.stamp_ns in {struck}: burst.__dict__['samples'] = None")
    before += "; from echo_localizer.ros.runtime import running; running.LOG_PERIOD_S = 3600"
    node = peer.start(drive.parameters, before=before)
    Driver(peer, drive).play(speed=4)
    status = peer.wait_for_status(bursts=25)
    assert int(status["fixes"]) >= 18 and status["last_miss_reason"].startswith(Reason.INTERNAL_ERROR.value)
    [line] = [line for line in node.log.splitlines() if "unexpected error" in line]
    assert "ERROR" in line and "TypeError" in line and "Traceback" not in node.log
    assert node.end() == 0


def test_the_first_pose_does_not_wait_for_the_map_and_its_markers_follow(peer, drive):
    (hold := peer.folder / "hold").touch()
    before = """import os, time; from echo_localizer.localizer import Localizer; from echo_localizer.records import Fix
process, update_map, fixes = Localizer.process, Localizer.update_map, []
def once(self, burst, odometry):
    while fixes and not os.path.exists('end'): time.sleep(0.01)
    if isinstance(result := process(self, burst, odometry), Fix): fixes.append(result)
    return result
def held(self):
    while fixes and os.path.exists('hold'): time.sleep(0.01)
    update_map(self)
Localizer.process, Localizer.update_map = once, held"""
    node = peer.start(drive.parameters, before=before)
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    markers = peer.listen(MarkerArray, "echo_localizer/mirror_points", LATCHED)
    Driver(peer, drive).play(until=2.0, speed=4)
    peer.wait(lambda: poses, "a pose while the map is held up")
    assert peer.wait_for_status(fixes=1)["sources_in_map"] == "0" and not markers
    hold.unlink()
    peer.wait(lambda: markers, "the first fix's markers")
    heard = next(marker for marker in markers[0].markers if marker.ns == "heard")
    assert len(poses) == 1 and stamp(heard) == stamp(poses[0]) and len(heard.points) >= 4
    (peer.folder / "end").touch()
    assert node.end() == 0


def test_the_node_limits_blas_to_one_thread_before_numpy_is_loaded(peer, drive):
    watch = (
        "import os; sys.addaudithook(lambda event, details: event == 'import' and details[0] == 'numpy' "
        "and print('threads:', os.environ.get('OPENBLAS_NUM_THREADS'), flush=True))"
    )
    env = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    node = peer.start(drive.parameters, before=watch, env=env, patient=False)
    peer.next_report()
    assert "threads: 1" in node.log and "threads: None" not in node.log

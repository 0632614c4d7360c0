"""Audio as the three families of drivers send it."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from audio_common_msgs.msg import AudioInfo
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from ros_driver import Drive, Driver, audio_frame, audio_stamped
from ros_peer import BEST_EFFORT, LATCHED, RELIABLE
from std_msgs.msg import String


def assert_follows(peer, drive, driver, **playing):
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    driver.play(until=3.2, **playing)
    peer.wait(lambda: len(poses) >= 7, "poses")
    assert drive.errors(poses).max() < 0.02


def test_interleaved_channels_are_picked_by_a_latched_audio_info(peer, drive):
    info = peer.node.create_publisher(AudioInfo, "audio_info", LATCHED)
    info.publish(AudioInfo(channels=6, sample_rate=48000, sample_format="S16LE", coding_format="wave"))
    peer.start({**drive.parameters, "interleaved": True, "channels": [4, 0, 3, 1]})
    peer.wait_for_status("/audio_info", message="ok")
    assert_follows(peer, drive, Driver(peer, drive, {"audio": [1, 3, 0, 2, 0, 0]}), chunks=(1024,))


def test_mp3_gives_one_error_and_the_node_goes_on_once_it_is_cured(peer, drive):
    node = peer.start({**drive.parameters, "interleaved": True})
    info = peer.publisher(AudioInfo, "audio_info", RELIABLE)
    driver = Driver(peer, drive, {"audio": [0, 1, 2, 3]})
    for _ in range(3):
        info.publish(AudioInfo(channels=1, sample_rate=16000, sample_format="S16LE", coding_format="mp3"))
    peer.wait_for_status("/audio_info", messages=3)
    assert "format:=wave" in peer.status("/audio")["message"] and "format:=wave" in peer.status()["message"]
    assert peer.status("/audio")["level"] == DiagnosticStatus.ERROR
    info.publish(AudioInfo(channels=4, sample_rate=48000, sample_format="S16LE", coding_format="wave"))
    peer.wait_for_status("/audio_info", messages=4)
    assert_follows(peer, drive, driver)
    assert node.log.count("format:=wave") == 1


def test_best_effort_audio_frames_with_a_loopback_and_no_trigger(peer):
    pytest.importorskip("audio_utils_msgs")
    drive = Drive(bursts=16, loopback=True)
    changes = {"audio_type": "AudioFrame", "loopback_channel": 4, "trigger_source": "audio"}
    peer.start({**drive.parameters, **changes}, before="sys.modules['audio_common_msgs'] = None")
    topics = {**{f"mic{index}/audio": [index] for index in range(4)}, "loopback/audio": [4]}
    assert_follows(peer, drive, Driver(peer, drive, topics, audio_frame, BEST_EFFORT, trigger=None), speed=1.5)


def test_the_other_audio_common_msgs(peer):
    prefix = os.environ.get("AUDIO_STAMPED_PREFIX")
    if not prefix:
        pytest.skip("scripts/test builds the other audio_common_msgs")
    usual = str(Path(find_spec("audio_common_msgs").origin).parents[2] / "lib")
    libraries = [path for path in os.environ.get("LD_LIBRARY_PATH", "").split(":") if path != usual]
    env = {
        **os.environ,
        "PYTHONPATH": f"{prefix}/python:{os.environ.get('PYTHONPATH', '')}",
        "LD_LIBRARY_PATH": ":".join([f"{prefix}/lib", *libraries]),
    }
    code = "from test_node_drivers import play_audio_stamped; play_audio_stamped()"
    driver = peer.run(
        [sys.executable, "-c", f"import sys; sys.path.append({str(Path(__file__).parent)!r}); {code}"], env
    )
    assert driver.popen.wait(180) == 0, driver.log


def play_audio_stamped():
    """Runs in a process that has the other package."""
    from ros_peer import Peer

    (folder := Path.cwd() / "other").mkdir()
    peer, drive = Peer(folder), Drive(bursts=16)
    try:
        peer.start({**drive.parameters, "audio_type": "AudioStamped", "interleaved": True})
        driver = Driver(peer, drive, {"audio": [0, 1, 2, 3]}, audio_stamped, BEST_EFFORT)
        assert_follows(peer, drive, driver, speed=1.5, chunks=(4096,))
    finally:
        peer.close()


def test_topics_that_never_arrive_are_named_with_the_cause(peer, drive):
    node = peer.start({**drive.parameters, "odom_frame": "odom"}, "-r", "mic1/audio:=left", "-p", "use_sim_time:=true")
    peer.node.create_publisher(String, "left", 1)
    peer.wait(lambda: "std_msgs/msg/String" in peer.status("/left").get("message", ""), "the wrong type")
    assert "nothing publishes it" in peer.status("/mic0/audio")["message"]
    peer.node.create_publisher(String, "audio", 1)
    peer.wait(lambda: "set interleaved: true" in peer.status("/mic0/audio")["message"], "the other layout")
    assert peer.status("/temperature")["level"] == DiagnosticStatus.OK
    status = peer.status()
    assert status["state"] == "waiting"
    assert all(name in status["message"] for name in ("/mic0/audio", "/left", "/speaker/trigger", "/odom"))
    peer.wait(lambda: "/speaker/trigger" in node.log, "a warning")
    peer.next_report()
    assert node.log.count("/speaker/trigger") == 1

"""The microphones' node, through the real PortAudio and ALSA, on a stand-in card that runs in real time."""

import signal
import time

import numpy as np
import pytest
from audio_common_msgs.msg import AudioDataStamped, AudioInfo
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from ros_peer import LATCHED, as_pose, stamp
from sensor_msgs.msg import TimeReference
from stand_in_card import LAP, RATE, StandInCard, counted, counting, needs_alsa
from test_node_poses import patched_process
from test_ros_manual import SHIPPED

from echo_localizer.echoes.signal import sweep
from echo_localizer.files.map import write_map

pytestmark = needs_alsa
NOTE_START = "print(burst.stamp_ns - round(burst.lead * 1e9), burst.label_ns, file=open('starts', 'a'))"


def start(peer, card, parameters, *arguments):
    return peer.start(parameters, *arguments, executable="microphone_node", env=card.env)


def gaps(card, messages, inputs):
    """Asserts that each message holds all inputs, unbroken, and is stamped to 10 ms. Returns the frames lost."""
    lost = []
    for message, following in zip(messages, [*messages[1:], None], strict=True):
        samples = np.frombuffer(message.audio.data, "<i2").reshape(-1, inputs).T
        frames = counted(samples)
        assert (np.diff(frames) % LAP == 1).all() and (np.arange(2, inputs) == samples[2:].T).all()
        assert abs((card.frame_at(stamp(message)) - frames[0] + LAP / 2) % LAP - LAP / 2) < 0.01 * RATE
        if following:
            lost.append((counted(np.frombuffer(following.audio.data, "<i2")) - frames[-1] - 1) % LAP)
            assert lost[-1] or (stamp(following) - stamp(message)) / 1e9 == pytest.approx(len(frames) / RATE, rel=0.004)
    return [frames for frames in lost if frames]


@pytest.mark.parametrize(("rows", "ppm"), [([0, 1, 2, 3], 2500), ([1, 3, 0, 2, 0, 0], -2500)], ids=["four", "six"])
def test_from_the_card_to_poses_that_bear_their_bursts_time(peer, drive, rows, ppm):
    write_map(survey := peer.folder / "survey.yaml", drive.simulation.surveyed_map())
    channels = [rows.index(row) for row in range(4)]
    parameters = {**drive.parameters, "trigger_uncertainty": 0.05, "interleaved": True, "channels": channels}
    card, poses = StandInCard(peer.folder, drive.samples[rows], ppm), peer.listen(PoseStamped, "echo_localizer/pose")
    nodes = (
        peer.start(parameters, "-p", f"map_file:={survey}", before=patched_process(NOTE_START)),
        start(peer, card, None, "--params-file", peer.folder / "rig/params.yaml"),
    )
    peer.wait(lambda: len(poses) >= 15, "poses")
    for message in poses:
        time = card.frame_at(stamp(message)) % drive.samples.shape[1] / RATE
        emission = min(drive.emissions, key=lambda emission: abs(emission.time - time))
        assert abs(emission.time - time) < 0.01
        assert as_pose(message.pose).is_near(emission.pose, 0.05, np.radians(2))
    assert peer.status("/audio")["gaps"] == "0"
    assert [node.end() for node in nodes] == [0, 0]
    starts = np.loadtxt(peer.folder / "starts", np.int64)
    counted = (starts - starts[0]) * RATE / 1e9
    assert np.abs(counted[:, 0] - counted[:, 0].round()).max() < 1e-3, "windows begin whole samples apart"
    assert np.sign(counted[-1, 0] - counted[-1, 1]) == np.sign(ppm)


def test_it_follows_a_drifting_card_with_no_step_and_plays_the_burst_on_it(peer):
    card = StandInCard(peer.folder, counting(6), -2500)
    audio, triggers = peer.listen(AudioDataStamped, "audio"), peer.listen(TimeReference, "speaker/trigger")
    playing = "-p", "microphone_node:play:=true", "-p", "microphone_node:output_channel:=1"
    node = start(peer, card, None, "--params-file", SHIPPED, *playing)
    peer.wait(lambda: audio and stamp(audio[-1]) - stamp(audio[0]) > 5e9, "a drift of 12 ms")
    infos = peer.listen(AudioInfo, "audio_info", LATCHED)
    info = peer.wait(lambda: infos, "audio_info")[0]
    assert (info.channels, info.sample_rate, info.sample_format, info.coding_format) == (6, RATE, "S16LE", "wave")
    assert float(peer.status("sound card")["drift_ppm"]) < 0 and node.end() == 0
    assert gaps(card, audio, 6) == []

    first, (left, played) = card.played()
    assert not left.any()
    cycle = np.pad(0.5 * sweep(2000, 18000, 0.01, RATE), (0, RATE // 5 - 480))
    assert np.allclose(played[: 20 * len(cycle)].reshape(20, -1), cycle, atol=1e-4)
    numbers = np.array([card.frame_at(stamp(trigger)) - first for trigger in triggers]) / len(cycle)
    assert len(numbers) > 10 and (np.diff(numbers.round()) == 1).all()
    assert np.abs(numbers - numbers.round()).max() * 0.2 < 0.01


def test_an_overflow_is_a_gap_and_an_unplugged_card_is_taken_up_again(peer):
    card, audio = StandInCard(peer.folder, counting(4), least_buffer_s=0), peer.listen(AudioDataStamped, "audio")
    node = start(peer, card, {"buffer_duration": 1.0})

    def wait_for_fresh_audio():
        now_ns = time.time_ns()
        peer.wait(lambda: audio and stamp(audio[-1]) > now_ns, "audio")

    wait_for_fresh_audio()
    node.popen.send_signal(signal.SIGSTOP)
    peer.spin(1.5)
    node.popen.send_signal(signal.SIGCONT)
    wait_for_fresh_audio()
    assert max(gaps(card, audio, 4)) > RATE

    card.plug(False)
    peer.wait(lambda: peer.status("sound card").get("level") == DiagnosticStatus.ERROR, "an error")
    status = peer.status("sound card")
    assert "stand_in" in status["message"] and "unplugged" in status["message"] and int(status["overflows"]) >= 1
    peer.spin(1.2)
    card.plug(True)
    wait_for_fresh_audio()
    assert len(gaps(card, audio, 4)) >= 2
    assert node.end() == 0 and node.log.count("unplugged") == 1 and "Traceback" not in node.log


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        (
            {"device": "absent"},
            "device 'absent' fits no free card with 4 inputs: choose from 0: stand_in with 4 inputs",
        ),
        ({"sample_rate": 44100}, "stand_in cannot record at 44100 Hz"),
        ({"devise": "stand_in"}, "did you mean device?"),
    ],
)
def test_a_bad_parameter_stops_it(peer, parameters, named):
    node = start(peer, StandInCard(peer.folder, counting(4)), parameters)
    assert node.popen.wait(60) == 2
    assert named in node.log.splitlines()[-1] and "Traceback" not in node.log

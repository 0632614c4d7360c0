"""The loudspeaker's node, through the real PortAudio and an ALSA device that writes to a file."""

import os
from ctypes.util import find_library

import numpy as np
import pytest
from ros_peer import stamp
from sensor_msgs.msg import TimeReference

from echo_localizer.echoes.signal import sweep

pytestmark = pytest.mark.skipif(not find_library("portaudio"), reason="needs PortAudio (libportaudio2)")


@pytest.fixture
def speaker(peer):
    """Starts the node where there is a sound device `tape`."""
    pytest.importorskip("sounddevice")
    alsa = peer.folder / "asound.conf"
    alsa.write_text('pcm.tape { type file; slave.pcm { type null }; file "played.raw"; format raw }\n')
    env = {**os.environ, "ALSA_CONFIG_PATH": f"/usr/share/alsa/alsa.conf:{alsa}"}
    return lambda **parameters: peer.start(parameters, executable="speaker_node", env=env)


def test_it_plays_the_burst_at_the_set_rate_and_level_with_a_trigger_each(peer, speaker):
    triggers = peer.listen(TimeReference, "speaker/trigger")
    node = speaker(device="tape", burst_rate=10, level=0.25, sweep_end=12000, sample_rate=44100, array="respeaker_6")
    peer.wait(lambda: len(triggers) >= 15, "triggers")
    assert node.end() == 0
    assert np.median(np.diff([stamp(trigger) for trigger in triggers])) == pytest.approx(1e8, rel=0.1)
    assert 0 < peer.node.get_clock().now().nanoseconds - stamp(triggers[0]) < 120e9

    played, right = np.fromfile(peer.folder / "played.raw", "<f4").reshape(-1, 2).T
    assert not right.any()
    burst = 0.25 * sweep(2000, 12000, 0.01, 44100)
    start = np.flatnonzero(played)[0] - np.flatnonzero(burst)[0]
    assert np.allclose(played[start : start + 14 * 4410].reshape(14, -1), np.pad(burst, (0, 4410 - 441)), atol=1e-6)


def test_it_plays_a_boards_own_sweep_on_the_chosen_output_alone(peer, speaker):
    triggers = peer.listen(TimeReference, "speaker/trigger")
    node = speaker(device="tape", output_channel=1, array="respeaker_xvf3800")
    peer.wait(lambda: len(triggers) >= 3, "triggers")
    assert node.end() == 0
    left, right = np.fromfile(peer.folder / "played.raw", "<f4").reshape(-1, 2).T
    assert not left.any()
    assert np.allclose(np.trim_zeros(right)[:319], 0.5 * sweep(1000, 7500, 0.02, 16000)[1:], atol=1e-6)


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"device": "absent"}, "device 'absent' cannot play"),
        ({"device": "tape", "output_channel": -2}, "output_channel is -2"),
        ({"device": "tape", "level": 50}, "level is 50"),
        ({"device": "tape", "burst_rate": 80}, "burst_rate is 80"),
        ({"device": "tape", "burst_rat": 2}, "did you mean burst_rate?"),
    ],
)
def test_a_bad_parameter_stops_it(speaker, parameters, named):
    node = speaker(**parameters)
    assert node.popen.wait(60) == 2
    assert named in node.log.splitlines()[-1] and "Traceback" not in node.log

"""Parameters as people write them."""

from dataclasses import fields

import numpy as np
import pytest
from float_wav import write_wav
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from echo_localizer.config import Config
from echo_localizer.echoes.signal import sweep
from echo_localizer.files.signal import write_signals

ARRAY = {"mic_positions": [0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1]}


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        (None, "mic_positions is missing"),
        ({"sample_rate": 48000}, "under /** or under /echo_localizer"),
        ({"mic_positions": [0, 0, 0, 1, 0, 0, 0, 0, 1, 1, 0, 1]}, "mic_positions is coplanar"),
        ({"mic_positions": [0.1] * 11}, "mic_positions has 11 numbers"),
        ({"mic_position": ARRAY["mic_positions"]}, "did you mean mic_positions?"),
        ({**ARRAY, "sample_rate": 16000}, "sweep_end is 18000 Hz, above the Nyquist"),
        ({**ARRAY, "map_file": "absent.yaml"}, "rig/absent.yaml"),
        ({**ARRAY, "update_map": False}, "no map to localize in"),
        ({"array": "matrix_voice", "map_save_period": 60}, "map_save_file is empty"),
        ({**ARRAY, "audio_type": "AudioStamped"}, "install mgonzs13/audio_common"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_one_line(peer, parameters, named):
    node = peer.start(parameters)
    assert node.popen.wait(60) == 2
    (line,) = node.log.splitlines()
    assert named in line


def test_a_list_that_ros_refuses_gets_its_cure(peer):
    node = peer.start({"mic_positions": [0, 0.1]})
    assert node.popen.wait(60) == 2
    assert "with a point" in node.log.splitlines()[-1] and "Traceback" not in node.log


def test_without_ros_it_says_so(peer):
    node = peer.start(ARRAY, before="sys.modules['rclpy'] = None")
    assert node.popen.wait(60) == 2
    (line,) = node.log.splitlines()
    assert "source ROS 2" in line


def test_values_take_their_own_types_and_paths_lie_beside_their_file(peer):
    (peer.folder / "rig").mkdir()
    write_wav(peer.folder / "rig/burst.wav", np.atleast_2d(sweep(3000, 15000, 0.01, 44100)), 44100)
    given = {"speed_of_sound": 343, "sample_rate": 44100.0, "channels": [], "signal_file": "burst.wav", "of_another": 1}
    node = peer.start({**ARRAY, **given, "map_save_file": "out.yaml"}, "-p", "map_save_file:=out.yaml")
    names = [field.name for field in fields(Config)]
    answer = peer.call("echo_localizer/get_parameters", GetParameters, names=names)
    values = dict(zip(names, map(parameter_value_to_python, answer.values), strict=True))
    assert repr([values["speed_of_sound"], values["sample_rate"], values["mic_positions"][3]]) == "[343.0, 44100, 1.0]"
    assert values["signal_file"] == str(peer.folder / "rig/burst.wav")
    assert values["map_save_file"] == str(peer.folder / "out.yaml")
    assert "of_another" in node.log


def test_each_of_signal_files_lies_beside_the_parameter_file(peer):
    paths = write_signals(
        peer.folder / "rig", [sweep(2000, 18000, 0.01, 48000), sweep(18000, 2000, 0.01, 48000)], 48000
    )
    peer.start({**ARRAY, "signal_files": ["signal_0.wav", paths[1]]})
    (value,) = peer.call("echo_localizer/get_parameters", GetParameters, names=["signal_files"]).values
    assert tuple(parameter_value_to_python(value)) == paths

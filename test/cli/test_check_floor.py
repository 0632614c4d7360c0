"""`check` with several loudspeakers."""

from dataclasses import replace

import pytest
from float_wav import write_wav

from echo_localizer.echoes.signal import sweep
from echo_localizer.files.parameters import write_parameters
from echo_localizer.files.signal import write_signals
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Neighbour, Scene

UP, DOWN, LONG = (2000.0, 18000.0, 0.01), (18000.0, 2000.0, 0.01), (2000.0, 18000.0, 0.018)


@pytest.fixture
def check(command, tmp_path):
    def run(neighbours_sweep, listed, **changes):
        scene = Scene(bursts=14, absorption=0.4, neighbours=(Neighbour((5.2, 0.8, 1.7), neighbours_sweep, 0.2),))
        scene = replace(scene, **changes)
        write_wav(tmp_path / "audio.wav", Simulation(scene).audio(), 48000)
        files = write_signals(tmp_path, [sweep(*each, 48000) for each in listed], 48000)
        write_parameters(tmp_path / "params.yaml", scene.config(signal_files=files))
        return command("check", tmp_path / "audio.wav", "--params", tmp_path / "params.yaml")

    return run


def test_each_is_listed_and_the_rig_is_judged_by_one_that_is_heard(check):
    checked = check(DOWN, [LONG, UP, DOWN], dead_microphones=(2,))
    for words in (
        "Loudspeaker 0    signal_0.wav: no burst",
        "Loudspeaker 1    signal_1.wav: 14 bursts, one every 0.200 s",
        "Note: not heard: signal_0.wav.",
        "Note: signal_1.wav and signal_2.wav come at the same pace",
        "Fault: microphone 2 is silent",
    ):
        assert words in checked.out
    assert checked.status == 1 and checked.out.count("Fault") == 1


def test_two_that_play_one_file_are_a_fault(check):
    checked = check(UP, [DOWN, UP])
    assert checked.status == 1 and "Fault: two loudspeakers play signal_1.wav: give each" in checked.out


def test_none_is_heard(check):
    checked = check(DOWN, [UP, DOWN], snr_db=-40)
    assert checked.status == 1 and "Fault: no burst was heard" in checked.out

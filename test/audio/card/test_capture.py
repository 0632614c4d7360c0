"""Recording with no ROS, through the real PortAudio and ALSA."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from stand_in_card import LAP, RATE, StandInCard, counted, counting, needs_alsa

from echo_localizer.audio.card import choice
from echo_localizer.audio.card.choice import Card, find_card
from echo_localizer.errors import InputError

CARDS = [
    Card(0, "HDA Intel PCH: ALC3246 Analog (hw:0,0)", 2, 2),
    Card(3, "micArray RAW SPK: USB Audio (hw:1,0)", 8, 2),
    Card(4, "ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:2,0)", 6, 2),
    Card(5, "MADIface XT: USB Audio (hw:3,0)", 64, 0),
    Card(9, "default", 32, 32),
]


@needs_alsa
def test_it_records_all_inputs_as_they_are_while_it_plays(tmp_path):
    card = StandInCard(tmp_path, counting(6), ppm=2500)
    code = (
        "import sys; sys.modules['rclpy'] = None; import numpy as np; from echo_localizer.audio.card.capture import *; "
        "np.save('sound', record(Config(array='respeaker_usb_4', sample_rate=48000), '', 0.7, np.ones(10)))"
    )
    subprocess.run([sys.executable, "-c", code], env=card.env, cwd=tmp_path, check=True)
    samples = np.load(tmp_path / "sound.npy") * 32768
    assert samples.shape == (6, 0.7 * RATE) and (samples[2:].T == [2, 3, 4, 5]).all()
    assert (np.diff(counted(samples)) % LAP == 1).all()
    assert np.flatnonzero(card.played()[1][0])[[0, 9, 10]].tolist() == [0, 9, RATE // 5]
    assert not card.played()[1][1].any()


@needs_alsa
@pytest.mark.parametrize(("outputs", "chosen", "sounding"), [(1, 0, [0]), (2, 1, [1]), (2, -1, [0, 1]), (4, 2, [2])])
def test_only_the_chosen_output_sounds(tmp_path, outputs, chosen, sounding):
    card = StandInCard(tmp_path, counting(6), outputs=outputs)
    code = (
        "from echo_localizer.audio.card.capture import *; "
        f"record(Config(array='respeaker_6'), '', 0.1, np.ones(10), {chosen})"
    )
    subprocess.run([sys.executable, "-c", code], env=card.env, check=True)
    assert np.flatnonzero(card.played()[1].any(1)).tolist() == sounding


@pytest.mark.parametrize(
    ("device", "inputs", "number"), [("3", 4, 3), ("respeaker", 4, 4), ("hw:1,0", 7, 3), ("", 9, 5)]
)
def test_a_card_is_found_by_its_number_or_name_or_as_the_only_one(monkeypatch, device, inputs, number):
    monkeypatch.setattr(choice, "_cards", lambda: CARDS)
    assert find_card(device, inputs).number == number


@pytest.mark.parametrize(
    ("device", "cause"),
    [("", "several"), ("USB", "several"), ("1", "no free card"), ("Intel", "has 2 input"), ("default", "resamples")],
)
def test_a_wrong_device_gets_the_list_of_right_ones(monkeypatch, device, cause):
    monkeypatch.setattr(choice, "_cards", lambda: CARDS)
    with pytest.raises(InputError, match=f"{cause}.* choose from 3: micArray .* with 8 inputs; 4: .*; 5: [^;]*$"):
        find_card(device, 4)


@pytest.mark.parametrize(
    ("name", "host"),
    [
        ("micArray RAW SPK Analog Surround 7.1", "JACK Audio Connection Kit"),
        ("micArray", "PulseAudio"),
        ("jack", "ALSA"),
    ],
)
def test_a_sound_servers_device_is_no_card_though_it_has_the_cards_inputs(monkeypatch, name, host):
    devices = [{"name": name, "hostapi": 1, "max_input_channels": 8, "max_output_channels": 0}]
    listing = SimpleNamespace(query_devices=lambda: devices, query_hostapis=lambda: [{"name": "ALSA"}, {"name": host}])
    monkeypatch.setattr(choice, "portaudio", lambda: listing)
    with pytest.raises(InputError, match="as a sound server does"):
        find_card(name, 7)
    with pytest.raises(InputError, match="no free card"):
        find_card("", 7)
    devices.append({**devices[0], "name": CARDS[1].name, "hostapi": 0})
    assert find_card("", 7).number == 1

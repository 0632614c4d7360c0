import re
from dataclasses import replace
from itertools import cycle
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from echo_localizer.cli.check import array
from echo_localizer.sim.bag import write_bag
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene


def figure(name, ran):
    return float(re.search(rf"{name} +(-?[\d.]+)", ran.out)[1])


def faults(ran):
    assert ran.status == 1
    assert ran.out.endswith("The rig is not fit.\n")
    return [line for line in ran.out.splitlines() if line.startswith("Fault")]


def test_a_good_rig_is_fit_and_is_measured_rightly(command, recording, office):
    ran = command("check", *recording())
    assert (ran.status, ran.err) == (0, "")
    assert "Note" not in ran.out
    centre, speaker = office.config.microphones.mean(0), office.simulation.scene.speaker
    distance = np.median([np.linalg.norm(pose.apply(centre) - speaker) for _, pose in office.truth])
    assert figure("Trigger delay", ran) == pytest.approx(distance / 0.343, abs=0.3)
    assert figure("Trigger jitter", ran) < 0.1
    assert figure("Microphone 2 +peak level", ran) == pytest.approx(20 * np.log10(abs(office.audio[2]).max()), abs=0.2)
    assert figure("Sources", ran) >= 10


def test_too_few_sources_are_not_rounded_up_to_enough(command, recording, monkeypatch):
    counts = cycle([3, 4])
    monkeypatch.setattr(array, "sort_echoes", lambda *_: SimpleNamespace(snr=np.full(next(counts), 1e3)))
    assert "only 3.5 sources are heard a burst, and 4 are needed" in faults(command("check", *recording()))[0]


@pytest.mark.parametrize("wiring", [[1, 0, 2, 3], [0, 3, 2, 1], [1, 2, 3, 0]])
def test_swapped_and_rotated_channels_are_named_and_the_cure_works(command, recording, office, wiring):
    [fault] = faults(command("check", *recording(office.audio[wiring])))
    channels = yaml.safe_load(re.search(r"set channels: (\[.*\])", fault)[1])
    assert channels == np.argsort(wiring).tolist()
    assert command("check", *recording(office.audio[wiring], channels=channels)).status == 0


def test_the_right_order_counts_the_cards_channels(command, recording, office):
    audio = np.pad(office.audio, ((2, 0), (0, 0)))
    assert "set channels: [2, 3, 4, 5]" in command("check", *recording(audio, channels=(3, 4, 2, 5))).out


def test_swapped_topics_are_cured_by_mic_positions(command, recording, office, tmp_path):
    write_bag(tmp_path / "bag", office.simulation)
    words = recording(triggers=None, mic_positions=office.config.microphones[[1, 2, 0, 3]])[1:]
    [fault] = faults(command("check", tmp_path / "bag", *words))
    assert f"order [1, 2, 0, 3], or set mic_positions: {list(office.config.mic_positions)}" in fault


def test_a_symmetric_array_is_fit_but_hides_swaps(command, recording):
    corners = ((0.1, 0.1, 0.3), (0.1, -0.1, 0.1), (-0.1, 0.1, 0.1), (-0.1, -0.1, 0.3))
    audio = Simulation(Scene(bursts=16, microphones=corners)).audio()
    ran = command("check", *recording(audio[[1, 0, 2, 3]], mic_positions=corners))
    assert ran.status == 0
    assert "symmetry hides a swap" in ran.out


def test_wrong_positions_are_not_blamed_on_the_order(command, recording, office):
    [fault] = faults(command("check", *recording(mic_positions=1.3 * office.config.microphones)))
    assert "measure the microphones again" in fault


def test_a_drive_that_is_mostly_out_of_the_loudspeakers_sight_does_not_blame_the_positions(command, recording):
    simulation = Simulation(replace(SCENES["two_rooms"], seed=5, bursts=44))  # it starts behind the inner wall
    triggers = [emission.trigger for emission in simulation.emissions()]
    ran = command("check", *recording(simulation.audio(), triggers, trigger_uncertainty=0.05))
    assert figure("Arrivals", ran) < 3
    assert "measure the microphones again" not in ran.out


@pytest.mark.parametrize(
    ("gains", "noise", "finding"),
    [
        ([1, 30, 1, 1], 0, "microphone 1 is clipped"),
        ([1, 1, 0, 1], 0, "microphone 2 is silent"),
        ([1, 1, 1, 0], 0.002, "microphone 3 is silent, or hears only noise"),
        ([0, 0, 0, 0], 0, "no burst was heard"),
        ([0, 0, 0, 0], 0.01, "no burst was heard"),
        ([1, 1, 1, 1], 0.045, "signal-to-noise ratio is under"),
    ],
)
def test_faults_of_level(command, recording, office, gains, noise, finding):
    hiss = noise * np.random.default_rng(0).standard_normal(office.audio.shape)
    [fault] = faults(command("check", *recording(np.clip(office.audio * np.c_[gains] + hiss, -1, 1))))
    assert finding in fault


def test_unequal_gains_an_offset_and_an_inverted_channel_are_fit(command, recording, office):
    ran = command("check", *recording(office.audio * np.c_[[1, 0.3, -1, 0.7]] + 0.05))
    assert ran.status == 0
    assert "microphone 2 is inverted" in ran.out


@pytest.mark.parametrize("latency", [-0.03, 0.025])
def test_a_loose_trigger_is_fit_only_if_it_is_not_called_exact(command, recording, office, survey, latency):
    triggers = office.times - latency + 0.002 * np.random.default_rng(1).standard_normal(16)
    ran = command("check", *recording(triggers=triggers, trigger_uncertainty=0.05), *survey)
    assert ran.status == 0
    assert 0.5 < figure("Trigger jitter", ran) < 4
    [fault] = faults(command("check", *recording(triggers=triggers)))
    assert "trigger_uncertainty: 0.05" in fault


@pytest.mark.parametrize("lag", [0.11, 0.145, -0.08])
def test_a_long_latency_is_measured_and_the_cure_works(command, recording, office, survey, lag):
    [fault] = faults(command("check", *recording(triggers=office.times - lag, trigger_uncertainty=0.05)))
    latency = float(re.search(r"trigger_latency: (\S+)", fault)[1])
    assert latency == pytest.approx(lag, abs=0.01)
    words = recording(triggers=office.times - lag, trigger_uncertainty=0.05, trigger_latency=latency)
    assert command("check", *words, *survey).status == 0


def test_with_no_trigger_the_bursts_are_found(command, recording, survey):
    ran = command("check", *recording(triggers=None, trigger_uncertainty=0.05), *survey)
    assert ran.status == 0
    assert "found in the audio" in ran.out


def test_a_loopback_makes_up_for_a_loose_trigger(command, recording, office):
    audio = Simulation(Scene(bursts=16, loopback=True)).audio()
    ran = command("check", *recording(audio, office.times - 0.02, loopback_channel=4, trigger_uncertainty=0.05))
    assert ran.status == 0
    assert "loopback channel gives the exact emission time" in ran.out

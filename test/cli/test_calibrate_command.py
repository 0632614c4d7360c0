"""`calibrate`, and the faults that `check` sends to it."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from float_wav import write_wav
from scipy.spatial.distance import pdist

from echo_localizer.files.parameters import read_parameters, write_parameters
from echo_localizer.files.tum import write_tum
from echo_localizer.localizer import Localizer
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scoring import score

LIVING_ROOM = replace(SCENES["living_room"], microphone_error=0.0, bursts=70, period=0.3)


def recorded(folder, scene, **parameters):
    simulation = Simulation(scene)
    write_wav(folder / "drive.wav", simulation.audio(), scene.sample_rate)
    write_parameters(folder / "stated.yaml", scene.config(**parameters))
    np.savetxt(folder / "drive.txt", [emission.trigger for emission in simulation.emissions()], "%.9f")
    return [folder / "drive.wav", "--params", folder / "stated.yaml", "--triggers", folder / "drive.txt"]


def another_drive(scene, config):
    scene = replace(scene, day=1, bursts=35)
    localizer = Localizer(config, scene.signal())
    return score(((localizer.process(burst), truth.pose) for burst, truth in Simulation(scene).bursts()), 20)


def test_positions_from_a_tape_are_fitted_and_give_poses(command, tmp_path):
    true = np.array(LIVING_ROOM.microphones)
    taped = true + np.random.default_rng(1).normal(0, 0.005, true.shape).clip(-0.01, 0.01)
    assert np.abs(pdist(taped) - pdist(true)).max() > 0.005
    ran = command("calibrate", *recorded(tmp_path, LIVING_ROOM, mic_positions=taped), "--out", tmp_path / "new.yaml")
    assert ran.status == 0, ran.out
    fitted = read_parameters(tmp_path / "new.yaml")
    assert pdist(fitted.microphones) == pytest.approx(pdist(true), abs=0.0015)
    assert fitted.microphones.mean(0) == pytest.approx(taped.mean(0), abs=0.0005)
    judged = another_drive(LIVING_ROOM, fitted)
    assert judged.wrong == 0 and judged.fix_share >= 0.95 and judged.median < 0.02, str(judged)


def test_the_turn_on_the_robot_is_fitted_within_its_stated_doubt(command, tmp_path):
    true = np.array(LIVING_ROOM.microphones)
    taped = true + np.random.default_rng(2).normal(0, 0.002, true.shape)
    words = recorded(tmp_path, LIVING_ROOM, mic_positions=taped, array_pose=(0, 0, 0, 0.05, -0.04, 0.6))
    simulation = Simulation(LIVING_ROOM)
    times = np.arange(0, simulation.emission_time(LIVING_ROOM.bursts), 0.05)
    write_tum(tmp_path / "wheels.tum", ((round(time * 1e9), simulation.odometry_at(time).pose) for time in times))
    ran = command("calibrate", *words, "--odometry", tmp_path / "wheels.tum", "--out", tmp_path / "new.yaml")
    assert ran.status == 0, ran.out
    fitted = read_parameters(tmp_path / "new.yaml").microphones
    errors = np.linalg.norm(fitted - fitted.mean(0) - (true - true.mean(0)), axis=1)
    doubts = 1e-3 * np.array(re.findall(r"(?m)^\d +[\d.]+ \+- ([\d.]+)", ran.out), float)
    assert (errors < 2 * doubts).all() and doubts.max() < 0.003, ran.out
    assert float(re.search(r"Yaw +(\S+) \+-", ran.out)[1]) == pytest.approx(-np.degrees(0.6), abs=1.5)


@pytest.mark.parametrize("shape", ["ball", "clip"])
def test_lags_are_found_beside_mounts_of_any_shape(command, tmp_path, shape):
    lags = np.array([0, 40e-6, 0, 20e-6])
    scene = replace(LIVING_ROOM, bursts=50, mount_delay=0.004, mount_shape=shape, channel_lags=tuple(lags))
    ran = command("calibrate", *recorded(tmp_path, scene), "--out", tmp_path / "new.yaml")
    assert ran.status == 0, ran.out
    fitted = read_parameters(tmp_path / "new.yaml")
    # What a mount adds in every direction is a lag too: up to half of its 4 mm.
    assert fitted.mic_lags - np.mean(fitted.mic_lags) == pytest.approx(lags - lags.mean(), abs=6e-6)
    assert np.any(fitted.mic_mounts)
    judged = another_drive(scene, fitted)
    assert judged.wrong == 0 and judged.fix_share >= 0.95 and judged.median < 0.02, str(judged)


@pytest.mark.parametrize("name", ["params.yaml", "audio.wav", "triggers.txt"])
def test_no_input_is_overwritten(command, recording, tmp_path, name):
    words = recording()
    before = (tmp_path / name).read_bytes()
    ran = command("calibrate", *words, "--out", tmp_path / name)
    assert ran.status == 2 and "never overwritten" in ran.err
    assert (tmp_path / name).read_bytes() == before


def test_a_parked_robot_is_told_what_to_drive(command, tmp_path):
    parked = replace(LIVING_ROOM, bursts=16, parked_bursts=16)
    ran = command("calibrate", *recorded(tmp_path, parked), "--out", tmp_path / "new.yaml")
    assert ran.status == 1 and not (tmp_path / "new.yaml").exists()
    assert re.search("Nothing was written: .*(driving and turning|turn a full circle and drive)", ran.out)


def test_check_calls_a_healthy_furnished_room_fit(command, tmp_path):
    ran = command("check", *recorded(tmp_path, replace(SCENES["living_room"], bursts=40)))
    assert ran.status == 0 and "Fault" not in ran.out, ran.out


def test_check_names_a_lag_of_one_sample_and_the_cure_works(command, recording, office):
    audio = office.audio.copy()
    audio[[1, 3]] = np.roll(audio[[1, 3]], 1, axis=1)
    ran = command("check", *recording(audio))
    assert ran.status == 1 and "channels 1 and 3 lag by 1 sample" in ran.out, ran.out
    lags = [float(lag) for lag in yaml.safe_load(re.search(r"mic_lags: (\[.*\])", ran.out)[1])]
    assert lags == pytest.approx(np.array([0, 1, 0, 1]) / 48000, abs=2e-6)
    cured = command("check", *recording(audio, mic_lags=lags))
    assert cured.status == 0, cured.out

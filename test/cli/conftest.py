from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from float_wav import write_wav

from echo_localizer.cli.main import main
from echo_localizer.files.map import write_map
from echo_localizer.files.parameters import write_parameters
from echo_localizer.files.tum import write_tum
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene


@pytest.fixture(scope="session")
def office():
    simulation = Simulation(Scene(bursts=16))
    emissions = list(simulation.emissions())
    return SimpleNamespace(
        simulation=simulation,
        config=simulation.scene.config(),
        audio=simulation.audio(),
        times=np.array([emission.time for emission in emissions]),
        truth=[(round(emission.time * 1e9), emission.pose) for emission in emissions],
    )


@pytest.fixture
def recording(office, tmp_path):
    """Saves the office's recording, with any changes, and returns the words that name it."""

    def save(audio=office.audio, triggers=office.times, **parameters):
        write_wav(tmp_path / "audio.wav", audio, office.config.sample_rate)
        write_parameters(tmp_path / "params.yaml", replace(office.config, **parameters))
        write_tum(tmp_path / "truth.tum", office.truth)
        words = [tmp_path / "audio.wav", "--params", tmp_path / "params.yaml"]
        if triggers is not None:
            np.savetxt(tmp_path / "triggers.txt", triggers, "%.9f")
            words += ["--triggers", tmp_path / "triggers.txt"]
        return words

    return save


@pytest.fixture
def survey(office, tmp_path):
    """The words that give the office's map. With no clock and no map, its short drive may not give a pose."""
    write_map(tmp_path / "survey.yaml", office.simulation.surveyed_map())
    return ["--map", tmp_path / "survey.yaml"]


@pytest.fixture
def command(capsys):
    def call(*words):
        status = main([str(word) for word in words])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return call

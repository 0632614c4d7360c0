from dataclasses import replace

import numpy as np
from rendered_once import rendered_once

from echo_localizer.sim.acoustics import Acoustics
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene


def test_the_tests_render_a_scene_once_and_hear_the_same_samples(tmp_path, monkeypatch):
    scene = Scene(bursts=4)
    nearly = replace(scene, speaker=np.add(scene.speaker, 1e-10))
    fresh = Simulation(scene).audio()
    with rendered_once(tmp_path):
        assert np.array_equal(Simulation(scene).audio(), fresh)
        Simulation(nearly).audio()
        Simulation(replace(nearly, speaker=nearly.speaker + 1e-10)).audio()
        monkeypatch.delattr(Acoustics, "hear")
        assert np.array_equal(Simulation(replace(scene, odometry=True, triggers=False)).audio(), fresh)
    assert len(list(tmp_path.glob("*.npz"))) == 3

"""The fixture was saved by a run in the simulated office. It must load for ever: never renew it."""

from pathlib import Path

import numpy as np

from echo_localizer.files.map import read_map
from echo_localizer.geometry.room import Room
from echo_localizer.localizer import Localizer
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import score

FIXTURE = Path(__file__).with_name("map_format_1.yaml")
OFFICE = Scene(seed=2, bursts=4, room=Room.box(6.1, 4.5, 2.7), speaker=(1.75, 3.65, 1.15))


def test_it_holds_the_office():
    room = read_map(FIXTURE)
    distances = sorted(wall.offset - wall.normal @ room.speaker for wall in room.walls)
    assert np.allclose(distances, [0.85, 1.15, 1.55, 1.75, 3.65, 4.35], atol=0.01)
    assert len(room.sources) == 47
    assert all(source.covariance.shape == (3, 3) for source in room.sources)


def test_another_drive_is_localized_in_it_from_the_first_burst():
    room = read_map(FIXTURE)
    localizer = Localizer(OFFICE.config(), OFFICE.signal(), room)
    judged = score((localizer.process(burst), emission.pose) for burst, emission in Simulation(OFFICE).bursts())
    assert judged.fix_share == 1
    assert np.allclose(judged.alignment.apply(room.speaker), OFFICE.speaker, atol=0.05)

"""Rooms joined by doorways, with a loudspeaker in each."""

from dataclasses import replace

import numpy as np
import pytest

from echo_localizer.cli.main import main
from echo_localizer.errors import InputError
from echo_localizer.files.parameters import read_parameters
from echo_localizer.files.recording import open_recording
from echo_localizer.files.signal import load_signals
from echo_localizer.geometry.room import Room
from echo_localizer.ros.launching import demo_parameters
from echo_localizer.sim.events import Kidnap
from echo_localizer.sim.floors import FLOORS
from echo_localizer.sim.furnished.boxes import Solids
from echo_localizer.sim.partitions import Partition, diffuse_gain
from echo_localizer.sim.render import Simulation

ROOM = Room.box(10, 8, 2.5)


@pytest.mark.parametrize("axis", "xy")
def test_a_partition_is_open_at_its_doorway_alone(axis):
    points = np.array([[4, 3, 1], [4, 3, 2.3], [4, 3.6, 1], [4, 0.1, 1], [4.2, 1, 1]])
    solids = Solids.of(Partition(axis, 4.0, [3.0]).boxes(ROOM))
    is_free = solids.clearance(points[:, [0, 1, 2] if axis == "x" else [1, 0, 2]]) > 0
    assert is_free.tolist() == [True, False, False, False, True]


def test_diffuse_sound_gathers_in_its_own_room_and_fades_at_each_door():
    walls, speaker = [Partition("x", 5.0), Partition("y", 4.0)], np.array([8.0, 1.0, 1.0])
    gains = [diffuse_gain(ROOM, walls, speaker, np.array([x, y, 0.3])) for x, y in ((7, 2), (2, 2), (7, 6), (2, 6))]
    assert gains == pytest.approx([2, 0.6, 0.6, 0.18])
    assert diffuse_gain(ROOM, [], speaker, np.zeros(3)) == 1


@pytest.mark.parametrize("name", FLOORS)
def test_the_robot_drives_through_every_room(name):
    for seed in 1, 2, 3:
        scene = replace(FLOORS[name], seed=seed, bursts=140)
        emissions = list(Simulation(scene).emissions())
        rooms = {tuple(each.pose.position[wall.column] > wall.at for wall in scene.partitions) for each in emissions}
        assert len(rooms) == len(scene.signals()) == len({each.loudspeaker for each in emissions})
        assert np.diff([each.time for each in emissions]).min() >= 0


@pytest.mark.parametrize(
    ("change", "message"), [({"place": (9.0, 1.0, 1.0)}, "not inside"), ({"events": [Kidnap(3)]}, "takes only")]
)
def test_a_bad_neighbour_is_refused(change, message):
    flat = FLOORS["small_flat"]
    with pytest.raises(InputError, match=message):
        replace(flat, neighbours=[replace(flat.neighbours[0], **change)])


def test_a_floors_bag_holds_each_loudspeaker_and_the_odometry(tmp_path):
    assert main(["simulate", "--scene", "small_flat", "--bursts", "6", "--out", str(tmp_path)]) == 0
    config = read_parameters(tmp_path / "params.yaml")
    with open_recording(tmp_path / "bag", config, load_signals(config)) as recording:
        bursts = list(recording)
    assert {burst.loudspeaker for burst, _ in bursts} == {0, 1}
    assert all(0.3 < np.linalg.norm(odometry.velocity[:3]) < 1 for _, odometry in bursts)


def test_the_demo_launch_writes_a_floors_parameters(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert demo_parameters("living_room", "shipped.yaml") == "shipped.yaml"
    signals = load_signals(read_parameters(demo_parameters("four_rooms", "shipped.yaml")))
    for loaded, played in zip(signals, FLOORS["four_rooms"].signals(), strict=True):
        assert np.allclose(loaded, played[: len(loaded)], atol=1e-3)

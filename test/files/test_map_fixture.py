"""The fixture was saved by a run in the simulated office. It must load for ever: never renew it."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from echo_localizer.errors import InputError
from echo_localizer.files.map import read_map, write_map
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


def test_it_loads_whole_and_passes_through_the_localizer_unchanged(tmp_path):
    room = Localizer(OFFICE.config(), OFFICE.signal(), read_map(FIXTURE)).room_map()
    write_map(tmp_path / "again.yaml", room)
    old, new = (yaml.safe_load(path.read_text()) for path in (FIXTURE, tmp_path / "again.yaml"))
    for was, now in zip(old.pop("walls"), new.pop("walls"), strict=True):
        assert [*now["normal"], now["offset"]] == pytest.approx([*was["normal"], was["offset"]], abs=1e-12)
    assert new == old


def with_later_keys(path, snr, scale_error):
    document = yaml.safe_load(FIXTURE.read_text())
    document["sources"][3]["snr"], document["scale_error"] = snr, scale_error
    path.write_text(yaml.safe_dump(document))
    return path


def test_the_later_keys_are_optional_and_are_kept(tmp_path):
    assert read_map(FIXTURE).scale_error is None
    write_map(tmp_path / "again.yaml", read_map(with_later_keys(tmp_path / "map.yaml", 42.5, 0.002)))
    room = read_map(tmp_path / "again.yaml")
    assert room.scale_error == 0.002
    assert [source.snr for source in room.sources[2:5]] == [None, 42.5, None]


@pytest.mark.parametrize("bad", [-0.01, float("nan"), float("inf"), "loud", [1, 2]], ids=str)
def test_bad_values_of_the_later_keys_are_refused_by_name(tmp_path, bad):
    with pytest.raises(InputError, match=r"sources\[3\]\.snr"):
        read_map(with_later_keys(tmp_path / "map.yaml", bad, 0.002))
    with pytest.raises(InputError, match="scale_error"):
        read_map(with_later_keys(tmp_path / "map.yaml", 42.5, bad))


def test_another_drive_is_localized_in_it_from_the_first_burst():
    room = read_map(FIXTURE)
    localizer = Localizer(OFFICE.config(), OFFICE.signal(), room)
    judged = score((localizer.process(burst), emission.pose) for burst, emission in Simulation(OFFICE).bursts())
    assert judged.fix_share == 1
    assert np.allclose(judged.alignment.apply(room.speaker), OFFICE.speaker, atol=0.05)

"""The fixture was saved by a drive through the simulated small flat. It must load for ever: never renew it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from echo_localizer.errors import InputError
from echo_localizer.files.map import read_map, write_map
from echo_localizer.floor_map import FloorMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.sim.catalog import named_scene

FIXTURE, OF_ONE = (Path(__file__).with_name(f"map_format_{number}.yaml") for number in (2, 1))
FLAT = named_scene("small_flat", 1, 130)


def changed(path, change):
    document = yaml.safe_load(FIXTURE.read_text())
    change(document)
    path.write_text(yaml.safe_dump(document))
    return path


def test_it_holds_the_flat_and_passes_through_the_localizer(tmp_path):
    floor = read_map(FIXTURE)
    apart = np.linalg.norm(np.subtract(FLAT.speaker, FLAT.neighbours[0].place))
    assert np.linalg.norm(floor.rooms[0].speaker - floor.rooms[1].speaker) == pytest.approx(apart, abs=0.05)
    write_map(tmp_path / "again.yaml", Localizer(FLAT.config(), FLAT.signals(), floor).room_map())
    again = read_map(tmp_path / "again.yaml")
    assert (len(again.walls), len(again.ties)) == (len(floor.walls), len(floor.ties))
    for was, now in zip(floor.sources, again.sources, strict=True):
        assert np.allclose(was.position, now.position, atol=0.01)  # the ties are solved anew


def test_a_map_of_format_1_becomes_the_first_of_a_floor_whole(tmp_path):
    room = read_map(OF_ONE)
    write_map(tmp_path / "floor.yaml", Localizer(FLAT.config(), FLAT.signals(), room).room_map())
    floor = read_map(tmp_path / "floor.yaml")
    assert isinstance(floor, FloorMap) and floor.parts[1] is None and len(floor.walls) == len(room.walls)
    assert np.array_equal([each.position for each in floor.sources], [each.position for each in room.sources])


def test_a_floor_that_is_moved_stays_tied_there():
    motion = Pose.identity().stepped(np.array([30, -20, 1, 0, 0, 2.0]))
    floor = read_map(FIXTURE)
    moved = Localizer(FLAT.config(), FLAT.signals(), floor.moved(motion)).room_map()
    for number, room in floor.rooms.items():
        assert np.allclose(moved.rooms[number].speaker, motion.apply(room.speaker), atol=1e-3)


@pytest.mark.parametrize("gone", [0, 1])
def test_one_map_is_forgotten_or_struck_out_and_the_other_stays_in_place(tmp_path, gone):
    floor = read_map(FIXTURE)
    forgetful = Localizer(FLAT.config(), FLAT.signals(), floor)
    forgetful.forget(gone)
    struck = read_map(changed(tmp_path / "map.yaml", lambda document: document["loudspeakers"].__setitem__(gone, None)))
    for localizer in (forgetful, Localizer(FLAT.config(), FLAT.signals(), struck)):
        ((number, room),) = localizer.room_map().rooms.items()
        assert number != gone and np.allclose(room.speaker, floor.rooms[number].speaker, atol=0.02)


def test_with_no_ties_it_is_a_survey_and_with_none_that_hold_it_is_not_placed(tmp_path):
    assert set(read_map(changed(tmp_path / "map.yaml", lambda document: document.pop("ties"))).rooms) == {0, 1}
    held = read_map(changed(tmp_path / "map.yaml", lambda document: document.update(ties=document["ties"][:1])))
    assert set(held.rooms) == {0} and held.parts[1] is not None


def test_signals_in_another_order_or_too_few_are_refused():
    floor, config = read_map(FIXTURE), FLAT.config()
    with pytest.raises(InputError, match=r"has signal_0\.wav as loudspeaker 0"):
        Localizer(replace(config, signal_files=config.signal_files[::-1]), FLAT.signals(), floor)
    with pytest.raises(InputError, match="has a loudspeaker 1"):
        Localizer(replace(config, signal_files=()), FLAT.signal(), floor)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda document: document.pop("count"), "lacks `count`"),
        (lambda document: document["loudspeakers"].pop(), "count is 2"),
        (lambda document: document["loudspeakers"][1].pop("speaker"), r"loudspeakers\[1\].*`speaker`"),
        (lambda document: document["ties"][1].update(between=[0, 2]), r"ties\[1\]\.between"),
        (lambda document: document["ties"][1].update(poses=[[0] * 7] * 2), "quaternions of length 1"),
        (lambda document: document["ties"][1].update(covariance=(-np.eye(6)).tolist()), "symmetric 6x6"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        read_map(changed(tmp_path / "map.yaml", change))

from dataclasses import replace

import numpy as np
import pytest
from driving import drive, scene

from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.room_map import RoomMap, Source
from echo_localizer.sim.catalog import random_scene
from echo_localizer.sim.render import Simulation


@pytest.fixture(scope="module")
def mapped():
    run = drive(scene(bursts=50))
    return run.localizer.room_map(), run.score().alignment


def test_sources_get_their_order(mapped):
    room, frame = mapped
    office = scene()
    size, speaker = office.room.bounds[1], np.array(office.speaker)
    ordered = [source for source in room.sources if source.order is not None]
    assert [source.order for source in ordered].count(0) == 1
    assert len(ordered) > 30
    for source in ordered:
        cell = np.floor(frame.apply(source.position) / size)
        image = cell * size + np.where(cell % 2, size - speaker, speaker)
        assert np.linalg.norm(frame.apply(source.position) - image) < 0.3
        assert source.order == np.abs(cell).sum()


@pytest.mark.parametrize(
    ("name", "changes"),
    [("office", {}), ("late_trigger", {}), ("driving", {}), ("office", {"true_speed_of_sound": 346})],
)
def test_a_saved_map_gives_a_pose_in_its_frame_from_the_first_burst(mapped, name, changes):
    room, frame = mapped
    judged = drive(scene(name, 8, seed=7, **changes), room).score(0, frame)
    assert judged.fix_share == 1
    assert judged.median < 0.005


def test_without_updates_the_map_stays_as_loaded(mapped):
    room, frame = mapped
    run = drive(scene(bursts=15, seed=8), room, update_map=False)
    after = run.localizer.room_map()
    assert run.score(0, frame).fix_share == 1
    assert np.array_equal([source.position for source in after.sources], [source.position for source in room.sources])
    assert after.walls is room.walls


def test_a_map_carried_on_keeps_its_sources_and_walls(mapped):
    room, _ = mapped
    after = drive(scene(bursts=25, seed=9), room).localizer.room_map()
    assert {source.id for source in after.sources} >= {source.id for source in room.sources}
    assert len(after.walls) == len(room.walls) == 6


@pytest.mark.parametrize("name", ["office", "slanted", "l_shape", "late_trigger"])
def test_a_surveyed_map_gives_poses_in_the_rooms_frame(name):
    short = scene(name, 12)
    judged = drive(short, Simulation(short).surveyed_map()).score(0, Pose.identity())
    assert judged.fix_share == 1
    assert judged.median < 0.008


def test_a_map_made_while_parked_serves_again():
    parked = scene(bursts=10, parked_bursts=9)
    first = drive(parked)
    assert drive(scene(bursts=3), first.localizer.room_map()).reasons() == []


def test_a_survey_may_leave_out_the_ceiling():
    office = scene(bursts=4, seed=2)
    whole = Simulation(office).surveyed_map()
    assert drive(office, replace(whole, walls=whole.walls[:5])).score(0, Pose.identity()).fix_share == 1


def test_a_survey_may_be_a_centimetre_off():
    office, rng = scene(bursts=12), np.random.default_rng(0)
    exact = Simulation(office).surveyed_map()
    walls = tuple(replace(wall, offset=wall.offset + rng.normal(0, 0.01)) for wall in exact.walls)
    judged = drive(office, RoomMap(exact.speaker + rng.normal(0, 0.01, 3), walls=walls)).score(0, Pose.identity())
    assert judged.fix_share == 1
    assert judged.median < 0.03


def test_the_papers_list_of_known_sources_serves_as_a_map():
    office = scene(bursts=8)
    sources = tuple(Source(*each) for each in enumerate(Simulation(office).mirror_points()))
    judged = drive(office, RoomMap(np.array(office.speaker), sources)).score(0, Pose.identity())
    assert judged.fix_share == 1


def test_a_far_wall_that_was_squared_up_is_not_doubled_by_loading():
    hall = random_scene(7, 60)
    saved = drive(hall).localizer.room_map()
    assert len(drive(replace(hall, bursts=3), saved).localizer.room_map().walls) == len(saved.walls) == 6


def test_a_loaded_map_is_not_cut_down_to_the_limit(mapped):
    room, _ = mapped
    assert len(drive(scene(bursts=8), room, max_sources=20).localizer.room_map().sources) == len(room.sources)


def test_the_map_stops_growing_at_its_limit():
    run = drive(scene("ideal"), max_sources=20)
    assert len(run.localizer.room_map().sources) <= 20
    assert run.score().fix_share == 1


def test_a_second_lap_of_the_same_stamps_doubles_no_source():
    office = scene(bursts=30)
    first = drive(office)
    second = drive(office, localizer=first.localizer)
    assert second.score(0, first.score().alignment).fix_share == 1
    positions = np.array([source.position for source in first.localizer.room_map().sources])
    gaps = np.linalg.norm(positions[:, None] - positions, axis=2)
    assert gaps[np.triu_indices(len(gaps), 1)].min() > 0.1


def test_a_temperature_that_arrives_late_does_not_lose_the_track():
    office = scene(bursts=30, true_speed_of_sound=346.0)
    localizer, results = Localizer(office.config(), office.signal()), []
    for index, (burst, _) in enumerate(Simulation(office).bursts()):
        localizer.speed_of_sound = 343.0 if index < 15 else 346.0
        results.append(localizer.process(burst))
    steps = np.diff([result.pose.position for result in results[5:]], axis=0)
    assert np.linalg.norm(np.diff(steps, axis=0), axis=1).max() < 0.03


def test_reset_forgets_the_map(mapped):
    office = scene(bursts=6)
    localizer = Localizer(office.config(), office.signal(), mapped[0])
    localizer.reset()
    assert localizer.room_map() is None
    assert np.allclose(drive(office, localizer=localizer).fixes[0].pose.position, 0)

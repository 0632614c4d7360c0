"""Rooms as people have them: the robot listens as it drives, and shares no clock with the loudspeaker."""

from dataclasses import replace

import numpy as np
import pytest
from driving import drive, scene
from replaying import BLAMING, Tape, restamped

from echo_localizer.files.map import read_map, write_map

BURSTS, WARM_UP = 45, 25  # a metre takes 13 bursts
OTHER_KINDS = [
    "carpet_office",
    "busy_lab",
    "on_a_desk",
    "on_the_wall",
    "on_the_ceiling",
    "on_the_floor",
    "one_a_second",
    "warming",
    "bulky_mounts",
    "flat_board",
    "eight_mics",
    "above_hearing",
]


@pytest.fixture(scope="module")
def tape():
    return Tape(scene("living_room", BURSTS))


@pytest.fixture(scope="module")
def living_room(tape):
    return tape.play()


def assert_healthy(run):
    judged = run.score(WARM_UP)
    assert judged.wrong == 0 and judged.fix_share >= 0.9 and judged.median < 0.03, str(judged)
    assert not BLAMING.intersection(run.reasons())


def test_the_living_room(living_room):
    assert_healthy(living_room)


@pytest.mark.parametrize("name", OTHER_KINDS)
def test_each_other_kind_gives_right_poses_and_blames_nothing(name):
    assert_healthy(drive(scene(name, BURSTS)))


def test_a_doorway_to_another_room_costs_poses_but_gives_no_wrong_one():
    run = drive(scene("two_rooms", BURSTS))
    judged = run.score(WARM_UP)
    assert judged.wrong == 0 and judged.fix_share >= 0.6, str(judged)
    assert not BLAMING.intersection(run.reasons())


def test_a_saved_map_serves_in_other_air_with_the_chairs_moved(living_room, tmp_path):
    write_map(tmp_path / "map.yaml", living_room.localizer.room_map())
    run = drive(scene("living_room", 25, day=1), read_map(tmp_path / "map.yaml"))
    judged = run.score(3, living_room.score().alignment)
    assert judged.wrong == 0 and judged.fix_share >= 0.95 and judged.percentile(95) < 0.03, str(judged)
    assert not BLAMING.intersection(run.reasons())


def test_a_thermometer_shrinks_the_covariance(tape, living_room):
    localizer = tape.localizer()
    localizer.has_thermometer = True
    measured, stated = tape.play(localizer).results[-1], living_room.results[-1]
    assert measured.pose.position == pytest.approx(stated.pose.position, abs=0.002)
    assert np.trace(measured.covariance[:3, :3]) < 0.8 * np.trace(stated.covariance[:3, :3])


@pytest.mark.parametrize("seconds", [0.0005, 0.012, -0.012])
def test_a_step_in_a_regular_train_costs_three_bursts_at_most(tape, living_room, seconds):
    def stepped(burst):
        return replace(restamped(burst, seconds), lead=burst.lead)

    run = tape.play(alter=stepped, since=32)
    judged = run.score(35, living_room.score().alignment)
    assert judged.wrong == 0 and judged.fix_share == 1 and judged.percentile(100) < 0.04, str(judged)
    assert not BLAMING.intersection(run.reasons())

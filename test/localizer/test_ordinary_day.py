"""One event at a time, in the manual's own set-up: a looped file, no trigger and a new map."""

from dataclasses import replace

import numpy as np
import pytest
from driving import scene

from benchmarks.days import live_through
from echo_localizer.files.map import read_map, write_map
from echo_localizer.localizer import Localizer
from echo_localizer.sim.catalog import named_scene, random_furnished_scene
from echo_localizer.sim.events import Away, Lifted, OdometryFreeze, PaceChange, Seam, SpeakerOff

LAP = 70  # bursts, at this speed


def at_home(bursts, *events, name="living_room", **changes):
    return scene(name, bursts, **{"events": events, "triggers": False, "speed": 0.6, **changes})


def assert_unharmed(day):
    assert day.score.wrong == 0, str(day)
    assert day.recoveries == dict.fromkeys(day.scene.events, True), str(day)
    assert day.fix_share >= 0.9, str(day)
    assert not day.breaches, str(day)


def test_a_day_on_which_nothing_happens():
    assert_unharmed(live_through(at_home(LAP)))


@pytest.mark.parametrize("event", [Seam(35, 0.087), PaceChange(50, 60), PaceChange(50, 400)], ids=str)
def test_the_beat_may_change_in_the_first_lap_of_a_new_map(event):
    day = live_through(at_home(event.burst + 40, event))
    assert_unharmed(day)
    assert day.score.percentile(95) < 0.03, str(day.score)


def test_a_loudspeaker_that_is_off_for_six_seconds_and_comes_back_late_is_found_again():
    assert_unharmed(live_through(at_home(LAP + 30, SpeakerOff(52, 30, 0.073))))


@pytest.mark.parametrize("odometry", [False, True], ids=["alone", "odometry"])
def test_a_robot_that_leaves_the_room_comes_back_into_the_same_frame(odometry):
    assert_unharmed(live_through(at_home(LAP + 55, Away(58, 46), odometry=odometry, odometry_drift=0.02)))


def test_wheels_that_stop_are_not_taken_for_steps_of_the_beat_where_all_sound_comes_from_ahead():
    events = Seam(34, 0.00919), OdometryFreeze(75, 12)
    day = live_through(replace(random_furnished_scene(2026, 90), events=events, triggers=False, odometry=True))
    assert day.score.distances.max() < 0.02 and day.is_right[70:].all(), str(day)


def test_a_young_map_states_the_doubt_of_its_emission_time_in_full():
    day = live_through(replace(random_furnished_scene(2029, 45), triggers=False))
    assert not day.breaches and day.is_right[25:].all(), str(day)


def test_two_d_mode_keeps_its_frame_with_an_array_that_leans():
    day = live_through(at_home(4 * LAP, two_d_mode=True, array_lean=(0.0, np.radians(3))))
    assert day.score.distances.max() < 0.03
    assert np.degrees(day.score.angles.max()) < 1
    assert_unharmed(day)


def test_a_flat_board_that_is_lifted_and_put_down_gets_right_poses_or_none():
    assert_unharmed(live_through(at_home(LAP + 30, Lifted(52, 30), name="flat_board")))


@pytest.mark.parametrize(
    ("seed", "lift"),
    [
        (4047, Lifted(35, 21, 0.23, 0.01)),
        (4059, Lifted(35, 27, 0.32, 0.08)),
        (4059, Lifted(35, 15, 0.2306, 0.0245)),
        (6034, Lifted(35, 26, 0.29, 0.06)),
        (4047, Lifted(35, 15, 0.178105, 0.002613)),  # and set down again, with no floor of late to go by
    ],
)
def test_a_lift_is_not_taken_for_steps_of_the_beat_where_most_sound_comes_from_above(seed, lift):
    day = live_through(replace(random_furnished_scene(seed, 48), events=[lift], triggers=False))
    assert day.score.wrong == 0 and day.is_right[41:].mean() > 0.5, str(day)


def test_keyframes_of_a_lifted_robot_are_not_held_to_the_floor_of_a_young_map():
    today = named_scene("ordinary_day", 3036, 70)
    assert [type(event) for event in today.events] == [Lifted]
    day = live_through(today)
    assert not day.breaches and day.is_right[40:].all(), str(day)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_start_at_ten_bursts_a_second_takes_no_longer_a_way(seed):
    day = live_through(at_home(70, seed=seed, period=0.1, speed=0.4))
    assert day.score.wrong == 0 and day.is_right[50:].mean() >= 0.95, str(day)  # after two metres
    assert not day.breaches, str(day)


def test_a_saved_map_keeps_its_frame_while_half_of_the_furniture_changes(tmp_path):
    def visit(today, room_map=None, frame=None):
        localizer = Localizer(today.config(), today.signal(), room_map)
        day = live_through(today, localizer, frame)
        write_map(tmp_path / "map.yaml", localizer.room_map())
        return day

    frame = visit(at_home(LAP)).score.alignment
    for number in range(1, 5):
        day = visit(at_home(LAP // 2, day=number, refurnished=number / 8), read_map(tmp_path / "map.yaml"), frame)
        assert day.score.wrong == 0 and day.is_right[3:].mean() >= 0.95, f"visit {number}: {day}"
        assert day.score.percentile(95) < 0.02, f"visit {number}: {day.score}"
        assert not day.breaches, f"visit {number}: {day}"

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from made_up_floor import ROOMS, Drive, distances, fixes, heard, step

from echo_localizer.floor.frames import Frames
from echo_localizer.floor.joiner import Joiner
from echo_localizer.floor_map import FloorMap, Part, Tie, anchor
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.room_map import RoomMap, Source

ALL = set(range(ROOMS))


@pytest.fixture(scope="module")
def one_round():
    drive = Drive()
    drive.drive(1.1)
    return drive


@pytest.fixture
def mapped(one_round):
    return deepcopy(one_round)


def in_ellipsoid(results):
    gaps = [(fix.pose.position - true.position, fix.covariance[:3, :3]) for fix, true in fixes(results)]
    return np.mean([gap @ np.linalg.solve(covariance, gap) < 7.81 for gap, covariance in gaps])


def reasons(results):
    return {result.reason for result, _ in results if isinstance(result, Miss)}


def test_odometry_bridges_the_doorways_and_the_far_rooms_wait_for_the_loop_to_close(mapped):
    first = list(mapped.results)
    second = mapped.drive(0.8)
    assert heard(first) == {0, 1} and reasons(first) == {Reason.UNTIED}
    named = next(miss.detail for miss, _ in first if isinstance(miss, Miss) and "again" in miss.detail)
    assert "between the rooms of loudspeakers 0 and 1, near x -0." in named
    assert heard(second) == ALL and not reasons(second)
    assert distances(first + second).max() < 0.08 and in_ellipsoid(first + second) > 0.9
    assert np.std([fix.pose.position[2] for fix, _ in second]) < 0.005


def test_a_loop_through_a_bent_map_is_closed_all_the_same(mapped):
    """Refused, its last tie would leave the whole error to the far rooms."""
    ties, places = mapped.joiner.doorways.ties, [trail.places for trail in mapped.joiner.trails]
    bent = replace(ties[2], poses=(ties[2].poses[0] @ step(0, 0, 0, 0, 0, np.radians(5)), ties[2].poses[1]))
    frames = Frames([*ties[:2], bent, *ties[3:]], places)
    assert not frames.refused
    for tie in (ties[1], bent, *ties[3:]):
        here, there = tie.moved(frames.motions.__getitem__).poses
        assert here.is_near(there, 0.02, np.radians(4 if tie is bent else 1.5))


def test_rooms_in_a_row_are_tied_by_driving_there_and_back():
    drive = Drive(seed=1)
    for _ in range(2):
        drive.drive(0.62)
        drive.speed *= -1
    way = drive.drive(0.62)
    assert heard(way) == {0, 1, 2} and not reasons(way)
    assert distances(way).max() < 0.15 and in_ellipsoid(way) > 0.9


def test_the_fixes_of_a_single_loudspeaker_pass_bit_for_bit():
    joiner, rng = Joiner(1, FloorMap((), ()), False, False), np.random.default_rng(0)
    for stamp_ns in range(0, 10**9, 2 * 10**8):
        root = rng.normal(0, 0.01, (6, 6))
        fix = Fix(stamp_ns, step(*rng.normal(0, 1, 6)), root @ root.T, (), np.zeros(0), 0.0)
        passed = joiner.add(fix, None)
        assert np.array_equal(passed.covariance, fix.covariance)
        assert np.array_equal(passed.pose.position, fix.pose.position)
        assert np.array_equal(passed.pose.rotation, fix.pose.rotation)


def test_maps_that_overlap_are_tied_with_no_odometry_and_check_and_sharpen_each_other():
    drive = Drive(reach=0.8, has_odometry=False)
    way = drive.drive(0.22)
    assert heard(way) == {0, 1} and distances(way).max() < 0.05
    fix, _ = [each for each in fixes(way) if each[0].loudspeaker == 1][-1]
    alone = drive.joiner.trails[1].last
    own = Fix(alone.stamp_ns, alone.pose, alone.covariance, (), np.zeros(0), 0.0, 1)
    assert fix.covariance[:3, :3].trace() < drive.joiner.placed(own).covariance[:3, :3].trace() / 2

    wrong = drive.drive(0.01, lambda number: np.array([0.3 * (number == 1), 0, 0, 0, 0, 0]))
    assert [result.reason for result, _ in wrong if result.loudspeaker == 1] == [Reason.DISPUTED]
    assert distances(drive.drive(0.15)).max() < 0.06


def test_a_gap_with_no_odometry_gives_no_pose_and_names_the_doorway():
    way = Drive(reach=-0.6, has_odometry=False).drive(0.35)
    assert heard(way) == {0} and reasons(way) == {Reason.UNTIED}
    assert "from where loudspeaker 0 was left, near x 0.7, y 2.9" in way[-1][0].detail


def test_poses_too_vague_to_go_out_tie_maps_across_that_gap_and_add_no_place():
    drive = Drive(reach=-0.6, vague_reach=0.6, has_odometry=False)
    drive.drive(1.1)
    way = drive.drive(0.8)
    assert heard(way) == ALL and distances(way).max() < 0.08 and in_ellipsoid(way) > 0.9
    assert max(len(trail.places) for trail in drive.joiner.trails) <= 10


def test_odometry_that_is_reset_in_a_doorway_gives_no_wrong_pose():
    drive = Drive()
    drive.drive(0.2)
    drive.odometry = step(0, 0, 0, 0, 0, 0)
    first, second = drive.drive(0.95), drive.drive(0.15)
    assert distances(first + second).max() < 0.08 and 1 in heard(second)


def test_odometry_alone_closes_a_loop_through_a_room_with_no_loudspeaker():
    drive = Drive(silent={3})
    drive.drive(1.05)
    assert (0, 2) in [tie.between for tie in drive.joiner.doorways.ties] and not drive.joiner.frames.refused
    way = drive.drive(0.65)
    assert heard(way) == {0, 1, 2} and distances(way).max() < 0.12 and in_ellipsoid(way) > 0.9


def test_a_robot_that_is_carried_to_a_new_room_does_not_tie_it():
    drive = Drive()
    drive.drive(0.07)
    drive.angle += np.pi
    assert reasons(way := drive.drive(0.1)) == {Reason.UNTIED} and not fixes(way)


@pytest.mark.parametrize(("is_followed", "is_tied"), [(True, True), (False, False)], ids=["driven", "carried"])
def test_a_map_that_loses_the_robot_all_at_once_ties_no_neighbour_that_it_hears(is_followed, is_tied):
    drive = Drive()
    last, _ = fixes(drive.drive(0.195))[-1]
    drive.joiner.doorways.note(last, is_followed=False)
    drive.joiner.doorways.note(Miss(last.stamp_ns, Reason.IMPRECISE if is_followed else Reason.NO_MATCH), is_followed)
    assert (1 in heard(drive.drive(0.15))) is is_tied


def test_a_robot_that_is_carried_through_a_wall_moves_no_map(mapped):
    mapped.drive(0.08)
    mapped.angle += 1.0
    way = mapped.drive(0.3)
    assert mapped.joiner.frames.refused
    assert not reasons(way) and distances(way).max() < 0.08


def test_a_surveyed_floor_is_not_doubted_for_a_robot_that_is_carried():
    room = RoomMap(np.zeros(3), (Source(0, np.zeros(3)),))
    survey = FloorMap((Part(room),) * ROOMS, tuple(anchor(number, np.zeros(3)) for number in ALL))
    drive = Drive(joiner=Joiner(ROOMS, survey, False, True))
    drive.frames = [step(0, 0, 0, 0, 0, 0)] * ROOMS
    drive.drive(0.18)
    drive.angle += 1.0
    way = drive.drive(0.1)
    assert drive.joiner.frames.refused and Reason.UNTIED not in reasons(way) and distances(way).max() < 0.03


def test_the_first_map_is_made_anew_and_the_frame_stays(mapped):
    mapped.joiner.forget(0)
    mapped.frames[0], mapped.angle = step(4, -2, 0, 0, 0, 1), -1.5
    way = mapped.drive(0.65)
    assert heard(way) == {3, 0, 1} and distances(way).max() < 0.08 and in_ellipsoid(way) > 0.9


def test_a_saved_floor_gives_poses_at_once_in_any_room_and_far_from_the_origin(mapped):
    far, rooms = step(4e5, 5e6, 0, 0, 0, 2), [RoomMap(np.zeros(3), (Source(0, np.zeros(3)),))] * ROOMS
    floor = mapped.joiner.floor_map(rooms, [""] * ROOMS).moved(far)
    day = Drive(seed=5, has_odometry=False, joiner=Joiner(ROOMS, floor, False, True))
    day.frames, day.angle = [far] * ROOMS, 4.0
    way = [(result, far @ true) for result, true in day.drive(0.4)]
    assert not reasons(way) and distances(way).max() < 0.025


def test_two_maps_that_meet_everywhere_keep_a_dozen_ties():
    drive = Drive(reach=20.0, silent={2, 3})
    drive.drive(2.5)
    assert sum(tie.between == (0, 1) for tie in drive.joiner.doorways.ties) == 12


def loaded_row(*doorways):
    """Rooms in a row. Each doorway is its x, the doubt of its ties in m and degrees, and how many passages it had."""
    ties = [anchor(0, np.zeros(3))]
    for number, (x, metres, degrees, passages) in enumerate(doorways):
        covariance = np.diag(np.array([metres, metres, 1e-3, 1e-4, 1e-4, np.radians(degrees)]) ** 2)
        ties += [Tie((number, number + 1), (step(x, 0, 0, 0, 0, 0),) * 2, covariance) for _ in range(passages)]
    parts = (Part(RoomMap(np.zeros(3), (Source(0, np.zeros(3)),))),) * (len(doorways) + 1)
    return Joiner(len(parts), FloorMap(parts, tuple(ties)), False, False)


def test_a_single_passage_gives_poses_only_as_far_as_four_sigmas_keep_them_right():
    joiner = loaded_row((7.0, 0.015, 0.45, 1))
    assert [joiner.is_tied(1, np.array([7.0 + past, 0, 0])) for past in (1, 2.5, 2.8, 4)] == [True, True, False, False]


def test_a_far_room_may_be_vague_against_the_first_but_not_against_the_one_next_door():
    place = np.array([16.0, 0, 0])
    assert loaded_row((3.0, 0.01, 0.4, 2), (14.0, 0.01, 0.4, 2)).is_tied(2, place)
    assert not loaded_row((3.0, 0.01, 0.05, 2), (14.0, 0.07, 0.4, 2)).is_tied(2, place)

"""A board that faces otherwise than the robot does: as its channels have shifted, or as it is mounted."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from driving import scene
from replaying import Tape

from echo_localizer.diagnosis.axes import AxesTest
from echo_localizer.diagnosis.travel import Travel
from echo_localizer.evidence.state import Belief, State
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix, Odometry, Reason
from echo_localizer.robot.trajectory_odometry import carried
from echo_localizer.sim.rigs import ring

PLACE = np.array([0.12, 0.05, 0.1])  # of the board, off the point that the robot turns about
SQUARE = np.array(ring(4, 0.045)) * [1, 1, 0]


@pytest.fixture(scope="module")
def tape():
    return Tape(scene("driving", 26, speed=0.5, microphones=tuple(map(tuple, SQUARE + PLACE))))


@pytest.fixture(scope="module")
def room(tape):
    return tape.simulation.surveyed_map()


def mounted(tape, room, roll=0.0, yaw=0.0):
    return tape.localizer(room, mic_positions=SQUARE, array_pose=(*PLACE, roll, 0, yaw))


def shifted(by):
    return lambda burst: replace(burst, samples=np.roll(burst.samples, by, 0))


def wheels(tape):
    return lambda _, time: tape.simulation.odometry_at(time)


def pasted(miss):
    assert miss.reason is Reason.RIG_MISFIT, str(miss)
    return yaml.safe_load(re.search(r"array_pose: (\[.*?\])", miss.detail)[1])


@pytest.mark.parametrize(("by", "has_odometry"), [(1, False), (2, False), (3, True)])
def test_a_shift_is_named_and_put_right(tape, room, caplog, by, has_odometry):
    run = tape.play(mounted(tape, room), shifted(by), 9, 15, wheels(tape) if has_odometry else None)
    assert run.score(3, Pose.identity()).wrong == 0 and run.reasons(3) == [Reason.RIG_MISFIT]
    cure = f"channels: {np.roll(range(4), -by).tolist()}"
    assert cure in run.results[9].detail and cure in caplog.text


def test_the_new_order_outlasts_the_map(tape, room):
    localizer = mounted(tape, room)
    tape.play(localizer, shifted(2), 7, 9)
    localizer.reset(room)
    judged = tape.play(localizer, shifted(2), stop=4).score(2, Pose.identity())
    assert judged.wrong == 0 and judged.fix_share == 1, str(judged)


def test_a_shift_before_the_first_pose_turns_none(tape):
    judged = tape.play(alter=shifted(2), since=3, stop=20).score(12)
    assert judged.wrong == 0 and judged.fix_share == 1, str(judged)


def test_a_shift_in_a_long_silence_shows_as_the_robot_drives_sideways(tape, room):
    localizer = mounted(tape, room)
    tape.play(localizer, stop=7)
    *_, last = results = [localizer.process(shifted(1)(burst)) for burst in tape.bursts[23:]]
    assert not any(isinstance(result, Fix) for result in results)
    assert last.reason is Reason.RIG_MISFIT and "channels: [1, 2, 3, 0]" in last.detail


def test_a_leap_just_as_channels_fall_silent_waits_for_the_next_burst():
    def deafened(burst):
        return replace(burst, samples=burst.samples * (np.arange(6) != 2)[:, None])

    six = Tape(scene(bursts=8, microphones=ring(6, 0.046), kidnaps=[5]))
    run = six.play(six.localizer(six.simulation.surveyed_map()), deafened, 5)
    assert run.reasons(3) == [Reason.NO_MATCH] == run.reasons(5, 6)
    assert run.score(6, Pose.identity()).wrong == 0


def test_an_array_that_is_turned_by_hand_between_its_bursts_is_followed(tape, room):
    localizer, first = mounted(tape, room), tape.bursts[0]
    heard = [
        replace(shifted(by)(first), stamp_ns=first.stamp_ns + index * 500_000_000)
        for index, by in enumerate([0, 1, 1, 3, 2, 2, 2, 0, 1])
    ]
    results = [localizer.process(burst) for burst in heard]
    assert all(isinstance(result, Fix) for result in results[2:])
    assert (results[6].pose.inverse() @ results[7].pose).angle == pytest.approx(np.pi, abs=0.02)


@pytest.mark.parametrize(("roll", "odds"), [(0.0, 0.02), (np.pi / 2, 1.0)], ids=["driven", "tipped over"])
def test_only_a_drive_shows_which_way_an_array_faces(roll, odds):
    def track(step):
        belief = Belief(State(Pose.identity().stepped(np.array(step))), 1e-6 * np.eye(14))
        return SimpleNamespace(belief=belief, epoch=SimpleNamespace(odometry=None))

    travel = Travel([np.eye(3), np.diag([-1, -1, 1])], np.zeros(3))
    travel.add(track([0.0] * 6), track([-0.1, 0, 0, roll, 0, 0]))
    as_wired, half_a_turn = np.exp(travel.likelihoods())
    assert as_wired / half_a_turn == pytest.approx(odds, abs=0.005)


@pytest.mark.parametrize("yaw", [np.pi / 2, -0.15, 3.0])
def test_a_turned_board_gives_no_pose_but_its_own(tape, room, yaw):
    run = tape.play(mounted(tape, room, yaw=yaw), stop=14, odometry=wheels(tape))
    assert run.fixes == []
    assert pasted(run.results[-1]) == pytest.approx([*PLACE, 0, 0, 0], abs=0.03)


def test_a_board_seen_from_its_other_face_is_turned_over(tape):
    run = tape.play(mounted(tape, None, np.pi, 1.0), odometry=wheels(tape))
    assert run.fixes == []
    assert pasted(run.results[-1]) == pytest.approx([*PLACE, 0, 0, 0], abs=0.04)


def test_odometry_that_turns_the_wrong_way_is_a_suspect_too(tape, room):
    def swapped(_, time):
        true, mirror = tape.simulation.odometry_at(time), np.diag([1, -1, 1])
        pose = Pose(mirror @ true.pose.rotation @ mirror, mirror @ true.pose.position)
        return replace(true, pose=pose, velocity=true.velocity * [1, -1, 1, -1, 1, -1])

    last = tape.play(mounted(tape, room), stop=8, odometry=swapped).results[-1]
    assert "encoders swapped" in last.detail and "other face" in last.detail


@pytest.mark.parametrize("yaw", [np.pi / 2, np.pi], ids=["sideways", "backwards"])
def test_a_robot_that_does_not_drive_forwards_is_no_fault(tape, room, yaw):
    base = Pose.identity().stepped(np.array([0, 0, 0, 0, 0, yaw]))
    localizer = tape.localizer(room, array_pose=(0, 0, 0, 0, 0, -yaw))
    run = tape.play(localizer, stop=12, odometry=lambda _, time: carried(tape.simulation.odometry_at(time), base))
    assert run.reasons(2) == [] and Reason.RIG_MISFIT not in run.reasons()


@pytest.mark.parametrize(("sharp", "is_named"), [(range(0), False), (range(8), False), (range(8, 20), True)])
def test_only_sharp_poses_earn_a_fault(sharp, is_named):
    """From the ninth burst on, the array seems to drive at 45 degrees."""
    test = AxesTest()
    for index in range(20):
        heard = Pose(np.eye(3), 0.2 * np.array([min(index, 7), 0, 0]) + 0.14 * max(index - 7, 0) * np.array([1, 1, 0]))
        odometry = Odometry(Pose(np.eye(3), np.array([0.2 * index, 0, 0])), np.eye(6)[0])
        epoch = SimpleNamespace(stamp_ns=index * 200_000_000, odometry=odometry)
        track = SimpleNamespace(belief=Belief(State(heard), 1e-5 * np.eye(14)), epoch=epoch, is_guided=False)
        test.review(track, [], index in sharp)
    assert ("45 degrees to the left" in test.fault(scene().config(), False)) is is_named


@pytest.mark.parametrize("is_mapped", [False, True])
def test_a_step_from_a_vague_pose_to_a_sharp_one_proves_no_yaw(is_mapped):
    """As where the robot comes back into a room."""
    test, keyframes = AxesTest(), []
    for share, error in (0, 0.013), (1, 0.004):
        heard, driven = (
            Pose.identity().stepped(share * np.r_[x, y, 0, 0, 0, 0]) for x, y in [(0.107, 0.022), (0.119, 0)]
        )
        epoch = SimpleNamespace(stamp_ns=share * 200_000_000, odometry=Odometry(driven, np.eye(6)[0]))
        belief = Belief(State(heard), error**2 / 2 * np.eye(14))
        test.review(SimpleNamespace(belief=belief, epoch=epoch, is_guided=True), keyframes, is_sharp=True)
        keyframes += [SimpleNamespace(tick=epoch, state=belief.state)] * is_mapped
    assert test.fault(scene().config(), False) == ""


@pytest.mark.parametrize(("yaw", "words"), [(np.pi / 2, "90 degrees to the left"), (0.0, "")])
def test_a_rough_start_does_not_let_a_turned_board_pass(yaw, words):
    """The first ten steps point anywhere, so no yaw has most of them."""
    test, angles = AxesTest(), yaw + np.r_[np.linspace(-1.4, -0.3, 10), np.zeros(3)]
    places = np.r_[0, np.cumsum(0.16 * np.exp(1j * angles))]
    for index, place in enumerate(places):
        heard = Pose(np.eye(3), np.array([place.real, place.imag, 0]))
        odometry = Odometry(Pose(np.eye(3), np.array([0.16 * index, 0, 0])), np.eye(6)[0])
        epoch = SimpleNamespace(stamp_ns=index * 400_000_000, odometry=odometry)
        track = SimpleNamespace(belief=Belief(State(heard), 1e-6 * np.eye(14)), epoch=epoch, is_guided=False)
        keyframes = [
            SimpleNamespace(tick=SimpleNamespace(stamp_ns=m.stamp_ns), state=State(m.heard)) for m in test._marks
        ]
        test.review(track, keyframes, is_sharp=index == len(angles))
    assert test.yaw.angle == pytest.approx(yaw, abs=0.01) and words in test.fault(scene().config(), False)

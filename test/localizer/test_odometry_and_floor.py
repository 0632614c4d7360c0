"""What the robot knows of itself: its wheels, and that its floor is level."""

from dataclasses import replace

import numpy as np
import pytest
from driving import scene
from replaying import Tape

from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Reason


@pytest.fixture(scope="module")
def tape():
    return Tape(scene("driving", 26, speed=0.5))


def test_two_d_mode_gives_no_height_roll_or_pitch(tape):
    run = tape.play(tape.localizer(two_d_mode=True))
    judged = run.score()
    assert judged.fix_share == 1 and judged.median < 0.005, str(judged)
    for fix in run.fixes:
        assert fix.pose.position[2] == pytest.approx(0, abs=1e-12)
        assert fix.pose.rotation[2] == pytest.approx([0, 0, 1], abs=1e-12)


def test_mirrored_axes_give_no_pose_and_are_named(tape):
    mirrored = tape.localizer(mic_positions=np.array(tape.scene.microphones) * [1, -1, 1])
    run = tape.play(mirrored, odometry=lambda _, time: tape.simulation.odometry_at(time))
    assert run.fixes == []
    assert set(run.reasons(10)) == {Reason.RIG_MISFIT}
    assert "x forward, y left and z up" in str(run.results[-1])


def test_odometry_bridges_a_silence_after_which_the_echoes_alone_are_ambiguous():
    tape = Tape(scene("driving", 21, silent=range(6, 18), speaker=(3.05, 2.25, 2.0)))  # on the room's axis

    def hinted():
        localizer = tape.localizer(tape.simulation.surveyed_map())
        localizer.hint(tape.emissions[0].pose)
        return localizer

    assert tape.play(hinted()).reasons(18) == [Reason.AMBIGUOUS] * 3
    run = tape.play(hinted(), odometry=lambda _, time: tape.simulation.odometry_at(time))
    assert run.reasons() == [Reason.NO_SIGNAL] * 12
    judged = run.score(18, Pose.identity())
    assert judged.wrong == 0 and judged.fix_share == 1 and judged.median < 0.01, str(judged)


@pytest.mark.parametrize("slip", [0.02, 0.15])
def test_a_slipping_wheel_does_not_drag_the_pose(tape, slip):
    """For five bursts, the wheels count `slip` metres a burst too many, and claim to be sure."""

    def slipping(index, time):
        true = tape.simulation.odometry_at(time)
        ahead = tape.simulation.odometry_at(tape.emissions[15].time).pose.rotation[:, 0]
        pose = Pose(true.pose.rotation, true.pose.position + slip * np.clip(index - 14, 0, 5) * ahead)
        velocity = true.velocity + np.eye(6)[0] * (15 <= index < 20) * slip / tape.scene.period
        return replace(true, pose=pose, velocity=velocity, covariance=1e-4 * np.eye(6))

    judged = tape.play(odometry=slipping).score()
    assert judged.fix_share >= 0.9 and judged.percentile(100) < 0.01, str(judged)

"""Odometry at a burst's time."""

from types import SimpleNamespace

import numpy as np
import pytest
from fake_driver import EPOCH_NS, header

from echo_localizer.robot.odometry_buffer import OdometryBuffer

SPEED, TURN_RATE = 0.5, 1.0


def vector(*values):
    return SimpleNamespace(**dict(zip("xyzw", values, strict=False)))


def on_circle(time):
    return SPEED / TURN_RATE * np.array([np.sin(TURN_RATE * time), 1 - np.cos(TURN_RATE * time), 0])


def message(time, twist=True, shift=0.0, variance=0.0):
    turn = vector(0, 0, np.sin(TURN_RATE * time / 2), np.cos(TURN_RATE * time / 2))
    return SimpleNamespace(
        header=header(at(time)),
        pose=SimpleNamespace(pose=SimpleNamespace(position=vector(*on_circle(time) + shift), orientation=turn)),
        twist=SimpleNamespace(
            twist=SimpleNamespace(linear=vector(SPEED * twist, 0, 0), angular=vector(0, 0, TURN_RATE * twist)),
            covariance=variance * np.eye(6).ravel(),
        ),
    )


def at(time):
    return EPOCH_NS + round(time * 1e9)


def filled(messages):
    buffer = OdometryBuffer()
    for item in messages:
        buffer.add(item)
    return buffer


@pytest.mark.parametrize(("time", "twist"), [(0.5, True), (0.512, True), (0.512, False), (1.03, True), (-0.02, True)])
def test_pose_and_velocity_between_and_just_beyond_the_messages(time, twist):
    odometry = filled(message(step / 20, twist) for step in [*range(9), 10, 9, *range(10, 21)]).at(at(time))
    assert odometry.pose.position == pytest.approx(on_circle(time), abs=3e-4)
    assert odometry.pose.quaternion[2] == pytest.approx(np.sin(TURN_RATE * time / 2), abs=1e-6)
    assert odometry.velocity == pytest.approx([SPEED, 0, 0, 0, 0, TURN_RATE], abs=1e-2)


def test_nothing_far_from_any_message():
    buffer = filled([message(0), message(3), message(3.5, shift=np.nan)])
    assert [OdometryBuffer().at(at(0)), buffer.at(at(1.5)), buffer.at(at(3.5))] == [None] * 3


def test_a_reset_is_not_interpolated():
    buffer = filled(message(step / 20, shift=3.0 * (step < 10)) for step in range(20))
    assert buffer.at(at(0.47)) is None
    assert buffer.at(at(0.55)).pose.position == pytest.approx(on_circle(0.55))


def test_a_new_lap_replaces_the_old():
    buffer = filled([message(step / 20, shift=1.0) for step in range(40)] + [message(0), message(0.05)])
    assert buffer.at(at(0.05)).pose.position == pytest.approx(on_circle(0.05))
    assert buffer.at(at(1.5)) is None


def test_old_messages_are_dropped():
    buffer = filled(message(step / 10) for step in range(600))
    assert buffer.at(at(35)) is None
    assert buffer.at(at(47)) is not None


@pytest.mark.parametrize(
    ("variances", "expected"), [((0.01, 0.04), 0.04), ((0, 0), None), ((-1, -1), None), ((np.nan, 0.01), 0.01)]
)
def test_the_twists_covariance_is_the_larger_of_those_that_are_stated(variances, expected):
    buffer = OdometryBuffer()
    for time, variance in zip((0.0, 0.1), variances, strict=True):
        buffer.add(message(time, variance=variance))
    for covariance in (buffer.at(at(0.03)).covariance, buffer.at(at(0.2)).covariance):
        assert covariance is None if expected is None else np.array_equal(covariance, expected * np.eye(6))

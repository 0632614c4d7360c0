"""map to odom through a silence, and across a reset of the odometry."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from ros_driver import START_NS, Driver, odometry_message
from ros_peer import LATCHED, as_pose, stamp
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from echo_localizer.files.map import write_map
from echo_localizer.geometry.pose import Pose
from echo_localizer.ros.runtime.messages import header, pose_message

ELSEWHERE = Pose.from_quaternion(np.array([3.0, -2.0, 0.0]), np.array([0.0, 0.0, 0.6, 0.8]))
TOLERANCE_NS = 300_000_000


class Robot:
    """It has faultless wheels and gives the node its time."""

    def __init__(self, peer, drive, **changes):
        write_map(survey := peer.folder / "survey.yaml", drive.simulation.surveyed_map())
        usual = {"map_file": str(survey), "odom_frame": "odom", "use_sim_time": True}
        self.node = peer.start({**drive.parameters, **usual, **changes})
        self._peer, self._drive, self.sent = peer, drive, peer.listen(TFMessage, "/tf")
        self._clock, self._wheels = peer.publisher(Clock, "/clock"), peer.publisher(Odometry, "odom")
        self.pose, self.map_in_odom, self.now_ns, self._messages = drive.simulation.pose_at(0), ELSEWHERE, START_NS, 0

    def hear(self):
        def tick(seconds):
            self.pose = self._drive.simulation.pose_at(seconds)
            self.tick(START_NS + round(seconds * 1e9))

        Driver(self._peer, self._drive).play(until=2.0, each=tick, speed=4)
        self._peer.wait_for_status(bursts=9)

    def tick(self, now_ns):
        self.now_ns, self._messages = now_ns, self._messages + 1
        self._clock.publish(Clock(clock=header(now_ns, "").stamp))
        self._wheels.publish(odometry_message(self.map_in_odom @ self.pose, now_ns))

    def go(self, seconds, speed=0.5, period=0.1):
        for _ in range(round(seconds / period)):
            self.pose = self.pose.stepped(np.eye(6)[0] * speed * period)
            self.tick(self.now_ns + round(period * 1e9))
            self._peer.spin(0.002)

    def reset_odometry(self):
        self.map_in_odom = self.pose.inverse()

    def is_placed(self):
        """Whether a transform comes for the present. Fails if it is a wrong one."""
        peer = self._peer

        def reports():
            self._clock.publish(Clock(clock=header(self.now_ns, "").stamp))  # rclpy hears it with best effort
            return sum(stamp(report) == self.now_ns for report in peer.diagnostics)

        def present():
            return [each for each in self.transforms if stamp(each) == self.now_ns + TOLERANCE_NS]

        peer.wait(reports, "the node's time")
        peer.wait_for_status("/odom", messages=self._messages)
        self.go(0.02, 0.0, 0.02)  # now that the node has caught up
        peer.wait(lambda: reports() > 1 or present(), "a transform, or a second without one")
        assert all(map(self.is_right, present()))
        return bool(present())

    @property
    def transforms(self):
        return [each for message in self.sent for each in message.transforms]

    def is_right(self, transform):
        return (as_pose(transform.transform) @ self.map_in_odom @ self.pose).is_near(self.pose, 0.05, 0.02)


def test_it_stands_all_night_and_drives_in_silence_until_the_doubt_is_too_great(peer, drive):
    robot = Robot(peer, drive, max_reckoning_error=0.5, max_fix_age=2.0)
    robot.hear()
    elsewhere = PoseWithCovarianceStamped(header=header(robot.now_ns, "map"))
    peer.publisher(PoseWithCovarianceStamped, "initialpose").publish(elsewhere)
    peer.wait(lambda: "as a hint" in robot.node.log, "an initialpose, which must not overrule a young fix")
    robot.go(12 * 3600, speed=0.0, period=3600)
    assert robot.is_placed()
    docked = peer.wait_for_status(state="reckoning")
    robot.go(6)
    assert robot.is_placed()
    status = peer.wait_for_status(state="reckoning")
    assert 2 * float(docked["reckoning_error_m"]) < float(status["reckoning_error_m"]) < 0.5
    assert status["message"].startswith("reckoning: by odometry alone, and may be 0.")
    latched = peer.listen(PoseWithCovarianceStamped, "echo_localizer/amcl_pose", LATCHED)
    peer.wait(lambda: latched and as_pose(latched[-1].pose.pose).is_near(robot.pose, 0.05, 0.02), "the reckoned pose")

    robot.go(10)
    assert not robot.is_placed() and "max_reckoning_error is 0.5 m" in peer.status()["message"]
    assert peer.status()["state"] != "reckoning"


def test_a_reset_is_carried_across_and_one_after_a_gap_stops_the_transform(peer, drive):
    robot = Robot(peer, drive, max_fix_age=3600)
    robot.hear()
    robot.go(0.5, speed=0.2)
    assert robot.is_placed()
    robot.reset_odometry()
    robot.go(0.02, speed=0.0, period=0.02)
    reset_ns = robot.now_ns
    assert robot.is_placed()
    newest = {stamp(each): each for each in robot.transforms if stamp(each) >= reset_ns}
    assert len(newest) > 3 and all(map(robot.is_right, newest.values())), "also those that were sent ahead"

    robot.go(1)
    robot.reset_odometry()
    robot.go(3, speed=0.0, period=3)
    assert not robot.is_placed() and "odometry broke off" in peer.status()["message"]


@pytest.mark.parametrize("has_map", [True, False])
def test_initialpose_starts_the_reckoning_in_a_map_unless_it_is_empty(peer, drive, has_map):
    robot = Robot(peer, drive, max_reckoning_error=2.0, **({} if has_map else {"map_file": ""}))
    hints = peer.publisher(PoseWithCovarianceStamped, "initialpose")
    hint = PoseWithCovarianceStamped(header=header(0, "map"))
    hints.publish(hint)  # as nav2's commander does, if it is given none
    peer.wait(lambda: "empty initialpose" in robot.node.log, "the refusal")
    hint.pose.pose, hint.pose.covariance[[0, 7, 35]] = pose_message(robot.pose), (0.25, 0.25, 0.0)  # no word of the yaw
    hints.publish(hint)
    peer.wait(lambda: robot.node.log.count("as a hint") == 2, "the hint")
    robot.go(0.1, speed=0.0)
    robot.go(2)
    assert robot.is_placed() == has_map
    if has_map:
        assert 1.008 < float(peer.wait_for_status(state="reckoning")["reckoning_error_m"]) < 1.1
    else:
        assert "no map yet" in robot.node.log

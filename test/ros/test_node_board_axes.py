"""A board that faces otherwise than the robot does, through the node."""

import re

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from ros_driver import START_NS, Drive, Driver, odometry_message
from ros_peer import as_pose, stamp

from echo_localizer.files.map import write_map
from echo_localizer.geometry.pose import Pose
from echo_localizer.sim.rigs import ring
from echo_localizer.sim.scoring import errors


@pytest.fixture
def board():
    return Drive(16, microphones=ring(4, 0.045), speed=0.5)


def start(peer, board, **parameters):
    write_map(peer.folder / "room.yaml", board.simulation.surveyed_map())
    stated = {**board.parameters, "interleaved": True, "map_file": str(peer.folder / "room.yaml"), **parameters}
    return peer.start(stated), peer.listen(PoseStamped, "echo_localizer/pose")


def test_shifted_channels_are_named_and_the_poses_go_on(peer, board):
    shift = round((board.emissions[9].time - 0.05) * board.rate)
    board.samples[:, shift:] = np.roll(board.samples[:, shift:], 2, 0)
    node, poses = start(peer, board)
    Driver(peer, board, {"audio": [0, 1, 2, 3]}).play(speed=4)
    peer.wait(lambda: poses and stamp(poses[-1]) > START_NS + 1e9 * board.emissions[-2].time, "the last poses")
    true = [board.simulation.pose_at((stamp(each) - START_NS) / 1e9) for each in poses]
    metres, radians = errors([as_pose(each.pose) for each in poses], true, Pose.identity())
    assert len(poses) >= 12 and metres.max() < 0.03 and radians.max() < 0.03
    assert "going on with channels: [2, 3, 0, 1]" in node.log


def test_a_turned_board_gives_no_pose_but_the_array_pose_to_paste(peer, board):
    _, poses = start(peer, board, odom_frame="odom", array_pose=[0.0, 0.0, 0.0, 0.0, 0.0, 1.5708])
    wheels = peer.publisher(Odometry, "odom")

    def tick(seconds):
        wheels.publish(odometry_message(board.simulation.odometry_at(seconds).pose, START_NS + round(seconds * 1e9)))

    Driver(peer, board, {"audio": [0, 1, 2, 3]}).play(speed=2, each=tick)
    message = peer.wait_for_status(bursts=16)["message"]
    assert yaml.safe_load(re.search(r"array_pose: (\[.*?\])", message)[1]) == pytest.approx([0] * 6, abs=0.03)
    assert poses == []

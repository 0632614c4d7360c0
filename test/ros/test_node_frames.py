"""map to odom, simulated time, and bags that pause or loop."""

import time

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from ros_driver import START_NS, Driver, odometry_message, tf_message
from ros_peer import BEST_EFFORT, LATCHED, as_pose, stamp
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from echo_localizer.files.map import write_map
from echo_localizer.geometry.pose import Pose
from echo_localizer.ros.runtime.messages import header

ELSEWHERE = Pose.from_quaternion(np.array([3.0, -2.0, 0.0]), np.array([0.0, 0.0, 0.6, 0.8]))
ASKEW = Pose.identity().stepped(np.array([0.3, -0.1, 0.2, 0.4, -0.9, 1.1]))


def assert_joins_map_and_base(transform, odometry, pose):
    gap = as_pose(pose.pose).inverse() @ as_pose(transform.transform) @ odometry
    assert np.linalg.norm(gap.position) < 0.002 and gap.angle < 0.002


def test_map_to_odom_follows_a_bag_that_pauses_and_loops(peer, drive):
    changes = {"odom_frame": "odom", "max_fix_age": 2.0, "transform_tolerance": 0.5, "use_sim_time": True}
    peer.start({**drive.parameters, **changes})
    poses, sent = peer.listen(PoseStamped, "echo_localizer/pose"), peer.listen(TFMessage, "/tf")
    clock, wheels = peer.publisher(Clock, "/clock", BEST_EFFORT), peer.publisher(Odometry, "odom", BEST_EFFORT)
    driver, origin = Driver(peer, drive), ELSEWHERE

    def odometry(seconds):
        return origin @ drive.simulation.odometry_at(seconds).pose

    def tick(seconds):
        clock.publish(Clock(clock=header(START_NS + round(seconds * 1e9), "").stamp))
        wheels.publish(odometry_message(odometry(seconds), START_NS + round(seconds * 1e9)))

    def transform_at(seconds):
        wanted = START_NS + round(seconds * 1e9) + 500_000_000
        peer.wait(lambda: tick(seconds) or (sent and stamp(sent[-1].transforms[0]) == wanted), "a post-dated transform")
        return sent[-1].transforms[0]

    driver.play(until=3.0, each=tick)
    peer.wait_for_status(bursts=14)
    transform = transform_at(3.0)
    assert_joins_map_and_base(transform, odometry(drive.emissions[13].time), poses[-1])
    count = len(sent)
    peer.next_report()
    assert len(sent) == count, "nothing is repeated during a pause"

    origin = Pose.identity()  # the odometry is reset
    driver.play(since=3.0, each=tick)
    sources = int(peer.wait_for_status(bursts=25)["sources_in_map"])
    assert_joins_map_and_base(transform_at(5.6), odometry(drive.emissions[-1].time), poses[-1])
    assert transform_at(6.5).transform == transform_at(6.6).transform
    count = len(sent)
    peer.wait(lambda: tick(9.0) or stamp(peer.diagnostics[-1]) == START_NS + 9 * 10**9, "a later time")
    assert len(sent) == count, "the last fix is too old"

    first_lap = {stamp(pose): as_pose(pose.pose).position for pose in poses}
    del poses[:]
    driver.play(each=tick)
    status = peer.wait_for_status(bursts=50)
    assert len(poses) >= 22 and int(status["sources_in_map"]) < 1.5 * sources
    again = [pose for pose in poses if stamp(pose) in first_lap]
    assert max(np.linalg.norm(as_pose(pose.pose).position - first_lap[stamp(pose)]) for pose in again) < 0.02
    assert_joins_map_and_base(transform_at(5.6), odometry(drive.emissions[-1].time), poses[-1])
    assert {(t.header.frame_id, t.child_frame_id) for message in sent for t in message.transforms} == {("map", "odom")}


def test_a_bag_played_without_simulated_time_gets_transforms_in_its_own_time(peer, drive):
    peer.start({**drive.parameters, "odom_frame": "odom"})
    sent, wheels = peer.listen(TFMessage, "/tf"), peer.publisher(Odometry, "odom")

    def tick(seconds):
        wheels.publish(odometry_message(drive.simulation.odometry_at(seconds).pose, START_NS + round(seconds * 1e9)))

    Driver(peer, drive).play(until=2.5, each=tick)
    peer.wait(lambda: len(sent) > 20, "transforms between the bursts")
    assert all(0 < stamp(message.transforms[0]) - START_NS < 9e9 for message in sent)


def test_transforms_stay_ahead_of_odometry_whose_clock_is_some_seconds_fast(peer, drive):
    peer.start({**drive.parameters, "odom_frame": "odom"})
    sent, wheels = peer.listen(TFMessage, "/tf"), peer.publisher(Odometry, "odom")
    driver, start_ns = Driver(peer, drive), time.time_ns() + 40 * 10**9

    def tick(seconds):
        wheels.publish(odometry_message(drive.simulation.odometry_at(seconds).pose, start_ns + round(seconds * 1e9)))

    driver.play(until=2.5, start_ns=start_ns, each=tick)
    assert stamp(peer.wait(lambda: sent, "a transform")[0].transforms[0]) > start_ns


def test_a_renamed_node_in_a_namespace_with_tf_off(peer, drive):
    changes = {"publish_tf": False, "map_frame": "hall"}
    peer.start(
        {**drive.parameters, **changes}, "-r", "__ns:=/rover", "-r", "__node:=ears", "-r", "speaker/trigger:=/go"
    )
    poses = peer.listen(PoseStamped, "/rover/ears/pose")
    Driver(peer, drive, {f"/rover/mic{index}/audio": [index] for index in range(4)}, trigger="/go").play(until=2.5)
    assert peer.wait_for_status(state="tracking")["name"] == "rover/ears: localization"
    assert {pose.header.frame_id for pose in poses} == {"hall"}
    assert peer.node.count_publishers("/tf") == 0


def test_odometry_of_another_frame_is_withheld_until_tf_joins_it_to_the_base(peer, drive):
    peer.start({**drive.parameters, "odom_frame": "odom", "max_fix_age": 3600}, before="sys.modules['tf2_ros'] = None")
    poses, sent = peer.listen(PoseStamped, "echo_localizer/pose"), peer.listen(TFMessage, "/tf")
    wheels, driver = peer.publisher(Odometry, "odom"), Driver(peer, drive)

    def tick(seconds):
        camera = ELSEWHERE @ drive.simulation.odometry_at(seconds).pose @ ASKEW
        wheels.publish(odometry_message(camera, START_NS + round(seconds * 1e9), "/odom", "/camera_link"))

    driver.play(until=3.0, each=tick, speed=4)
    assert int(peer.wait_for_status(bursts=14)["fixes"]) and not sent
    assert "does not join camera_link to base_link" in peer.status("/odom")["message"]

    static = peer.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    static.publish(tf_message(("/base_link", "mast", ELSEWHERE), ("mast", "camera_link", ELSEWHERE.inverse() @ ASKEW)))
    peer.wait(
        lambda: "does not join" not in peer.status("/odom")["message"] and peer.status("/tf_static")["messages"] != "0",
        "TF",
    )
    driver.play(since=3.0, each=tick, speed=4)
    peer.wait_for_status(bursts=25)
    peer.next_report()
    odometry = ELSEWHERE @ drive.simulation.odometry_at(drive.emissions[-1].time).pose
    assert_joins_map_and_base(sent[-1].transforms[0], odometry, poses[-1])


def test_tf_places_the_array_and_two_d_mode_keeps_map_to_odom_level(peer, drive):
    write_map(peer.folder / "survey.yaml", drive.simulation.surveyed_map())
    on_board = ASKEW.inverse().apply(np.array(drive.scene.microphones)).ravel().tolist()
    changes = {"mic_positions": on_board, "array_frame": "board", "odom_frame": "odom", "max_fix_age": 3600}
    peer.start({**drive.parameters, **changes, "two_d_mode": True}, "-p", "map_file:=survey.yaml")
    poses, sent = peer.listen(PoseStamped, "echo_localizer/pose"), peer.listen(TFMessage, "/tf")
    wheels, driver = peer.publisher(Odometry, "odom"), Driver(peer, drive)
    driver.play(until=1.0, speed=4)
    peer.wait_for_status("/mic3/audio", messages=50)
    assert "no transform from base_link to array_frame board" in peer.status()["message"]

    def tick(seconds):  # odometry with some height, roll and pitch
        pose = ELSEWHERE @ drive.simulation.odometry_at(seconds).pose.stepped(np.array([0, 0, 0.1, 0.02, 0.03, 0]))
        wheels.publish(odometry_message(pose, START_NS + round(seconds * 1e9)))

    static = peer.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    static.publish(tf_message(("board", "base_link", ASKEW.inverse())))
    peer.wait_for_status("/tf_static", message="ok")
    assert not poses
    driver.play(since=1.0, each=tick, speed=4)
    peer.wait(lambda: len(poses) >= 10 and sent, "poses")
    for message in poses:
        true, found = drive.simulation.pose_at((stamp(message) - START_NS) / 1e9), as_pose(message.pose)
        assert np.allclose(
            [found.position[:2], found.rotation[:2, 0]], [true.position[:2], true.rotation[:2, 0]], atol=0.02
        )
    for transform in (as_pose(message.transforms[0].transform) for message in sent):
        assert np.allclose([transform.position[2], *transform.rotation[2, :2]], 0, atol=1e-9)

"""What is missing or amiss around the node."""

import time

from nav_msgs.msg import Odometry
from ros_driver import START_NS, Driver, odometry_message, tf_message
from ros_peer import LATCHED, RELIABLE, stamp
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from echo_localizer.files.map import read_map
from echo_localizer.geometry.pose import Pose
from echo_localizer.ros.runtime.messages import header

SAME = Pose.identity()


def test_one_parameter_file_serves_the_first_boot_and_the_next(peer, drive):
    parameters = {**drive.parameters, "map_file": "home.yaml", "map_save_file": "./home.yaml", "map_save_period": 900}
    node = peer.start(parameters, before="from echo_localizer.localizer import Localizer as L; L.refused_changes = 3")
    Driver(peer, drive).play(until=3.0, speed=4)
    peer.wait_for_status(bursts=14, state="tracking", refused_map_changes=3)
    assert node.end() == 0 and "home.yaml does not exist yet: starting a new map" in node.log
    sources = len(read_map(peer.folder / "rig/home.yaml").sources)

    node = peer.start(parameters)
    peer.wait(lambda: "listening" in node.log, "the node")
    assert node.end() == 0 and f"saved {sources} sources" in node.log and "new map" not in node.log


def test_a_volatile_publisher_of_tf_static_hides_no_latched_transform_and_is_heard_too(peer, drive):
    latched, volatile = (peer.node.create_publisher(TFMessage, "/tf_static", qos) for qos in (LATCHED, RELIABLE))
    latched.publish(tf_message(("base_link", "mast", SAME)))
    peer.start({**drive.parameters, "array_frame": "board"})
    peer.wait(lambda: "its frames: base_link, mast" in peer.status().get("message", ""), "the latched transform")
    message = tf_message(("mast", "board", SAME))
    peer.wait(lambda: volatile.publish(message) or peer.status("/tf_static")["message"] == "ok", "the other one")


def test_a_missing_clock_is_named_and_the_transform_expires_without_it(peer, drive):
    peer.start({**drive.parameters, "odom_frame": "odom", "use_sim_time": True, "max_fix_age": 0.5})
    sent, wheels = peer.listen(TFMessage, "/tf"), peer.publisher(Odometry, "odom")

    def tick(seconds):
        wheels.publish(odometry_message(drive.simulation.odometry_at(seconds).pose, START_NS + round(seconds * 1e9)))

    Driver(peer, drive).play(until=3.0, each=tick, speed=4)
    assert "nothing comes on" in (message := peer.wait_for_status(bursts=14)["message"]) and "/clock" in message
    assert "use_sim_time is true, but nothing publishes it" in peer.status("/clock")["message"]
    peer.next_report()
    count, began = len(sent), time.monotonic()
    assert count and stamp(sent[-1].transforms[0]) > START_NS
    peer.wait(lambda: tick(3 + time.monotonic() - began) or time.monotonic() > began + 0.5, "more odometry")
    assert len(sent) == count

    clock = peer.publisher(Clock, "/clock")
    now = Clock(clock=header(START_NS, "").stamp)
    peer.wait(lambda: clock.publish(now) or peer.status("/clock")["message"] == "ok", "the clock")


def test_another_parent_of_the_base_is_named_with_its_cure(peer, drive):
    peer.start(drive.parameters)
    moving = peer.publisher(TFMessage, "/tf")
    moving.publish(tf_message(("map", "base_link", SAME), ("base_link", "wheel", SAME)))
    assert peer.wait_for_status("/tf", messages=1)["message"] == "ok"
    message = tf_message(("/odom", "base_link", SAME))
    peer.wait(lambda: moving.publish(message) or "set odom_frame to odom" in peer.status()["message"], "the complaint")
    peer.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(tf_message(("footprint", "base_link", SAME)))
    peer.wait(lambda: "set base_frame to footprint" in peer.status()["message"], "the complaint of a fixed parent")

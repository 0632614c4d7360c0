"""The lifecycle, and what nav2 asks of amcl."""

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from ros_driver import START_NS, Driver, odometry_message
from ros_peer import LATCHED, stamp
from std_msgs.msg import String
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage

from echo_localizer.files.map import read_map, write_map
from echo_localizer.geometry.pose import Pose
from echo_localizer.ros.nav2_setup import REMAPPINGS

# The wheels have no bondpy. This has its interface, and its way of leaving dead ends with the node.
BONDPY = """
import types
from std_msgs.msg import String
class Bond:
    def __init__(self, node, topic, name):
        self.node, self.topic, self.name, self.pub = node, topic, name, node.create_publisher(String, topic, 10)
    def start(self):
        self.sub = self.node.create_subscription(String, self.topic, self.answer, 10)
    def answer(self, message):
        if message.data == "manager":
            self.pub.publish(String(data=self.name))
    def shutdown(self):
        self.sub.destroy(), self.pub.destroy()
sys.modules["bondpy"] = sys.modules["bondpy.bondpy"] = types.SimpleNamespace(Bond=Bond)
"""


@pytest.fixture
def surveyed(peer, drive):
    write_map(peer.folder / "survey.yaml", drive.simulation.surveyed_map())
    return {**drive.parameters, "map_file": str(peer.folder / "survey.yaml")}


def state(peer):
    return peer.call("amcl/get_state", GetState).current_state.label


def test_a_manager_takes_it_through_its_states_and_has_a_bond_while_it_is_active(peer, drive, surveyed):
    changes = {"autostart": False, "odom_frame": "odom", "max_fix_age": 3600}
    node = peer.start({**surveyed, **changes}, "-r", "__node:=amcl", before=BONDPY)
    poses, sent = peer.listen(PoseStamped, "amcl/pose"), peer.listen(TFMessage, "/tf")
    wheels, driver = peer.publisher(Odometry, "odom"), Driver(peer, drive)

    def change(**transition):
        return peer.call("amcl/change_state", ChangeState, transition=Transition(**transition)).success

    def tick(seconds):
        wheels.publish(odometry_message(drive.simulation.odometry_at(seconds).pose, START_NS + round(seconds * 1e9)))

    driver.play(until=1.0, each=tick, speed=4)
    peer.wait_for_status("/mic3/audio", messages=50)
    assert not change(id=Transition.TRANSITION_ACTIVATE) and state(peer) == "unconfigured"
    assert peer.status()["state"] == "inactive" and peer.status()["bursts"] == "0"
    assert change(id=Transition.TRANSITION_CONFIGURE) and change(label="activate") and state(peer) == "active"
    assert not change(id=Transition.TRANSITION_CONFIGURE) and "set autostart to false" in node.log

    beats, manager = peer.listen(String, "bond"), peer.node.create_publisher(String, "bond", 10)
    peer.wait(lambda: manager.publish(String(data="manager")) or String(data="amcl") in beats, "the bond")
    driver.play(since=1.0, until=2.5, each=tick, speed=4)
    peer.wait(lambda: poses and sent, "poses")

    assert change(label="deactivate")
    peer.wait(lambda: manager.get_subscription_count() == 1, "the bond to go")
    peer.wait_for_status(state="inactive")
    counts = len(poses), len(sent)
    driver.play(since=2.5, until=3.5, each=tick, speed=4)
    peer.wait_for_status("/mic3/audio", messages=175)
    assert (len(poses), len(sent)) == counts

    assert change(label="cleanup") and change(label="configure") and change(label="activate")
    assert len(sent) == counts[1], "the track is forgotten"
    driver.play(since=3.5, each=tick, speed=4)
    peer.wait(lambda: len(poses) > counts[0] and len(sent) > counts[1], "poses again")
    assert drive.errors(poses, alignment=Pose.identity()).max() < 0.03
    assert change(label="shutdown") and state(peer) == "finalized"
    assert node.end() == 0 and "Traceback" not in node.log


def test_it_starts_by_itself_latches_its_pose_and_searches_the_map_that_it_made(peer, drive):
    names = [word for pair in (*REMAPPINGS, ("__node", "amcl")) for word in ("-r", ":=".join(pair))]
    peer.start(drive.parameters, *names, before="sys.modules['bondpy'] = None")
    poses, driver = peer.listen(PoseStamped, "amcl/pose"), Driver(peer, drive)
    assert state(peer) == "active"
    driver.play(until=3.0, speed=4)
    sources = int(peer.wait_for_status(bursts=14)["sources_in_map"])
    late = peer.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    assert peer.wait(lambda: late, "the latched pose")[0].pose.pose == poses[-1].pose

    peer.call("reinitialize_global_localization", Empty)
    assert peer.call("amcl/save_map").success and len(read_map(peer.folder / "map.yaml").sources) >= sources
    later, before = peer.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED), len(poses)
    peer.next_report()
    assert not later and peer.status()["state"] != "tracking"
    driver.play(since=3.0, speed=4)
    peer.wait_for_status(bursts=25)
    assert len(poses) >= before + 5 and drive.errors(poses).max() < 0.03, "in one frame"
    peer.wait(lambda: later and stamp(later[-1]) == stamp(poses[-1]), "the newest pose")

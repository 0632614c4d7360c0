"""What the launch files rest on, held against the real node. These need no `ros2 launch`."""

import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from ros_driver import tf_message
from tf2_msgs.msg import TFMessage

from echo_localizer.geometry.pose import Pose
from echo_localizer.ros.launching import bag_topics, demo_scene, full_name, overruling, stated

FILE = """
/rover/ears:
  ros__parameters: {map_frame: first, odom_frame: wheels, publish_tf: true}
rover:
  ears:
    ros__parameters: {map_frame: nested}
/**:
  ros__parameters: {array: matrix_voice, map_frame: "007", base_frame: hull, publish_tf: true, max_range: 10.0}
/*/ears:
  ros__parameters: {base_frame: body}
/**/speaker_node:
  ros__parameters: {map_frame: of_another_node}
"""


def test_overrides_beat_every_section_and_the_rest_is_read_as_ros_reads_it(peer):
    (file := peer.folder / "robot.yaml").write_text(FILE)
    overrides = {"base_frame": "y", "odom_frame": "1e3", "publish_tf": False, "max_range": 12.5}
    files = [word for path in overruling(str(file), overrides) for word in ("--params-file", path)]
    peer.start(None, *files, "-r", "__ns:=/rover", "-r", "__node:=ears")
    answer = peer.call("/rover/ears/get_parameters", GetParameters, names=[*overrides, "map_frame"])
    values = stated(str(file), full_name("/rover/", "ears"))
    assert list(map(parameter_value_to_python, answer.values)) == [*overrides.values(), values["map_frame"]]
    assert (values["map_frame"], values["base_frame"]) == ("007", "body")


@pytest.mark.parametrize("text", ["", "a: [", "- 1", "rosbag2_bagfile_information: 3"])
def test_a_file_that_makes_no_sense_is_left_to_its_reader(tmp_path, text):
    (tmp_path / "metadata.yaml").write_text(text)
    assert stated(str(tmp_path / "metadata.yaml"), "/ears") == {} and bag_topics(str(tmp_path)) == set()


def test_a_bags_topics_are_read(tmp_path):
    listed = {"topics_with_message_count": [{"topic_metadata": {"name": name}} for name in ("/audio", "tf")]}
    (tmp_path / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": listed}))
    assert bag_topics(str(tmp_path)) == {"/audio", "/tf"}


def test_a_replay_keeps_the_robots_transforms_and_not_the_old_maps(peer):
    peer.start({"odom_frame": "odom"}, executable="replay_tf_node")
    passed, recorded = peer.listen(TFMessage, "/tf"), peer.publisher(TFMessage, "/recorded/tf")
    old = [("/map", "odom"), ("map", "base_link"), ("old_map", "odom")]
    kept = [("odom", "base_link"), ("base_link", "wheel")]

    def send():
        for links in (old, old + kept):
            recorded.publish(tf_message(*((*link, Pose.identity()) for link in links)))
        return len(passed) > 3

    peer.wait(send, "transforms")
    assert all([(t.header.frame_id, t.child_frame_id) for t in message.transforms] == kept for message in passed)


def test_the_demo_is_furnished_unless_its_trigger_is_called_exact():
    assert demo_scene("", "0.05") == demo_scene("", "") == "living_room"
    assert demo_scene("", "0") == demo_scene("", "0.0") == "office"
    assert demo_scene("hall", "0") == "hall"

"""Passes a bag's transforms on to /tf, but for those of the old map, which would fight the localizer's."""

from threading import Event

from tf2_msgs.msg import TFMessage

from echo_localizer.headers import frame_name
from echo_localizer.ros.runtime.parameters import option
from echo_localizer.ros.runtime.running import ros_node, spin_until

_DEPTH = 1000


def run(stop: Event) -> None:
    with ros_node("replay_tf_node") as node:
        map_frame = option(node, "map_frame", "map", "Transforms from this frame are left out.")
        odom_frame = option(node, "odom_frame", "", "Transforms to this frame are left out.")
        publisher = node.create_publisher(TFMessage, "/tf", _DEPTH)

        def pass_on(message: TFMessage) -> None:
            kept = [
                each
                for each in message.transforms
                if frame_name(each.header.frame_id) != map_frame and frame_name(each.child_frame_id) != odom_frame
            ]
            if kept:
                publisher.publish(TFMessage(transforms=kept))

        node.create_subscription(TFMessage, "/recorded/tf", pass_on, _DEPTH)
        spin_until(node, stop.is_set)

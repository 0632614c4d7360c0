"""The arguments that name a recording, which `run` and `check` share."""

import argparse

from echo_localizer.files.bag_topics import BagTopics

_TOPICS = {
    "trigger": "sensor_msgs/TimeReference",
    "info": "audio_common_msgs/AudioInfo",
    "odometry": "nav_msgs/Odometry",
    "temperature": "sensor_msgs/Temperature",
    "ground_truth": "geometry_msgs/PoseStamped",
}


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a rosbag2 (folder, .db3 or .mcap), or a WAV or FLAC")
    parser.add_argument("--params", required=True, metavar="FILE", help="the node's parameter file")
    parser.add_argument("--triggers", metavar="FILE", help="emission times, in seconds from a WAV's first sample")
    topics = parser.add_argument_group("topics of a bag", "Needed only where the type does not tell which is meant.")
    topics.add_argument(
        "--audio-topics", nargs="+", default=(), metavar="TOPIC", help="one interleaved, or one for each microphone"
    )
    for name, kind in _TOPICS.items():
        topics.add_argument(f"--{name.replace('_', '-')}-topic", default="", metavar="TOPIC", help=kind)


def chosen_topics(arguments: argparse.Namespace) -> BagTopics:
    return BagTopics(tuple(arguments.audio_topics), **{name: getattr(arguments, f"{name}_topic") for name in _TOPICS})

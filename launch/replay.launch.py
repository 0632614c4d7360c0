"""The localizer on a bag that is played with simulated time. It stays up afterwards, so that the map can be saved."""

import json
import os
from collections import deque

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    SetLaunchConfiguration,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessIO
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, ThisLaunchFileDir
from launch_ros.actions import Node

from echo_localizer.ros.launching import bag_topics, full_name, stated
from echo_localizer.values import as_flag, as_number

OUTPUTS = ("pose", "pose_with_covariance", "path", "mirror_points", "echogram")


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="rosbag2 to play"),
            DeclareLaunchArgument("params_file", description="parameter file of the rig that recorded it"),
            DeclareLaunchArgument("rate", default_value="1.0", description="playback speed"),
            DeclareLaunchArgument("loop", default_value="false", description="true: play it over and over"),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="take the time from the bag"),
            OpaqueFunction(function=_layout),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/robot.launch.py"]),
                launch_arguments=[("params_file", LaunchConfiguration("params_file"))],
            ),
            OpaqueFunction(function=_player),
        ]
    )


def _bag(given):
    bag = os.path.abspath(os.path.expanduser(given["bag"]))
    if not os.path.exists(bag):
        raise FileNotFoundError(f"bag {bag} does not exist")
    return bag


def _layout(context):
    """A bag of microphone_node is interleaved, though its parameter file need not say so."""
    given = context.launch_configurations
    topics, namespace = bag_topics(_bag(given)), given.get("namespace", "")
    together, apart = (
        full_name(namespace, name) in topics for name in (given.get("audio_topic", "audio"), "mic0/audio")
    )
    return (
        [SetLaunchConfiguration("interleaved", "true")]
        if together and not apart and not given.get("interleaved")
        else []
    )


def _player(context):
    given = context.launch_configurations
    node = full_name(given["namespace"], given["name"])
    in_file = stated(os.path.expanduser(given["params_file"]), node)
    defaults = {"map_frame": "map", "odom_frame": "", "publish_tf": "true"}
    settings = {name: given[name] or in_file.get(name, default) for name, default in defaults.items()}
    publishes_tf = as_flag(settings.pop("publish_tf"), "publish_tf")

    # What the localizer published then is played under /recorded, beside what it publishes now.
    old = [f"{node}/{topic}" for topic in OUTPUTS] + ["/diagnostics"] + ["/tf"] * publishes_tf
    ticks = 100 * max(1.0, as_number(given["rate"], "rate"))  # a hundred in each second of the bag
    # The delay lets the node start and be discovered before the first burst.
    command = ["ros2", "bag", "play", _bag(given), "--clock", f"{ticks:g}", "--rate", given["rate"], "--delay", "4"]
    command += ["--disable-keyboard-controls", "--remap", *(f"{topic}:=/recorded{topic}" for topic in old)]
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        command.append("--loop")

    last_words = deque(["it gave no reason"], maxlen=1)

    def note(event):
        last_words.extend(filter(None, event.text.decode(errors="replace").splitlines()))

    def check(event, context):
        if event.returncode and not context.is_shutdown:  # only an exception makes `ros2 launch` fail
            raise RuntimeError(f"ros2 bag play failed: {last_words[0]}")

    player = ExecuteProcess(cmd=command, output="screen", on_exit=check)
    actions = [RegisterEventHandler(OnProcessIO(target_action=player, on_stderr=note)), player]
    if publishes_tf:
        frames = [word for name, frame in settings.items() for word in ("-p", f"{name}:={json.dumps(frame)}")]
        actions.append(
            Node(package="echo_localizer", executable="replay_tf_node", ros_arguments=frames, output="screen")
        )
    return actions

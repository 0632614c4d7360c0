"""The localizer on a robot. The other launch files include this one."""

import os

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch_ros.actions import Node

from echo_localizer.ros.launching import full_name, overruling, stated
from echo_localizer.values import as_flag, as_number

# Each beats the parameter of the same name in params_file, unless it is left empty.
OVERRIDES = {
    "use_sim_time": "true: take the time from /clock",
    "map_file": "map to load at start",
    "map_save_file": "where save_map writes",
    "map_save_period": "seconds between saves of the map, which is then saved at the exit too",
    "update_map": "false: localize in the loaded map and leave it as it is",
    "signal_file": "WAV of the emitted burst",
    "trigger_uncertainty": "seconds by which the emission may lie from the trigger's stamp",
    "interleaved": "true: all channels come on one topic",
    "map_frame": "frame of the map",
    "odom_frame": "frame of the odometry; with it, map to odom is broadcast",
    "base_frame": "frame of the robot",
    "publish_tf": "false: broadcast no transform",
    "max_reckoning_error": "metres of doubt up to which the odometry carries map to odom on",
    "autostart": "false: the localizer waits for a lifecycle manager",
}
MICROPHONE_OVERRIDES = {
    "device": "number of microphone_node's sound card, or part of its name",
    "play": "true: microphone_node plays the burst on that card",
}
TOPICS = {"audio_topic": "audio", "trigger_topic": "speaker/trigger", "odom_topic": "odom"}


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="parameter file; copy config/echo_localizer.yaml"),
            DeclareLaunchArgument("namespace", default_value="", description="namespace of all nodes"),
            DeclareLaunchArgument("name", default_value="echo_localizer", description="name of the localizer's node"),
            DeclareLaunchArgument("rviz", default_value="false", description="true: also start rviz2"),
            DeclareLaunchArgument("speaker", default_value="false", description="true: also start speaker_node"),
            DeclareLaunchArgument("microphones", default_value="false", description="true: also start microphone_node"),
            *(
                DeclareLaunchArgument(name, default_value=topic, description=f"what {topic} is remapped to")
                for name, topic in TOPICS.items()
            ),
            *(
                DeclareLaunchArgument(name, default_value="", description=f"{meaning} (empty: as in params_file)")
                for name, meaning in (OVERRIDES | MICROPHONE_OVERRIDES).items()
            ),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context):
    given = context.launch_configurations
    params_file = os.path.abspath(os.path.expanduser(given["params_file"]))
    if not os.path.isfile(params_file):  # launch_ros would only warn, and start without it
        raise FileNotFoundError(f"params_file {params_file} does not exist")
    overrides = {name: _typed(name, given[name]) for name in OVERRIDES | MICROPHONE_OVERRIDES if given[name]}
    if IfCondition(given["microphones"]).evaluate(context):
        overrides |= {"interleaved": True, "audio_type": "AudioDataStamped"}
    elif unused := [name for name in MICROPHONE_OVERRIDES if given[name]]:
        raise ValueError(f"{unused[0]} is an argument of microphone_node: add microphones:=true")
    resolved = stated(params_file, full_name(given["namespace"], given["name"])) | overrides

    def files(*names):
        return overruling(params_file, {name: overrides[name] for name in names if name in overrides})

    ours = {
        "package": "echo_localizer",
        "namespace": given["namespace"],
        "remappings": [(topic, given[name]) for name, topic in TOPICS.items()],
        "output": "screen",
    }
    rviz_config = os.path.join(get_package_share_directory("echo_localizer"), "config", "echo_localizer.rviz")
    drawn = ("pose_with_covariance", "path", "mirror_points", "echogram")
    return [
        Node(
            executable="localizer_node",
            name=given["name"],
            parameters=files(*OVERRIDES, "audio_type"),
            on_exit=_end_launch,
            **ours,
        ),
        Node(
            executable="microphone_node",
            name="microphone_node",
            parameters=files(*MICROPHONE_OVERRIDES, "use_sim_time", "signal_file", "base_frame"),
            condition=IfCondition(given["microphones"]),
            on_exit=_end_launch,
            **ours,
        ),
        Node(
            executable="speaker_node",
            name="speaker_node",
            parameters=files("use_sim_time", "signal_file"),
            condition=IfCondition(given["speaker"]),
            **ours,
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"],
            arguments=["-d", rviz_config, "-f", resolved.get("map_frame", "map")],
            parameters=[{"use_sim_time": as_flag(resolved.get("use_sim_time", False), "use_sim_time")}],
            remappings=[(f"echo_localizer/{topic}", f"{given['name']}/{topic}") for topic in drawn],
            condition=IfCondition(given["rviz"]),
        ),
    ]


def _end_launch(event, context):
    if event.returncode and not context.is_shutdown:  # only an exception makes `ros2 launch` fail
        raise RuntimeError(f"{event.process_name} failed: see its message above")
    return [] if context.is_shutdown else [Shutdown()]


def _typed(name, text):
    """Paths, frames and devices stay text whatever they look like. A path is taken from where the command was typed."""
    if name.endswith("_file"):
        return os.path.abspath(os.path.expanduser(text))
    if name.endswith("_frame") or name == "device":
        return text
    is_number = name in ("trigger_uncertainty", "map_save_period", "max_reckoning_error")
    return as_number(text, name) if is_number else as_flag(text, name)

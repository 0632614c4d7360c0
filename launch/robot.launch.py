"""The localizer on a robot. The audio driver is started apart. The other launch files include this one."""

import os

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

# Each beats the parameter of the same name in params_file, unless it is left empty.
OVERRIDES = {
    "use_sim_time": "true: take the time from /clock",
    "map_file": "map to load at start",
    "map_save_file": "where save_map writes",
    "update_map": "false: localize in the loaded map and leave it as it is",
    "signal_file": "WAV of the emitted burst",
    "trigger_uncertainty": "seconds by which the emission may lie from the trigger's stamp",
    "map_frame": "frame of the map",
    "odom_frame": "frame of the odometry; with it, map to odom is broadcast",
    "base_frame": "frame of the robot",
    "publish_tf": "false: broadcast no transform",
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
            *(
                DeclareLaunchArgument(name, default_value=topic, description=f"what {topic} is remapped to")
                for name, topic in TOPICS.items()
            ),
            *(
                DeclareLaunchArgument(name, default_value="", description=f"{meaning} (empty: as in params_file)")
                for name, meaning in OVERRIDES.items()
            ),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context):
    given = context.launch_configurations
    params_file = os.path.abspath(os.path.expanduser(given["params_file"]))
    if not os.path.isfile(params_file):  # launch_ros would only warn, and start without it
        raise FileNotFoundError(f"params_file {params_file} does not exist")
    overrides = {name: _typed(name, given[name]) for name in OVERRIDES if given[name]}

    def only(*names):
        return {name: overrides[name] for name in names if name in overrides}

    ours = {
        "package": "echo_localizer",
        "namespace": given["namespace"],
        "remappings": [(topic, given[name]) for name, topic in TOPICS.items()],
        "output": "screen",
    }
    rviz_config = os.path.join(get_package_share_directory("echo_localizer"), "config", "echo_localizer.rviz")
    drawn = ("pose_with_covariance", "path", "mirror_points")
    return [
        Node(
            executable="localizer_node",
            name=given["name"],
            parameters=[params_file, overrides],
            on_exit=Shutdown(),
            **ours,
        ),
        Node(
            executable="speaker_node",
            name="speaker_node",
            parameters=[params_file, only("use_sim_time", "signal_file")],
            condition=IfCondition(given["speaker"]),
            **ours,
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"],
            arguments=["-d", rviz_config, "-f", given["map_frame"] or "map"],
            parameters=[only("use_sim_time")],
            remappings=[(f"echo_localizer/{topic}", f"{given['name']}/{topic}") for topic in drawn],
            condition=IfCondition(given["rviz"]),
        ),
    ]


def _typed(name, text):
    """Paths and frames stay text whatever they look like. A path is taken from where the command was typed."""
    if name.endswith("_file"):
        return ParameterValue(os.path.abspath(os.path.expanduser(text)), value_type=str)
    return ParameterValue(text, value_type=str) if name.endswith("_frame") else LaunchConfiguration(name)

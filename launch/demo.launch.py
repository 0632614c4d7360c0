"""The localizer and a simulated robot in an office. Needs pyroomacoustics."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, ThisLaunchFileDir
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    shipped = PathJoinSubstitution([FindPackageShare("echo_localizer"), "config", "echo_localizer.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("seed", default_value="1", description="decides the path, furniture and noise"),
            DeclareLaunchArgument("bursts", default_value="1500", description="how many to play, five a second"),
            DeclareLaunchArgument("params_file", default_value=shipped, description="describes the simulated rig"),
            DeclareLaunchArgument("trigger_uncertainty", default_value="0.0", description="the simulator's is exact"),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/robot.launch.py"]),
                launch_arguments=[("params_file", LaunchConfiguration("params_file"))],
            ),
            Node(
                package="echo_localizer",
                executable="simulator_node",
                namespace=LaunchConfiguration("namespace"),
                parameters=[{name: LaunchConfiguration(name) for name in ("seed", "bursts")}],
                output="screen",
                on_exit=Shutdown(),
            ),
        ]
    )

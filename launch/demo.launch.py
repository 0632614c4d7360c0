"""The localizer and a simulated robot in a furnished room, or on a whole floor. Bare scenes need pyroomacoustics."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, ThisLaunchFileDir
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from echo_localizer.ros.launching import demo_parameters, demo_scene


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("scene", default_value="", description="empty: living_room, or office if exact"),
            DeclareLaunchArgument("seed", default_value="1", description="decides the path, furniture and noise"),
            DeclareLaunchArgument("bursts", default_value="1500", description="how many to play, five a second"),
            DeclareLaunchArgument("params_file", default_value="", description="empty: that of the simulated rig"),
            DeclareLaunchArgument("trigger_uncertainty", default_value="0.05", description="0: the trigger is exact"),
            OpaqueFunction(function=_parameters),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/robot.launch.py"]),
                launch_arguments=[("params_file", LaunchConfiguration("params_file"))],
            ),
            OpaqueFunction(function=_simulator),
        ]
    )


def _parameters(context):
    given = context.launch_configurations
    shipped = PathJoinSubstitution([FindPackageShare("echo_localizer"), "config", "echo_localizer.yaml"])
    given["params_file"] = given["params_file"] or demo_parameters(given["scene"], shipped.perform(context))


def _simulator(context):
    given = context.launch_configurations
    scene = demo_scene(given["scene"], given["trigger_uncertainty"])
    return [
        Node(
            package="echo_localizer",
            executable="simulator_node",
            namespace=LaunchConfiguration("namespace"),
            parameters=[{"scene": scene, **{name: LaunchConfiguration(name) for name in ("seed", "bursts")}}],
            output="screen",
            on_exit=Shutdown(),
        )
    ]

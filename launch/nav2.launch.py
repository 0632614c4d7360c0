"""In the place of nav2_bringup's localization_launch.py: map_server, the localizer as amcl, and their manager."""

import os

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import ThisLaunchFileDir
from launch_ros.actions import Node, SetRemap

from echo_localizer.ros.nav2_setup import REMAPPINGS, nav2_setup

# All arguments of robot.launch.py serve here too.
ARGUMENTS = {
    "map": (None, "the occupancy map's YAML file, for map_server"),
    "params_file": (None, "the localizer's parameter file, not nav2's"),
    "map_file": ("", "the map of echoes, aligned to map (empty: as in params_file)"),
    "namespace": ("", "namespace of all nodes, and of their TF"),
    "name": ("amcl", "name of the localizer's node; nav2's commander waits for amcl"),
    "autostart": ("true", "false: the lifecycle manager waits to be told"),
}


def generate_launch_description():
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=meaning)
                for name, (default, meaning) in ARGUMENTS.items()
            ),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context):
    given = context.launch_configurations
    setup = nav2_setup(given)
    robot = os.path.join(ThisLaunchFileDir().perform(context), "robot.launch.py")
    theirs = {"namespace": given["namespace"], "output": "screen"}
    return [
        # The group keeps the remappings and the localizer's own arguments from a launch that includes this one.
        GroupAction(
            [
                *(SetRemap(*names) for names in REMAPPINGS),
                IncludeLaunchDescription(
                    PythonLaunchDescriptionSource(robot), launch_arguments=setup.localizer.items()
                ),
                Node(
                    package="nav2_map_server",
                    executable="map_server",
                    name="map_server",
                    parameters=[setup.map_server],
                    **theirs,
                ),
                Node(
                    package="nav2_lifecycle_manager",
                    executable="lifecycle_manager",
                    name="lifecycle_manager_localization",  # rviz's panel for nav2 asks for this name
                    parameters=[setup.manager],
                    **theirs,
                ),
            ]
        )
    ]

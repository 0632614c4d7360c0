"""The localizer on a bag that is played with simulated time. It stays up afterwards, so that the map can be saved."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, ThisLaunchFileDir


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="rosbag2 to play"),
            DeclareLaunchArgument("params_file", description="parameter file of the rig that recorded it"),
            DeclareLaunchArgument("rate", default_value="1.0", description="playback speed"),
            DeclareLaunchArgument("loop", default_value="false", description="true: play it over and over"),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="take the time from the bag"),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/robot.launch.py"]),
                launch_arguments=[("params_file", LaunchConfiguration("params_file"))],
            ),
            OpaqueFunction(function=_player),
        ]
    )


def _player(context):
    given = context.launch_configurations
    # The delay lets the node start and be discovered before the first burst.
    command = ["ros2", "bag", "play", given["bag"], "--clock", "100", "--rate", given["rate"], "--delay", "4"]
    command.append("--disable-keyboard-controls")
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        command.append("--loop")
    return [ExecuteProcess(cmd=command, output="screen")]

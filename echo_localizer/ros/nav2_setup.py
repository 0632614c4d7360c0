"""What nav2.launch.py gives each of its nodes. It imports nothing of ROS."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, NamedTuple

from echo_localizer.errors import InputError
from echo_localizer.ros.launching import full_name, stated
from echo_localizer.values import as_flag, as_number

# nav2 keeps TF in each robot's namespace, and looks for amcl's names beside the node.
REMAPPINGS = (
    ("/tf", "tf"),
    ("/tf_static", "tf_static"),
    ("~/amcl_pose", "amcl_pose"),
    ("~/reinitialize_global_localization", "reinitialize_global_localization"),
)
_RECKONING_ERROR_M = 2.0  # lasts for a round through three rooms
_BOND_TIMEOUT_S = 4.0


class Nav2Setup(NamedTuple):
    localizer: dict[str, str]  # arguments of robot.launch.py
    map_server: dict[str, Any]  # parameters
    manager: dict[str, Any]


def nav2_setup(given: Mapping[str, str]) -> Nav2Setup:
    """From the launch's arguments. Each beats the parameter file, which beats what nav2 needs by default."""
    occupancy_map, params_file = (_existing(name, given[name]) for name in ("map", "params_file"))
    values = stated(params_file, full_name(given["namespace"], given["name"]))
    values |= {name: text for name, text in given.items() if text}
    if not (values.get("array") or values.get("mic_positions")):
        raise InputError(
            f"params_file {params_file} has no array or mic_positions for the node {given['name']}: "
            "give the localizer's file, not nav2's, with its section keyed /**"
        )
    if not values.get("map_file"):
        raise InputError("map_file is missing: give the map of echoes that `echo-localizer align` has fitted to map")
    # A new map, as the node may start one, would not lie in the occupancy map's frame.
    folder = "" if given.get("map_file") else os.path.dirname(params_file)
    _existing("map_file", os.path.join(folder, os.path.expanduser(values["map_file"])))
    limit = as_number(values.get("max_reckoning_error", 0), "max_reckoning_error") or _RECKONING_ERROR_M
    clock = {"use_sim_time": as_flag(values.get("use_sim_time", False), "use_sim_time")}
    return Nav2Setup(
        localizer={
            "params_file": params_file,
            "autostart": "false",
            "odom_frame": values.get("odom_frame") or "odom",
            "max_reckoning_error": given.get("max_reckoning_error") or str(limit),
        },
        map_server={"yaml_filename": occupancy_map, "frame_id": values.get("map_frame", "map"), **clock},
        manager={
            "autostart": as_flag(given["autostart"], "autostart"),
            "node_names": ["map_server", given["name"]],
            "bond_timeout": _BOND_TIMEOUT_S if find_spec("bondpy") else 0.0,  # else it would wait for one in vain
            **clock,
        },
    )


def _existing(name: str, text: str) -> str:
    path = os.path.abspath(os.path.expanduser(text))
    if not os.path.isfile(path):
        raise InputError(f"{name} {path} does not exist")
    return path

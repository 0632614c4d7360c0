"""The services save_map, load_map and reset."""

import os
from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from std_srvs.srv import Trigger

from echo_localizer.errors import InputError
from echo_localizer.files.map import read_map, write_map
from echo_localizer.room_map import RoomMap


class MapServices:
    def __init__(
        self, node: Node, current_map: Callable[[], RoomMap | None], restart: Callable[[RoomMap | None], None]
    ):
        self._node, self._current_map, self._restart = node, current_map, restart
        for name, action in {"save_map": self._save, "load_map": self._load, "reset": self._reset}.items():
            node.create_service(Trigger, f"~/{name}", partial(self._answer, action))

    def _answer(self, action: Callable[[], str], _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            response.message, response.success = action(), True
            self._node.get_logger().info(response.message)
        except (InputError, OSError) as error:
            response.message = str(error)
            self._node.get_logger().error(response.message)
        return response

    def _save(self) -> str:
        path = self._path("map_save_file", "map_file")
        room_map = self._current_map()
        if room_map is None:
            raise InputError("there is no map to save yet: wait for the first fix")
        write_map(path, room_map)
        return f"saved {len(room_map.sources)} sources and {len(room_map.walls)} walls to {path}"

    def _load(self) -> str:
        path = self._path("map_file", "map_save_file")
        if not os.path.exists(path):
            raise InputError(f"{path} does not exist: set map_file to the map, then call load_map again")
        self._restart(read_map(path))
        return f"loaded {path}"

    def _reset(self) -> str:
        if not self._node.get_parameter("update_map").value:  # no new map could take the old one's place
            self._restart(self._current_map())
            return "forgot the track; the map stays, as update_map is false"
        self._restart(None)
        return "forgot the map and the track"

    def _path(self, *parameters: str) -> str:
        """The first of them that is set."""
        texts = (self._node.get_parameter(name).value for name in parameters)
        return os.path.abspath(os.path.expanduser(next(filter(None, texts), "map.yaml")))

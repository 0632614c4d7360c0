"""The services save_map, load_map and reset, and saving the map unasked."""

import os
import shutil
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import count

from rclpy.node import Node
from std_srvs.srv import Trigger

from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import replacing
from echo_localizer.files.map import check_replaceable, read_map, write_map
from echo_localizer.room_map import RoomMap
from echo_localizer.ros.runtime.running import every


class MapServices:
    def __init__(
        self,
        node: Node,
        config: Config,
        current_map: Callable[[], RoomMap | None],
        restart: Callable[[RoomMap | None], None],
    ):
        self._node, self._current_map, self._restart = node, current_map, restart
        for name, action in {"save_map": self._save, "load_map": self._load, "reset": self._reset}.items():
            node.create_service(Trigger, f"~/{name}", partial(self._answer, action))
        self._files = {os.path.realpath(config.map_file)} if config.map_file else set()  # that hold this very map
        # Writing takes long enough to hold up TF. One thread does all of it, so that no two writes cross.
        self._writer = ThreadPoolExecutor(1)
        self._autosaving: Future[None] | None = None
        self._autosaves, self._complaint = bool(config.map_save_period and config.update_map), ""
        if config.map_save_period and not config.map_save_file:
            raise InputError("map_save_period is set, but map_save_file is empty: say where to save the map")
        if self._autosaves:
            check_replaceable(config.map_save_file)
            every(node, config.map_save_period, self._start_autosave)

    def close(self) -> None:
        self._writer.shutdown()
        if self._autosaves:
            self._autosave(announce=True)

    def _start_autosave(self) -> None:
        if self._autosaving is None or self._autosaving.done():
            self._autosaving = self._writer.submit(self._autosave, announce=False)

    def _autosave(self, announce: bool) -> None:
        if not self._node.get_parameter("map_save_file").value or (room_map := self._current_map()) is None:
            return
        path = self._path("map_save_file")
        is_new = os.path.realpath(path) not in self._files
        try:
            if is_new:
                self._set_aside(path)
            saved, self._complaint = self._write(path, room_map), ""
            if announce or is_new:
                self._node.get_logger().info(saved)
        except (InputError, OSError) as error:
            if announce or str(error) != self._complaint:
                self._node.get_logger().error(f"the map was not saved: {error}")
            self._complaint = str(error)

    def _set_aside(self, path: str) -> None:
        """Nobody asked for another map to be overwritten, as after a restart with no map_file."""
        if not os.path.isfile(path) or not os.path.getsize(path):
            return
        check_replaceable(path)
        stem, suffix = os.path.splitext(path)
        aside = next(name for number in count(1) if not os.path.lexists(name := f"{stem}.{number}{suffix}"))
        with open(path, "rb") as old, replacing(aside) as copy:
            shutil.copyfileobj(old, copy)
        self._files.add(os.path.realpath(path))
        self._node.get_logger().warning(f"{path} held another map, which is kept as {aside}")

    def _write(self, path: str, room_map: RoomMap) -> str:
        write_map(path, room_map)
        self._files.add(os.path.realpath(path))
        return f"saved {len(room_map.sources)} sources and {len(room_map.walls)} walls to {path}"

    def _begin(self, room_map: RoomMap | None, files: set[str]) -> None:
        if self._autosaving:
            self._autosaving.result()
        self._restart(room_map)
        self._files = files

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
        return self._writer.submit(self._write, path, room_map).result()

    def _load(self) -> str:
        path = self._path("map_file", "map_save_file")
        if not os.path.exists(path):
            raise InputError(f"{path} does not exist: set map_file to the map, then call load_map again")
        self._begin(read_map(path), {os.path.realpath(path)})
        return f"loaded {path}"

    def _reset(self) -> str:
        if not self._node.get_parameter("update_map").value:  # no new map could take the old one's place
            self._restart(self._current_map())
            return "forgot the track; the map stays, as update_map is false"
        self._begin(None, set())
        return "forgot the map and the track"

    def _path(self, *parameters: str) -> str:
        """The first of them that is set."""
        texts = (self._node.get_parameter(name).value for name in parameters)
        return os.path.abspath(os.path.expanduser(next(filter(None, texts), "map.yaml")))

"""The services save_map, load_map, reset and the search of the whole map; and saving the map unasked."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from rclpy.node import Node
from std_srvs.srv import Empty, Trigger

from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.files.map import read_map, replaceable_map
from echo_localizer.files.map_saver import MapSaver
from echo_localizer.floor_map import AnyMap
from echo_localizer.ros.runtime.running import every


class MapServices:
    def __init__(
        self,
        node: Node,
        config: Config,
        saver: MapSaver,
        current_map: Callable[[], AnyMap | None],
        restart: Callable[[AnyMap | None], None],
        forget: Callable[[int], None],
    ):
        self._node, self._current_map, self._restart = node, current_map, restart
        for name, action in {"save_map": self._save, "load_map": self._load, "reset": self._reset}.items():
            node.create_service(Trigger, f"~/{name}", partial(self._answer, action))
        for number in range(len(config.signal_files)) if len(config.signal_files) > 1 else ():
            remap = partial(self._remap, forget, number)
            node.create_service(Trigger, f"~/loudspeaker_{number}/reset", partial(self._answer, remap))
        node.create_service(Empty, "~/reinitialize_global_localization", self._search)
        self._saver = saver
        self.fault = ""  # why the last save failed
        # Writing takes long enough to hold up TF. One thread does all of it, so that no two writes cross.
        self._writer = ThreadPoolExecutor(1)
        self._autosaving: Future[None] | None = None
        self._autosaves, self._saved_to = bool(config.map_save_period and config.update_map), ""
        if config.map_save_period and not config.map_save_file:
            raise InputError("map_save_period is set, but map_save_file is empty: say where to save the map")
        if self._autosaves:
            replaceable_map(config.map_save_file)
            every(node, config.map_save_period, self._start_autosave)

    def close(self) -> None:
        self._writer.shutdown()
        if self._autosaves:
            self._autosave(announce=True)

    def forget_track(self) -> None:
        self._restart(self._current_map())

    def _search(self, _: Empty.Request, response: Empty.Response) -> Empty.Response:
        self.forget_track()
        self._node.get_logger().info("forgot the track: searching the whole map")
        return response

    def _start_autosave(self) -> None:
        if self._autosaving is None or self._autosaving.done():
            self._autosaving = self._writer.submit(self._autosave, announce=False)

    def _autosave(self, announce: bool) -> None:
        if not self._node.get_parameter("map_save_file").value or (room_map := self._current_map()) is None:
            return
        path, last_path, last_fault = self._path("map_save_file"), self._saved_to, self.fault
        try:
            saved = self._write(path, room_map)
        except InputError:
            if announce or self.fault != last_fault:
                self._node.get_logger().error(self.fault)
        else:
            if announce or last_fault or path != last_path:
                self._node.get_logger().info(saved)

    def _finish_autosave(self) -> None:
        if self._autosaving:
            self._autosaving.result()

    def _write(self, path: str, room_map: AnyMap) -> str:
        try:
            self._saver.save(path, room_map)
        except (InputError, OSError) as error:
            self.fault = f"the map was not saved: {error}"
            raise InputError(str(error)) from error
        self.fault, self._saved_to = "", path
        return f"saved {len(room_map.sources)} sources and {len(room_map.walls)} walls to {path}"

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
        self._finish_autosave()
        saver = MapSaver(path)
        self._restart(read_map(path))
        self._saver = saver
        return f"loaded {path}"

    def _reset(self) -> str:
        if not self._node.get_parameter("update_map").value:  # no new map could take the old one's place
            self.forget_track()
            return "forgot the track; the map stays, as update_map is false"
        self._finish_autosave()
        self._restart(None)
        self._saver = MapSaver()
        return "forgot the map and the track"

    def _remap(self, forget: Callable[[int], None], loudspeaker: int) -> str:
        self._finish_autosave()
        forget(loudspeaker)
        self._saver = MapSaver()  # so that the file with its old map is kept
        return f"forgot the map of loudspeaker {loudspeaker}; the others and the frame stay"

    def _path(self, *parameters: str) -> str:
        """The first of them that is set."""
        texts = (self._node.get_parameter(name).value for name in parameters)
        return os.path.abspath(os.path.expanduser(next(filter(None, texts), "map.yaml")))

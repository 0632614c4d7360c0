"""The node echo_localizer: audio and triggers in; pose, TF and markers out."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import closing
from threading import Event

from rclpy.node import Node

from echo_localizer.aliases import Array
from echo_localizer.audio.clock.labels import LabelledBurst
from echo_localizer.config import Config
from echo_localizer.files.map import starting_map
from echo_localizer.files.map_saver import MapSaver
from echo_localizer.files.signal import load_signals
from echo_localizer.floor.lead import Lead
from echo_localizer.floor_map import AnyMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Miss, Odometry, Reason
from echo_localizer.ros.inputs.subscriptions import Inputs
from echo_localizer.ros.localizing.map_services import MapServices
from echo_localizer.ros.localizing.worker import News, Upkeep, Worker
from echo_localizer.ros.outputs.diagnostics import Diagnostics
from echo_localizer.ros.outputs.echogram_image import EchogramImage
from echo_localizer.ros.outputs.poses import Outputs
from echo_localizer.ros.outputs.transforms import MapToBase, MapToOdom
from echo_localizer.ros.runtime.lifecycle import ManagedNode
from echo_localizer.ros.runtime.parameters import declare_config
from echo_localizer.ros.runtime.running import executor_of, ros_node, spin_until

NAME = "echo_localizer"
# Each message takes the interpreter's lock several times. At the usual 5 ms a turn, a busy worker would starve them.
_THREAD_TURN_S = 0.0002
_OVERTAKEN_NS = 200_000_000


class Localization:
    """Joins the parts. All of them but the worker run on the executor's thread."""

    def __init__(self, node: Node, config: Config, observer: Callable[[News], None] | None = None):
        """An `observer` is shown each burst's result, and then its upkeep."""
        signal = load_signals(config)
        saver = MapSaver(config.map_file)
        localizer = Localizer(config, signal, _first_map(config))
        self._lead, self._is_leading = Lead(), True
        self._last_fix: Fix | None = None
        self._observer, self._signal = observer, signal
        self._config, self._log, self._is_active = config, node.get_logger(), True
        self._outputs = Outputs(node, config)
        self._image = EchogramImage(node, config)
        self._inputs = Inputs(
            node,
            config,
            signal,
            on_burst=self._on_burst,
            on_hint=self._on_hint,
            on_odometry=self._on_odometry,
            on_placed=self._on_placed,
        )
        self._map_to_base = MapToBase(node, config) if config.publish_tf and not config.odom_frame else None
        self._map_to_odom = None
        if config.publish_tf and config.odom_frame:
            self._map_to_odom = MapToOdom(node, config, self._inputs.odometry, self._outputs.add_reckoned)
        self._maps = MapServices(node, config, saver, self.room_map, restart=self._restart, forget=self._forget)
        self._diagnostics = Diagnostics(node, config, self._inputs.health, lambda: self._maps.fault, self._map_to_odom)
        sys.setswitchinterval(_THREAD_TURN_S)
        executor = executor_of(node)
        self._worker = Worker(localizer, lambda: executor.create_task(self._collect))
        self._inputs.place_array()

    def room_map(self) -> AnyMap | None:
        return self._worker.between_bursts(Localizer.room_map)

    def set_active(self, is_active: bool) -> None:
        """While it is not, no burst is processed and no pose sent. The odometry is still followed."""
        self._is_active = self._diagnostics.is_active = is_active
        if self._map_to_odom:
            self._map_to_odom.is_active = is_active

    def forget_track(self) -> None:
        self._maps.forget_track()

    def close(self) -> None:
        self._worker.close()
        self._maps.close()

    def _on_burst(self, burst: LabelledBurst | Miss) -> None:
        if not self._is_active:
            return
        if isinstance(burst, Miss):
            self._publish(burst)
        else:
            self._worker.submit(burst, self._inputs.odometry.at(burst.label_ns), self._inputs.measured_speed)

    def _on_hint(self, pose: Pose, covariance: Array | None) -> None:
        self._worker.between_bursts(lambda localizer: localizer.hint(pose))
        if not (self._map_to_odom and self._config.max_reckoning_error):
            return
        if covariance is None:
            self._log.warning("no reckoning starts from an empty initialpose: if the origin is meant, give it a stamp")
        elif self.room_map() is None:  # the first fix will lay the frame elsewhere
            self._log.warning("no reckoning starts from initialpose, as there is no map yet: set map_file")
        else:
            self._map_to_odom.start_at(pose, covariance)

    def _on_odometry(self, stamp_ns: int, odometry: Odometry) -> None:
        if self._map_to_odom:
            self._map_to_odom.follow(stamp_ns, odometry)

    def _on_placed(self, config: Config) -> None:
        self._worker.replace_localizer(lambda old: Localizer(config, self._signal, old.room_map()))

    def _collect(self) -> None:
        for news in self._worker.take():
            if self._is_active:
                self._publish(news)

    def _publish(self, news: News) -> None:
        if isinstance(news, Upkeep):
            self._publish_upkeep(news)
        else:
            self._publish_result(news)
        if self._observer:
            self._observer(news)

    def _publish_result(self, result: Fix | Miss) -> None:
        self._is_leading, last = self._lead.is_leading(result), self._last_fix
        if isinstance(result, Fix):
            # Of two loudspeakers, the one that emits first may be heard last. Its pose is then no news.
            if last and last.loudspeaker != result.loudspeaker and 0 <= last.stamp_ns - result.stamp_ns < _OVERTAKEN_NS:
                return
            self._last_fix = result
            self._outputs.add(result)
            if transforms := self._map_to_odom or self._map_to_base:
                transforms.add(result)
        if self._is_leading or isinstance(result, Fix) or result.reason is Reason.OVERLOAD:
            self._diagnostics.add(result)

    def _publish_upkeep(self, upkeep: Upkeep) -> None:
        if isinstance(upkeep.result, Fix) and upkeep.room_map:
            self._outputs.add_map(upkeep.result, upkeep.room_map)
        if upkeep.echogram is not None and self._is_leading:
            self._image.add(upkeep.result, upkeep.echogram)
        self._diagnostics.add_upkeep(upkeep)

    def _forget(self, loudspeaker: int) -> None:
        self._worker.between_bursts(lambda localizer: localizer.forget(loudspeaker))

    def _restart(self, room_map: AnyMap | None) -> None:
        def restart(localizer: Localizer) -> None:
            self._collect()  # no pose in the old map may follow the clearing
            localizer.reset(room_map)

        self._worker.between_bursts(restart)
        self._last_fix = None
        for part in (self._outputs, self._map_to_odom, self._diagnostics):
            if part:
                part.clear()


def _first_map(config: Config) -> AnyMap | None:
    """One parameter file serves every boot: the map that it goes on with need not be there at the first."""
    path = config.map_file
    is_saved_there = path and config.map_save_file and os.path.realpath(path) == os.path.realpath(config.map_save_file)
    if not (is_saved_there and config.update_map) or os.path.lexists(path):
        return starting_map(config)
    when = "unasked" if config.map_save_period else "on save_map"
    logging.getLogger(__name__).warning("%s does not exist yet: starting a new map, to be saved there %s", path, when)
    return None


def run(stop: Event) -> None:
    with ros_node(NAME, kind=ManagedNode) as node:
        config = declare_config(node)
        with closing(Localization(node, config)) as localization:
            node.manage(localization.set_active, localization.forget_track, config.autostart)
            node.get_logger().info(f"listening to {len(config.microphones)} microphones at {config.sample_rate} Hz")
            spin_until(node, stop.is_set)

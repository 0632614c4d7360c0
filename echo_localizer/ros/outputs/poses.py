"""The topics that a fix goes out on."""

import time
from collections import deque

from geometry_msgs.msg import PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.floor_map import AnyMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix
from echo_localizer.ros.outputs.markers import floor_markers, no_markers
from echo_localizer.ros.runtime.messages import header, pose_message
from echo_localizer.ros.runtime.running import LATCHED, every

_DRAW_PERIOD_S = _RECKONED_PERIOD_S = 0.5


class Outputs:
    """Poses go out at once. The path and the markers cost as much as a fix, so they go out twice a second."""

    def __init__(self, node: Node, config: Config):
        self._node, self._frame = node, config.map_frame
        self._loudspeakers = max(len(config.signal_files), 1)
        self._poses = node.create_publisher(PoseStamped, "~/pose", 100)
        self._covariances = node.create_publisher(PoseWithCovarianceStamped, "~/pose_with_covariance", 100)
        self._latest, self._reckoned_due = self._latch(), 0.0
        self._paths = node.create_publisher(Path, "~/path", LATCHED)
        self._markers = node.create_publisher(MarkerArray, "~/mirror_points", LATCHED)
        self._path: deque[PoseStamped] = deque(maxlen=config.path_length)
        self._path_changed = False
        self._undrawn: tuple[Header, Fix, AnyMap] | None = None
        every(node, _DRAW_PERIOD_S, self._draw)

    def add(self, fix: Fix) -> None:
        stamped = PoseStamped(header=header(fix.stamp_ns, self._frame), pose=pose_message(fix.pose))
        self._poses.publish(stamped)
        uncertain = _with_covariance(stamped, fix.covariance)
        self._covariances.publish(uncertain)
        self._latest.publish(uncertain)
        self._path.append(stamped)
        self._path_changed = True

    def add_reckoned(self, stamp_ns: int, pose: Pose, covariance: Array) -> None:
        """Only for those who would listen to amcl: the other topics hold fixes alone."""
        if time.monotonic() >= self._reckoned_due:
            self._reckoned_due = time.monotonic() + _RECKONED_PERIOD_S
            stamped = PoseStamped(header=header(stamp_ns, self._frame), pose=pose_message(pose))
            self._latest.publish(_with_covariance(stamped, covariance))

    def add_map(self, fix: Fix, room_map: AnyMap) -> None:
        """The map as it stands after the last fix."""
        self._undrawn = self._path[-1].header, fix, room_map

    def clear(self) -> None:
        self._node.destroy_publisher(self._latest)  # the only way to take a latched pose back
        self._latest = self._latch()
        if self._path:
            last = self._path[-1].header
            self._markers.publish(no_markers(last, self._loudspeakers))
            self._paths.publish(Path(header=last))
        self._path.clear()
        self._path_changed, self._undrawn = False, None

    def _latch(self) -> Publisher:
        return self._node.create_publisher(PoseWithCovarianceStamped, "~/amcl_pose", LATCHED)

    def _draw(self) -> None:
        if self._undrawn:
            (last, fix, room_map), self._undrawn = self._undrawn, None
            self._markers.publish(floor_markers(last, room_map, fix))
        if self._path_changed and self._paths.get_subscription_count():
            self._paths.publish(Path(header=self._path[-1].header, poses=list(self._path)))
            self._path_changed = False


def _with_covariance(stamped: PoseStamped, covariance: Array) -> PoseWithCovarianceStamped:
    uncertain = PoseWithCovariance(pose=stamped.pose, covariance=covariance.astype(float).ravel())
    return PoseWithCovarianceStamped(header=stamped.header, pose=uncertain)

"""Whether another node gives the base frame a parent, which would fight map to base."""

import math
import time

from tf2_msgs.msg import TFMessage

from echo_localizer.config import Config
from echo_localizer.headers import frame_name

_REMEMBERED_S = 5.0


class OtherParent:
    def __init__(self, config: Config):
        self._config, self._parent, self._is_static, self._until = config, "", False, -math.inf

    def add(self, message: TFMessage, is_static: bool = False) -> None:
        for each in message.transforms:
            parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
            if child == self._config.base_frame and parent != self._config.map_frame and not self._is_static:
                self._parent, self._is_static, self._until = parent, is_static, time.monotonic() + _REMEMBERED_S

    @property
    def fault(self) -> str:
        if not self._is_static and time.monotonic() > self._until:
            return ""
        config = self._config
        return (
            f"another node publishes {self._parent} to {config.base_frame}, which fights {config.map_frame} to "
            f"{config.base_frame}, as a frame has one parent: "
            f"set {'base_frame' if self._is_static else 'odom_frame'} to {self._parent}, or publish_tf to false"
        )

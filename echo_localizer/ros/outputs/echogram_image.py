"""The last half minute's echoes as a picture: time to the right, and the length of the sound's path upwards."""

import array
from collections import deque

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import Image

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.records import Fix, Miss
from echo_localizer.ros.runtime.messages import header
from echo_localizer.ros.runtime.running import every

_SPAN_NS = 30_000_000_000
_WIDTH, _HEIGHT = 600, 500
_WIDEST_BURST = 20  # pixels; a longer pause stays blank
_DRAW_PERIOD_S = 1.0
_TICK_M, _TICK_S, _TICK_LENGTH = 5.0, 5.0, 8
_PAPER, _INK, _MATCHED, _BLANK = np.array([[255, 255, 255], [8, 32, 72], [242, 96, 12], [225, 225, 225]], np.uint8)


class EchogramImage:
    def __init__(self, node: Node, config: Config):
        self._frame, self._max_range = config.base_frame, config.max_range
        self._publisher = node.create_publisher(Image, "~/echogram", 1)
        self._bursts: deque[tuple[Fix | Miss, Array]] = deque()
        self._subscribers = 0  # that have had the picture as it stands
        every(node, _DRAW_PERIOD_S, self._draw)

    def add(self, result: Fix | Miss, levels: Array) -> None:
        """`levels` are as Localizer.echogram() gives them."""
        if self._bursts and result.stamp_ns < self._bursts[-1][0].stamp_ns - _SPAN_NS // 100:  # a bag began again
            self._bursts.clear()
        self._bursts.append((result, levels))
        while self._bursts[0][0].stamp_ns < result.stamp_ns - _SPAN_NS:
            self._bursts.popleft()
        self._subscribers = 0

    def _draw(self) -> None:
        served, self._subscribers = self._subscribers, self._publisher.get_subscription_count()
        if self._bursts and self._subscribers > served:
            message = Image(header=header(self._bursts[-1][0].stamp_ns, self._frame), encoding="rgb8")
            message.width, message.height, message.step = _WIDTH, _HEIGHT, 3 * _WIDTH
            message.data = array.array("B", picture(list(self._bursts), self._max_range).tobytes())
            self._publisher.publish(message)


def picture(bursts: list[tuple[Fix | Miss, Array]], max_range: float) -> Array:
    """Rows of RGB pixels, the top one first. Each burst fills the time since the one before."""
    columns = np.tile(_BLANK, (_WIDTH, _HEIGHT, 1))
    levels = np.array([each for _, each in bursts])
    levels = -np.abs(levels[:, np.arange(_HEIGHT) * levels.shape[1] // _HEIGHT])
    darkness = np.clip(np.nan_to_num(1 - levels / np.clip(np.median(levels, axis=1, keepdims=True), -60, -10)), 0, 1)
    shades = np.linspace(_PAPER, _INK, 64).astype(np.uint8)[(63 * darkness).astype(int)]
    ends = [max(1, _WIDTH - (bursts[-1][0].stamp_ns - each.stamp_ns) * _WIDTH // _SPAN_NS) for each, _ in bursts]
    usual = int(np.clip(np.median(np.diff(ends)), 1, _WIDEST_BURST)) if len(ends) > 1 else _WIDEST_BURST
    for (result, _), shade, end in zip(bursts[::-1], shades[::-1], ends[::-1], strict=True):
        columns[max(0, end - usual - 1) : end] = shade
        if isinstance(result, Fix):  # a dot, so that the echo shows beside it
            rows = (result.ranges / max_range * _HEIGHT).astype(int)[:, None] + [0, 1]
            middle = max(1, end - (usual + 1) // 2)
            columns[middle - 1 : middle + 1, rows[(rows >= 0) & (rows < _HEIGHT)]] = _MATCHED
    columns[:_TICK_LENGTH, (np.arange(0, max_range, _TICK_M) / max_range * _HEIGHT).astype(int)] = 0
    columns[:: round(_TICK_S * 1e9 * _WIDTH / _SPAN_NS), :_TICK_LENGTH] = 0
    return columns.transpose(1, 0, 2)[::-1]

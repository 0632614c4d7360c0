"""Starting ROS, spinning a node and ending it."""

import logging
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidNamespaceException, InvalidNodeNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from echo_localizer.errors import InputError

try:
    from rclpy.experimental import EventsExecutor as Executor  # a third of the load at 400 messages a second
except ImportError:
    from rclpy.executors import SingleThreadedExecutor as Executor

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LOG_PERIOD_S = 10.0
_SPIN_TIMEOUT_S = 0.1


@contextmanager
def ros_node(name: str, arguments: list[str] | None = None, kind: Callable[[str], Any] = Node) -> Iterator[Any]:
    """A node with an executor. The package's warnings and errors go to its log."""
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        node = kind(name)
    except (RuntimeError, InvalidNamespaceException, InvalidNodeNameException) as error:
        raise InputError(_explained(error)) from error
    logging.getLogger("echo_localizer").addHandler(_ToRosLog(node))
    executor = Executor()
    executor.add_node(node)
    try:
        yield node
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.try_shutdown()


def executor_of(node: Node) -> Any:
    """A node from ros_node always has one, though rclpy types it as optional."""
    return node.executor


def spin_until(node: Node, done: Callable[[], bool]) -> None:
    # Not spin(): with no timeout, the EventsExecutor of Jazzy's wheels hangs.
    executor = executor_of(node)
    while not done():
        executor.spin_once(timeout_sec=_SPIN_TIMEOUT_S)


def spin_beside(node: Node, work: Callable[[], None], stop: Event) -> None:
    """Spins while `work` runs on a thread of its own, until that ends, as it must at `stop`. Raises what it raised."""
    with ThreadPoolExecutor(1) as thread:
        working = thread.submit(work)
        try:
            spin_until(node, working.done)
        finally:
            stop.set()
        working.result()


def every(node: Node, seconds: float, callback: Callable[[], None]) -> None:
    """A timer that goes on while simulated time stands still."""
    node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def _explained(error: Exception) -> str:
    text = re.sub(r", at \S+:\d+", "", " ".join(str(error).split()))
    if "Sequence should be of same type" in text:
        return f"{text}. ROS refuses a list that mixes 0 and 0.1: write every number of such a list with a point"
    return text


class _ToRosLog(logging.Handler):
    def __init__(self, node: Node):
        super().__init__()
        self._log = node.get_logger()
        self._due: dict[str, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.ERROR:
            self._log.warning(record.getMessage())
        elif (now := time.monotonic()) >= self._due.get(record.msg, now):  # an error may come with every burst
            self._due[record.msg] = now + LOG_PERIOD_S
            self._log.error(record.getMessage())

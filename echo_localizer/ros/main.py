"""The executables. Each imports its node late, so that signals and a missing library are dealt with first."""

import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module
from threading import Event

from echo_localizer.errors import InputError

_BAD_INPUT = 2
_CURES = {
    "pyroomacoustics": "install it with pip, as docs/install.md says",
    "audio_common_msgs": "install the audio driver and source its workspace",
}


def localizer_node() -> int:
    return _run("localizer_node")


def microphone_node() -> int:
    return _run("microphone_node")


def replay_tf_node() -> int:
    return _run("replay_tf_node")


def speaker_node() -> int:
    return _run("speaker_node")


def simulator_node() -> int:
    return _run("simulator_node")


def demo() -> int:
    return _run("demo")


def _run(name: str) -> int:
    # The matrices are tiny, so threads only cost time. This works only before numpy is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        run: Callable[[Event], int | None] = import_module(f"echo_localizer.ros.{name}").run
        status = run(stop) or 0
    except InputError as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        status = _BAD_INPUT
    except ModuleNotFoundError as error:
        cure = _CURES.get(str(error.name), "source ROS 2, or start this through scripts/ros")
        print(f"{name}: error: {error.name} cannot be imported: {cure}", file=sys.stderr)
        status = _BAD_INPUT
    # Ctrl-C under `ros2 launch` arrives twice, and Python drops its handlers as it exits.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    return status

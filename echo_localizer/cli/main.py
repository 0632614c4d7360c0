"""Finds a robot's pose from the echoes of one loudspeaker."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from echo_localizer.errors import InputError

_PROGRAM = "echo-localizer"
_COMMANDS = {
    "run": "turn a recording into a trajectory, a map and a report",
    "check": "tell from a short recording whether the rig is fit",
    "calibrate": "fit the microphones' positions, lags, mounts and turn to a drive",
    "align": "move a saved map into another frame",
    "signal": "write the burst, or a train of bursts, as a WAV",
    "place": "find or rate a spot for the loudspeaker",
    "simulate": "record a simulated robot, with ground truth",
}
# Those that a colcon build leaves out, by the name that is imported.
_LIBRARIES = {
    "backports": "backports.zstd",
    **{name: name for name in ("lz4", "matplotlib", "pyroomacoustics", "rosbags", "sounddevice", "soundfile", "tqdm")},
}
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


class _OnlyOnce(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return is_new


def main(words: Sequence[str] | None = None) -> int:
    # The matrices are tiny, so threads only cost time. This works only before numpy is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    log, handler = logging.getLogger("echo_localizer"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{_PROGRAM}: warning: %(message)s"))
    handler.addFilter(_OnlyOnce())
    log.addHandler(handler)
    try:
        status = _dispatch(list(sys.argv[1:] if words is None else words))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print(f"{_PROGRAM}: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return _BROKEN_PIPE
    except (InputError, OSError) as error:
        print(f"{_PROGRAM}: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if library not in _LIBRARIES:
            raise
        cure = f"install it, as with `pip install {_LIBRARIES[library]}` in a virtual environment"
        print(
            f"{_PROGRAM}: error: this needs the library {_LIBRARIES[library]}, which is missing: {cure}",
            file=sys.stderr,
        )
        return _BAD_INPUT
    finally:
        log.removeHandler(handler)


def _dispatch(words: list[str]) -> int:
    """Only the chosen command is imported: each needs libraries that the others would wait for."""
    parser = argparse.ArgumentParser(prog=_PROGRAM, description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if words[:1] == [name]:
            module = import_module(f"echo_localizer.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
    arguments = parser.parse_args(words)
    return int(arguments.run(arguments))


if __name__ == "__main__":
    sys.exit(main())

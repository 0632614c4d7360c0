"""The known boards, and a sweep above hearing, all in the living room."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.figures import Table
from benchmarks.options import Options
from benchmarks.outcomes import table_of
from benchmarks.runs import LIVING_ROOM
from echo_localizer.boards import BOARDS
from echo_localizer.config import Config
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.rigs import carried
from echo_localizer.sim.scene import Scene

_BOARD_HEIGHT = 0.1  # over the base frame, as in the scene flat_board


def measure(options: Options) -> Iterator[Table]:
    inaudible = SCENES["above_hearing"]
    scenes = {
        **{_label(name): with_board(name) for name in BOARDS},
        "17.5-22 kHz, eight microphones": inaudible,
        "17.5-22 kHz, four microphones": replace(LIVING_ROOM, sweep=inaudible.sweep),
        "17.5-22 kHz, `minidsp_uma_8`": replace(with_board("minidsp_uma_8"), sweep=inaudible.sweep),
    }
    yield table_of("array", scenes, options)


def with_board(name: str) -> Scene:
    microphones = tuple((x / 1e3, y / 1e3, _BOARD_HEIGHT) for x, y in BOARDS[name].places)
    config = Config(array=name)
    sweep = config.sweep_start, config.sweep_end, config.sweep_duration
    return replace(
        LIVING_ROOM, sample_rate=config.sample_rate, sweep=sweep, **carried(microphones, LIVING_ROOM.altitude)
    )


def _label(name: str) -> str:
    return f"`{name}` at {BOARDS[name].rate / 1e3:g} kHz"

"""The boards that can be bought, and a sweep above hearing, all in the living room."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.figures import Table
from benchmarks.options import Options
from benchmarks.outcomes import table_of
from benchmarks.runs import LIVING_ROOM
from echo_localizer.boards import BOARDS
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.rigs import carried
from echo_localizer.sim.scene import Scene

_BOARD_HEIGHT = 0.1  # over the base frame, as in the scene flat_board


def measure(options: Options) -> Iterator[Table]:
    inaudible = SCENES["above_hearing"]
    scenes = {
        "`respeaker_usb_4` at 16 kHz, 2-7.5 kHz": replace(
            with_board("respeaker_usb_4"), sample_rate=16000, sweep=(2000.0, 7500.0, 0.01)
        ),
        **{f"`{name}`": with_board(name) for name in BOARDS},
        "17.5-22 kHz, eight microphones": inaudible,
        "17.5-22 kHz, four microphones": replace(LIVING_ROOM, sweep=inaudible.sweep),
        "17.5-22 kHz, `minidsp_uma_8`": replace(with_board("minidsp_uma_8"), sweep=inaudible.sweep),
    }
    yield table_of("array", scenes, options)


def with_board(name: str) -> Scene:
    microphones = tuple((x / 1e3, y / 1e3, _BOARD_HEIGHT) for x, y in BOARDS[name].places)
    return replace(LIVING_ROOM, **carried(microphones, LIVING_ROOM.altitude))

"""What naming a board sets: its channels, its rate and a sweep, where they are not stated."""

from __future__ import annotations

from typing import TYPE_CHECKING

from echo_localizer.boards import BOARDS
from echo_localizer.errors import InputError
from echo_localizer.values import shown

if TYPE_CHECKING:
    from echo_localizer.config import Config

_SOUND_PARAMETERS = ("sample_rate", "signal_file", "signal_files", "sweep_start", "sweep_end", "sweep_duration")
# For a board too slow for the default sweep: down to 1 kHz and twice as long, to make up for the treble that it lacks.
_LOW_SWEEP_START_HZ, _LOW_SWEEP_END_SHARE, _LOW_SWEEP_S = 1000.0, 15 / 32, 0.02  # the share is of the sample rate


class UnstatedInt(int):
    """A default that a board may replace. Its type tells it from the same number, stated."""


class UnstatedFloat(float):
    """The same for a float."""


def stated_of_the_sound(config: Config) -> set[str]:
    """To be asked before the values are converted, which makes the defaults plain numbers."""
    values = {name: getattr(config, name) for name in _SOUND_PARAMETERS}
    return {name for name, value in values.items() if value and not isinstance(value, UnstatedInt | UnstatedFloat)}


def adopt_board(config: Config, stated: set[str]) -> None:
    """Spells the board's name as the table does, and fills in its channels where they are not the first ones."""
    spellings = {name.replace("_", ""): name for name in BOARDS}
    name = spellings.get("".join(filter(str.isalnum, config.array.lower())))
    if name is None:
        raise InputError(f"array is {shown(config.array)}: it must be one of {', '.join(BOARDS)}, or empty")
    board = BOARDS[name]
    if len(config.mic_positions) not in (0, len(board.mic_positions)):
        raise InputError(
            f"array {name} has {len(board.places)} microphones, but mic_positions has {len(config.mic_positions)} "
            "numbers: remove mic_positions to use the board's, or remove array"
        )
    object.__setattr__(config, "array", name)
    if board.first_channel and not config.channels:
        object.__setattr__(config, "channels", board.channels)
    _adopt_sound(config, stated)


def _adopt_sound(config: Config, stated: set[str]) -> None:
    """Fills in the board's rate, and a sweep that fits the rate, where they are not stated."""
    board = BOARDS[config.array]
    defaults = type(config)
    # A file that states its burst, for a board that can run at the default rate, was written for that rate.
    takes_default_rate = board.max_rate >= defaults.sample_rate
    if "sample_rate" not in stated and not (stated and takes_default_rate):
        object.__setattr__(config, "sample_rate", board.rate)
    if config.sample_rate > board.max_rate:
        raise InputError(
            f"sample_rate is {config.sample_rate}, but {config.array} records at {board.max_rate} Hz at most: "
            "remove sample_rate and the sweep_ parameters, and the board sets its own"
        )
    if config.sample_rate >= 2 * defaults.sweep_end or ("sweep_end" in stated and takes_default_rate):
        return
    end = _LOW_SWEEP_END_SHARE * config.sample_rate
    for name, value in ("sweep_start", _LOW_SWEEP_START_HZ), ("sweep_end", end), ("sweep_duration", _LOW_SWEEP_S):
        if name not in stated:
            object.__setattr__(config, name, value)

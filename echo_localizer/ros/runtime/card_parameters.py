"""The parameters that the nodes with a sound card share with the localizer, and those of playing the burst."""

from collections.abc import Collection

from rclpy.node import Node

from echo_localizer.aliases import Array
from echo_localizer.audio.card.outputs import FIRST, OUTPUT_MEANING, OUTPUT_RANGE
from echo_localizer.audio.card.playback import BURST_RATE, LEVEL, burst_cycle
from echo_localizer.config import Config, config_from_mapping
from echo_localizer.config.limits import MAX_BURST_RATE
from echo_localizer.errors import InputError
from echo_localizer.files.signal import load_signal
from echo_localizer.ros.runtime.parameters import declare_fields, given_values, option
from echo_localizer.values import closest, shown

_SIGNAL_PARAMETERS = (
    "sample_rate",
    "signal_file",
    "signal_files",
    "signal_start",
    "sweep_start",
    "sweep_end",
    "sweep_duration",
)
_CARD_PARAMETERS = ("device", "burst_rate", "level", "output_channel")
# Config insists on an array, and a card's node can do without.
_ANY_ARRAY = {"mic_positions": (0.0, 0.0, 0.0, 0.2, 0.0, 0.0, 0.0, 0.2, 0.0, 0.0, 0.0, 0.2)}


def shared_config(node: Node, own: Collection[str] = (), used: Collection[str] = ()) -> Config:
    """`own` are the node's further parameters, and `used` the localizer's further ones that it declares."""
    own = (*_CARD_PARAMETERS, *own)
    others = {name: value for name, value in given_values(node).items() if name not in own}
    for name in others:
        if meant := closest(name, own):
            raise InputError(f"{shown(name)} is not a parameter: did you mean {meant}?")
    config = config_from_mapping(others if others.get("array") else {**_ANY_ARRAY, **others})
    declare_fields(node, config, (*_SIGNAL_PARAMETERS, *used))
    return config


def declare_output(node: Node) -> int:
    return option(node, "output_channel", FIRST, OUTPUT_MEANING, OUTPUT_RANGE)


def declare_cycle(node: Node, config: Config) -> Array:
    """One burst with the silence that follows it."""
    burst_rate = option(node, "burst_rate", BURST_RATE, "Bursts a second.", (0.02, MAX_BURST_RATE))
    level = option(node, "level", LEVEL, "Peak of the burst, as a share of full scale.", (0.0, 1.0))
    return burst_cycle(load_signal(config), config.sample_rate, burst_rate, level)

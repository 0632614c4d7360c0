"""Which of a device's outputs gets the burst. Two loudspeakers that play it together are two sources."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError

FIRST, BOTH = 0, -1
OUTPUT_RANGE = (BOTH, 63)
OUTPUT_MEANING = "Output that plays the burst, counted from 0: 0 is left and 1 right. -1: both of those."


def check_output(channel: int, outputs: int, name: str) -> None:
    """`name` is where the user set `channel`."""
    if not BOTH <= channel < outputs:
        raise InputError(
            f"{name} is {channel}: it must be from 0 to {outputs - 1}, the last output, or {BOTH} for both of a pair"
        )


def on_output(sound: Array, channel: int, outputs: int) -> Array:
    """A column for each output to open, of the `outputs` that there are."""
    check_output(channel, outputs, "output_channel")
    if channel == BOTH:
        return sound[:, None]
    # Whole pairs: PortAudio, like most players, copies an odd last channel to its neighbour.
    frames = np.zeros((len(sound), min(outputs, channel // 2 * 2 + 2)), sound.dtype)
    frames[:, channel] = sound
    return frames

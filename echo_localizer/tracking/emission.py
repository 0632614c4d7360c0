"""When a burst was emitted, as far as that is known before its echoes are matched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from echo_localizer.evidence.constants import AUDIBLE, PATCH, SPEAKER_DELAY, SPEAKER_DISTANCE, SURPRISE
from echo_localizer.tracking.beat import Run, Tick, predict_tick

Guess = tuple[float, float, float]  # of the emission's range: log chance, mean and variance


def time_burst(
    tick: Tick,
    onset: float,
    earlier: Sequence[Tick],
    speed_of_sound: float,
    *,
    distance: tuple[float, float] | None,
    tilt: float,
) -> tuple[Tick, float, list[Guess]]:
    """The tick with its range 0 moved to the likeliest emission, by how much, and the guesses from there.

    `distance` is the track's from the loudspeaker, with its doubt, and `tilt` is as in predict_tick. The beat and the
    first arrival each give a guess, and neither is ever ruled out: the beat may have stepped, and the direct sound may
    be hidden.
    """
    away, doubt = distance or (SPEAKER_DISTANCE, SPEAKER_DISTANCE)
    by_ear, run = onset - away, earlier[-1].run if earlier else Run()

    def tick_at(zero: float) -> Tick:
        return replace(tick, zero_ns=tick.stamp_ns + round(zero / speed_of_sound * 1e9), run=run)

    on_beat, variance = predict_tick(earlier, tick_at(by_ear), speed_of_sound, tilt)
    on_beat += by_ear
    if tick.is_exact and not earlier:
        on_beat, variance = 0.0, SPEAKER_DELAY**2
    # Sound cannot come before it leaves, and a way round an obstacle is only so much longer.
    is_in_reach = 0 < onset - on_beat < away + 3 * SPEAKER_DISTANCE
    if variance < (doubt / 4) ** 2 and (is_in_reach or (tick.is_exact and not earlier and onset > 0)):
        zero, guesses = on_beat, [(0.0, 0.0, variance), (float(np.log(SURPRISE)), by_ear - on_beat, doubt**2)]
    elif doubt < 2 * PATCH:
        if_hidden = (on_beat - by_ear, variance) if variance < doubt**2 and is_in_reach else (0.0, doubt**2)
        zero, guesses = by_ear, [(0.0, 0.0, (doubt / 4) ** 2), (float(np.log(AUDIBLE / 2)), *if_hidden)]
    else:
        zero, guesses = by_ear, [(0.0, 0.0, doubt**2)]
    timed = replace(tick_at(zero), expected=(on_beat - zero, variance))
    return timed, zero, guesses

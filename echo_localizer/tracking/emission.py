"""When a burst was emitted, as far as that is known before its echoes are matched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from echo_localizer.echoes.arrivals import first_arrivals
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.evidence.constants import AUDIBLE, PATCH, SPEAKER_DELAY, SPEAKER_DISTANCE, SURPRISE
from echo_localizer.tracking.clock import Clock, Tick

Guess = tuple[float, float, float]  # of the emission's range: log chance, mean and variance


def time_burst(
    stamp_ns: int, is_exact: bool, echogram: Echogram, clock: Clock, ticks: Sequence[Tick], distance: float | None
) -> tuple[Echogram, Tick, list[Guess]]:
    """Puts the echogram's range 0 at the likeliest emission. `distance` is the track's from the loudspeaker.

    The clock may always have stepped, so what the first arrival suggests remains as a second guess.
    """
    onset = float(np.median(first_arrivals(echogram)))
    by_ear, doubt = (onset - distance, PATCH) if distance else (onset - SPEAKER_DISTANCE, SPEAKER_DISTANCE)

    def tick_at(zero: float) -> Tick:
        zero_ns = stamp_ns + round(zero / clock.speed_of_sound * 1e9)
        return Tick(stamp_ns, zero_ns, ticks[-1].run if ticks else 0, is_exact)

    mean, variance = clock.predict(ticks, tick_at(by_ear))
    mean += by_ear
    if is_exact and not ticks:
        mean, variance = 0.0, SPEAKER_DELAY**2
    if variance < (doubt / 4) ** 2 and mean < onset:
        zero, guesses = mean, [(0.0, 0.0, variance), (float(np.log(SURPRISE)), by_ear - mean, doubt**2)]
    elif distance:
        # The first arrival is the direct sound, unless that is hidden.
        if_hidden = (mean - by_ear, variance) if variance < doubt**2 else (0.0, doubt**2)
        zero, guesses = by_ear, [(0.0, 0.0, (doubt / 4) ** 2), (float(np.log(AUDIBLE / 2)), *if_hidden)]
    else:
        zero, guesses = by_ear, [(0.0, 0.0, doubt**2)]
    return (
        replace(echogram, start=echogram.start - zero),
        replace(tick_at(zero), expected=(mean - zero, variance)),
        guesses,
    )

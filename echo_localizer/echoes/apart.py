"""Sweeps and periods that keep the loudspeakers of a floor apart. A floor takes them in order, so it can grow."""

import math

Sweep = tuple[float, float, float]  # first and last frequency, duration

# Two sweeps of one direction leak into each other's matched filter by one over this: hertz times seconds between them.
_APART = 32.0
_STRIDES = (4, 2, 1)  # in such steps: the fewer the loudspeakers, the farther apart they keep
# In simulated rooms, a robot that drives at 0.6 m/s lost many of its poses to the Doppler shift of longer sweeps.
_SHORTEST_S, _LONGEST_S, _MOST_HERTZ_SECONDS = 0.008, 0.045, 640.0
# Two bursts that meet have drawn apart a few beats later. Sweeps of nearly one length get periods that differ well.
_PERIOD_STEP_S = 0.007
_SLOWER = (0, 2, 4, 6, 8, 10, 12, 14, 11, 13, 15, 1, 3, 5, 7, 9)


def sweeps_apart(first: Sweep) -> list[Sweep]:
    """As many as fit into the band of the first, up to sixteen."""
    start, end, usual = first
    band = abs(end - start)
    step, longest = _APART / band, min(_LONGEST_S, _MOST_HERTZ_SECONDS / band)
    steps = sorted(range(math.ceil((_SHORTEST_S - usual) / step), math.floor((longest - usual) / step) + 1), key=abs)
    ordered = dict.fromkeys([0, *(each for stride in _STRIDES for each in steps if each % stride == 0)])
    lengths = [round(usual + each * step, 4) if each else usual for each in ordered][: len(_SLOWER) // 2]
    return [each for length in lengths for each in ((start, end, length), (end, start, length))]


def periods_apart(first: float) -> list[float]:
    return [round(first + steps * _PERIOD_STEP_S, 9) for steps in _SLOWER]

"""Sweeps and periods that keep the loudspeakers of a floor apart. A floor takes them in order, so it can grow."""

Sweep = tuple[float, float, float]  # first and last frequency, duration

# Two sweeps of one direction leak into each other's matched filter by one over this: hertz times seconds between them.
_APART = 64.0
_LONGER = (2, 4, 6, 1, 3, 5, 7)  # in such steps; the first loudspeakers keep twice as far apart
_LONGEST_S = 0.09  # a longer burst would fill half of the period
# Two bursts that meet have drawn apart a few beats later. Sweeps of nearly one length get periods that differ well.
_PERIOD_STEP_S = 0.007
_SLOWER = (0, 2, 4, 6, 8, 10, 12, 14, 11, 13, 15, 1, 3, 5, 7, 9)


def sweeps_apart(first: Sweep) -> list[Sweep]:
    """As many as fit into the band of the first, up to sixteen."""
    start, end, shortest = first
    longer = [round(shortest + steps * _APART / abs(end - start), 4) for steps in _LONGER]
    lengths = [shortest, *(length for length in longer if length <= _LONGEST_S)]
    return [each for length in lengths for each in ((start, end, length), (end, start, length))]


def periods_apart(first: float) -> list[float]:
    return [round(first + steps * _PERIOD_STEP_S, 9) for steps in _SLOWER]

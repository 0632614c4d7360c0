"""Where the loudspeaker is. The source that passes for it is the one heard first, which may be elsewhere.

Its sound may come only over an edge or by way of a wall, and a flat array hears it folded upwards. Its images tell,
above all its *stack*: those straight above it, which come by way of the ceiling and pass over the furniture.
"""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.mapping.walls import APART, VAGUEST, Constellation

_FURNITURE = 1.5  # metres over the floor, up to which an edge may pass for the loudspeaker
_ALIKE = 0.35  # metres; on a desk, its height as heard and by its stack each err by up to half of this


def find_loudspeaker(heard: Constellation) -> Array | None:
    """Its offset from the source at the origin. None if that is likely not it, and the images do not say more."""
    foot = _foot(heard)
    level = _level_by_stack(heard, foot) if heard.is_folded else _level_by_walls(heard)
    return None if level is None else foot + level * heard.up


def _stack(heard: Constellation, foot: Array) -> Array:
    """The rows of the sources well above a place, from the lowest up."""
    is_above = np.linalg.norm(heard.plan - foot, axis=1) < APART / 4 + heard.slack(heard.heights)
    rows = np.flatnonzero(is_above & (heard.heights > 2 * APART))
    return rows[np.argsort(heard.heights[rows])]


def _foot(heard: Constellation) -> Array:
    """The robot is always nearer to the loudspeaker's own stack than to that of an image in a wall."""
    if not len(own := _stack(heard, np.zeros(3))):
        return np.zeros(3)
    top = own[heard.clarities[own].argmax()]
    ways = np.linalg.norm(heard.positions[:, None] - heard.visited, axis=2)
    is_level = np.abs(heard.heights - heard.heights[top]) < heard.slack(0.0)
    gaps = heard.plan - heard.plan[top]
    is_nearer = (ways < ways[top]).all(1) & (np.linalg.norm(gaps, axis=1) > APART / 2)
    is_rival = is_level & is_nearer & (heard.clarities > heard.clarities[top])
    return gaps[(heard.clarities * is_rival).argmax()] * is_rival.any()


def _level_by_stack(heard: Constellation, foot: Array) -> float | None:
    """A loudspeaker at h under a ceiling at H has images at 2H - h, 2H + h and 4H - h. A desk adds a twin to each."""
    floor = float((heard.visited @ heard.up).mean()) - heard.height
    rows = _stack(heard, foot)
    as_heard, stack = -floor, heard.heights[rows] - floor
    gaps = stack - stack[:1]
    is_later = gaps >= max(2 * heard.height, APART / 2)
    twins = gaps[(gaps > APART / 6) & ~is_later]
    if as_heard > _FURNITURE:
        return 0.0
    if not is_later.any():  # twins alone do not tell a desk from the floor
        return None if len(twins) else 0.0
    later = gaps[(heard.clarities[rows] * is_later).argmax()]
    by_stack = later / 2 if later < stack[0] - APART else later - stack[0]
    is_low = by_stack < heard.height
    if not len(twins):
        return None if is_low and as_heard > by_stack + APART / 2 else 0.0
    if is_low:
        return float(floor + twins[0] / 2)
    # A base frame above the floor lowers the one height as it lifts the other. If the loudspeaker is folded, they
    # meet at the array's own height, so a low one may as well stand on the floor.
    between = (by_stack + as_heard) / 2
    if between < APART:
        return None
    return 0.0 if by_stack > as_heard + _ALIKE else float(floor + between)


def _level_by_walls(heard: Constellation) -> float:
    """Its images in upright walls are at its own height."""
    away = np.linalg.norm(heard.plan, axis=1)
    is_level = (away > 2 * APART) & (np.abs(heard.heights) < APART) & (heard.errors < 2 * VAGUEST)
    heights, slack = heard.heights[is_level], (heard.slack(away) - heard.errors)[is_level]
    weights, is_off = heard.clarities[is_level] / slack, np.abs(heights) > slack
    if is_off.sum() < 2 or weights @ is_off < 2 * (weights @ ~is_off):
        return 0.0
    return float(np.average(heights[is_off], weights=weights[is_off]))

"""Soft edges: sound fades over about a Fresnel zone, behind a box and past the rim of a reflector.

With v the Fresnel parameter, exp(v) / 2 of the amplitude gets past a box, up to all of it, and a rim reflects
(1 + tanh v) / 2. Both have a knife edge's value and slope at v = 0, and none of its ripple.
"""

from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.sim.furnished.boxes import Solids

REACH = 0.6  # metres; an edge that is further from a path does nothing to it
_NEXT, _PREVIOUS = [1, 2, 0], [2, 0, 1]


@dataclass(frozen=True)
class Legs:
    """Straight parts of paths, a row each."""

    starts: Array
    ends: Array
    before: Array  # length of its path up to the start
    after: Array  # and on from the end
    touched: Array  # the boxes that reflect it at either end, and so cannot hide it; -1 for none
    paths: Array  # which path it belongs to


def shadows(legs: Legs, solids: Solids, wavelengths: Array, count: int) -> tuple[Array, Array]:
    """For each of `count` paths, the amplitude left at each wavelength, and the metres added by bending round boxes."""
    starts, ends = solids.local(legs.starts), solids.local(legs.ends)
    gaps = (np.maximum(np.minimum(starts, ends), -np.maximum(starts, ends)) - solids.halves.T[..., None]).max(0)
    numbers = np.arange(len(gaps))[:, None]
    box, leg = np.nonzero((gaps < REACH) & (numbers != legs.touched[:, 0]) & (numbers != legs.touched[:, 1]))
    lengths = np.linalg.norm(legs.ends - legs.starts, axis=1)[leg]
    starts = starts[:, box, leg]
    miss, along = _nearest_edge(starts, (ends[:, box, leg] - starts) / lengths, solids.halves.T[:, box])

    # The whole line may meet a box that lies behind the leg's start or beyond its end.
    between = np.where(miss < 0, gaps[box, leg] < 0, (along > 0) & (along < lengths) & (miss < REACH))
    leg, miss, lengths = leg[between], miss[between], lengths[between]
    along = np.clip(along[between], 0, lengths)
    detours = _detour(miss, legs.before[leg] + along, legs.after[leg] + lengths - along)
    losses = np.minimum(_fresnel(miss, detours, wavelengths) - np.log(2), 0)
    paths = legs.paths[leg]
    left = np.exp(np.column_stack([np.bincount(paths, loss, count) for loss in losses.T]))
    return left, np.bincount(paths, detours * (miss < 0), count)


def aperture(places: Array, halves: Array, slants: Array, before: Array, after: Array, wavelengths: Array) -> Array:
    """The amplitude that rectangles reflect at each wavelength, against that of endless planes.

    Along each of a rectangle's two axes, `places` is the point of reflection from its centre and `slants` the cosine
    of the path's direction. `before` and `after` are the path's lengths on either side.
    """
    inside = np.array([halves - places, halves + places]) * np.sqrt(np.maximum(1 - slants**2, 0))
    rims = np.tanh(_fresnel(inside, _detour(inside, before[:, None], after[:, None]), wavelengths))
    shares = (rims[0] + rims[1]) / 2
    return shares[:, 0] * shares[:, 1]


def _nearest_edge(starts: Array, directions: Array, halves: Array) -> tuple[Array, Array]:
    """How far lines pass outside their box's outline (negative: inside), and how far along they meet that edge.

    A column is a line in its box's frame. Seen along each axis in turn, the box is a rectangle with one nearest corner.
    """
    x, y, dx, dy = starts[_NEXT], starts[_PREVIOUS], directions[_NEXT], directions[_PREVIOUS]
    wide, high = halves[_NEXT], halves[_PREVIOUS]
    squared = dx * dx + dy * dy + 1e-18
    aside = x * dy - y * dx
    miss = (np.abs(aside) - wide * np.abs(dy) - high * np.abs(dx)) / np.sqrt(squared)
    miss[squared < 1e-12] = -np.inf
    along = ((wide * np.sign(aside * dy) - x) * dx - (high * np.sign(aside * dx) + y) * dy) / squared
    widest = miss.argmax(0), np.arange(miss.shape[1])
    return miss[widest], along[widest]


def _detour(aside: Array, before: Array, after: Array) -> Array:
    """How much longer a path is by way of a point `aside` from it."""
    return np.maximum(np.sqrt(before**2 + aside**2) + np.sqrt(after**2 + aside**2) - before - after, 0)


def _fresnel(sides: Array, detours: Array, wavelengths: Array) -> Array:
    """The Fresnel parameter at each wavelength, negative in the shadow."""
    return np.copysign(2 * np.sqrt(detours), sides)[..., None] / np.sqrt(wavelengths)

"""Which arrivals at the microphones belong to one source: the paper's echo matching, on real sound.

The paper tests four ranges for a zero of their Cayley-Menger polynomial. Here three ranges are taken from peaks, the
polynomial's two zeros say where any further microphone must have heard the echo, and the echogram is read there. So
an echo is found even where it makes no peak at some microphones, with any number of them, flat or not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.arrivals import Arrivals, find_arrivals
from echo_localizer.echoes.echogram import Echogram, Pulse, phasors, power_of
from echo_localizer.echoes.harmonics import harmonics
from echo_localizer.echoes.listening import left_over, local_floor
from echo_localizer.echoes.rig import Rig

_NEAREST = 0.1  # metres; anything nearer is electrical crosstalk
_TWIN_LEVEL, _TWIN_WIDTHS = 0.6, 12  # a true image beside another is louder than this; ringing reaches so far
_FAINTEST = 8.0  # coherent power over the floor; diffuse sound reaches it a hundred times a burst
# Budgets, for each source that is asked for.
_PEAKS, _TRIPLES, _CANDIDATES = 3, 40, 8


@dataclass(frozen=True)
class Detections:
    """Sources found with no help from a map, the surest first."""

    points: Array  # from the array's centre
    ranges: Array
    snr: Array  # as in Heard

    def __len__(self) -> int:
        return len(self.snr)


@dataclass
class Sound:
    """One burst's echogram, sorted only if that is asked for."""

    echogram: Echogram
    rig: Rig
    farthest: float

    @property
    def is_sorted(self) -> bool:
        return "detections" in vars(self)

    @cached_property
    def detections(self) -> Detections:
        return sort_echoes(self.echogram, self.rig, self.farthest)


def sort_echoes(echogram: Echogram, rig: Rig, farthest: float, most: int = 16) -> Detections:
    """Up to `most` sources within a range."""
    arrivals = find_arrivals(echogram, _NEAREST, min(farthest, echogram.end), _PEAKS * most)
    points = np.concatenate([_points(echogram, arrivals, rig, each, _TRIPLES * most) for each in rig.triangles])
    ranges = rig.ranges(points)
    floor = echogram.floor_at(ranges[:, 0])
    best = np.argsort(-coherent_snr(echogram.values(ranges), floor, rig))[: _CANDIDATES * most]
    points, ranges, floor = points[best], ranges[best], floor[best]
    for _ in range(2):
        points = focused(echogram, rig, points, ranges)
        ranges = rig.ranges(points)
    rows, snr = _pursue(echogram, rig, ranges, floor, most)
    return Detections(points[rows], ranges[rows], snr)


def coherent_snr(values: Array, floor: Array, rig: Rig) -> Array:
    return rig.count * power_of(values @ rig.mean) / local_floor(values, floor, rig)


def _points(echogram: Echogram, arrivals: list[Arrivals], rig: Rig, triangle: Array, most: int) -> Array:
    """The places from which sound would make a peak at each of three microphones."""
    pulse, (first, *others) = echogram.pulse, triangle
    anchor = arrivals[first]
    # In a narrow band the envelope cannot pick the carrier's cycle, so the neighbouring ones are tried too.
    slips = int(pulse.width * pulse.carrier / 5)
    cycles = 2 * np.pi / pulse.carrier * np.arange(-slips, slips + 1)
    sides = []
    for other in others:
        own, reach = arrivals[other], rig.spacings[first, other] + pulse.width
        lag = rig.delays[0, other] - rig.delays[0, first]
        a, b = np.nonzero(np.abs(own.ranges - lag - anchor.ranges[:, None]) < reach)
        slip = np.angle(own.values[b] * anchor.values[a].conj()) / pulse.carrier
        unlike = np.log(own.power[b] / anchor.power[a]) ** 2
        sides.append((a, own.ranges[b] - slip - lag, np.log(own.snr[b]) - unlike / 2))
    (a, second, merit), (other_a, third, other_merit) = sides
    left, right = np.nonzero(a[:, None] == other_a)
    merit = merit[left] + other_merit[right] + np.log(anchor.snr[a[left]])
    merit -= 100 * (np.abs(second[left] - third[right]) > rig.spacings[others[0], others[1]] + pulse.width)
    keep = np.argsort(-merit)[: min(most // len(cycles), (merit > -50).sum())]
    ranges = np.column_stack([anchor.ranges[a[left[keep]]], second[left[keep]], third[right[keep]]])
    if slips:
        tried = np.stack(np.broadcast_arrays(0.0, cycles[:, None], cycles), -1).reshape(-1, 1, 3)
        ranges = (ranges + tried).reshape(-1, 3)
    return _trilaterate(rig, triangle, ranges)


def _trilaterate(rig: Rig, triangle: Array, ranges: Array) -> Array:
    """Both points with each row of three ranges; for a flat array, the upper one."""
    corner = rig.microphones[triangle[0]]
    edges = rig.microphones[triangle[1:]] - corner
    inverse = np.linalg.inv(edges @ edges.T) @ edges
    inside = (ranges[:, :1] ** 2 - ranges[:, 1:] ** 2 + (edges**2).sum(1)) / 2 @ inverse
    sines = 1 - (inside**2).sum(1) / ranges[:, 0] ** 2
    real = sines > -0.3  # noise takes a source near the triangle's plane a little past it
    inside, sines, distance = inside[real], sines[real, None], ranges[real, :1]
    inside = corner + inside / np.sqrt(1 - np.minimum(sines, 0))
    normal = edges[0, [1, 2, 0]] * edges[1, [2, 0, 1]] - edges[0, [2, 0, 1]] * edges[1, [1, 2, 0]]
    out = distance * np.sqrt(np.maximum(sines, 0)) * normal / np.copysign(np.linalg.norm(normal), normal @ rig.normal)
    return inside + out if rig.is_flat else np.concatenate([inside + out, inside - out])


def focused(echogram: Echogram, rig: Rig, points: Array, ranges: Array) -> Array:
    """Each point, moved to where all microphones' phases agree best and their sum peaks."""
    pulse = echogram.pulse
    before, at, after = echogram.envelopes(ranges + pulse.width * np.array([-0.5, 0, 0.5])[:, None, None])
    turned = phasors(pulse.carrier * (ranges - echogram.start))
    at = at * turned
    turns = np.angle(at * (at @ rig.mean).conj()[:, None])
    slope = np.log((np.abs(after * turned @ rig.mean) + 1e-30) / (np.abs(before * turned @ rig.mean) + 1e-30))
    ranges = ranges + pulse.width * np.clip(slope, -1, 1)[:, None] - turns / pulse.carrier
    directions = points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-12)
    return rig.locate(ranges - harmonics(directions) @ rig.delays)


def _pursue(echogram: Echogram, rig: Rig, ranges: Array, floor: Array, most: int) -> tuple[Array, Array]:
    """Matching pursuit: takes the clearest, and its echo out of the others. Ghosts are made of others' arrivals."""
    pulse, values = echogram.pulse, echogram.values(ranges)
    rows: list[int] = []
    levels, is_ringing = [], np.zeros(len(ranges), bool)
    for _ in range(min(most, len(ranges))):
        snr = coherent_snr(values, floor, rig)
        best = int(snr.argmax())
        if snr[best] < _FAINTEST:
            break
        if not is_ringing[best]:
            rows.append(best)
            levels.append(snr[best])
        gaps, amplitude = ranges - ranges[best], values[best] @ rig.mean
        values = values - amplitude * pulse.envelope(gaps) * phasors(pulse.carrier * gaps)
        is_ringing |= _rings(gaps, values, amplitude, pulse, rig)
        floor = floor + abs(amplitude) ** 2 * left_over(gaps, pulse, rig)
    return np.array(rows, int), np.array(levels)


def _rings(gaps: Array, values: Array, amplitude: complex, pulse: Pulse, rig: Rig) -> Array:
    """Which candidates are a much louder echo's ringing, or its side lobes: close to it, and in its very direction."""
    parts = gaps @ rig.basis
    is_aligned = (parts[:, 1:] ** 2).sum(1) * pulse.carrier**2 < rig.count / 9
    return (
        is_aligned
        & (np.abs(parts[:, 0]) < _TWIN_WIDTHS * pulse.width)
        & (np.abs(values @ rig.mean) < _TWIN_LEVEL * abs(amplitude))
    )

"""The microphone array: where the microphones are, what their mounts add, and which of them work."""

from itertools import combinations

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.echoes.harmonics import DEGREES, harmonics, turned

_FLAT = 0.06  # thickness over width, under which above and below sound alike
_TRIANGLES = 4


class Rig:
    """Converts between a source's position and its ranges. Positions are relative to the array's centre."""

    def __init__(self, microphones: Array, delays: Array | None = None):
        """`delays` has a column for each microphone: its extra path by direction, in metres of each harmonic.

        Degree 0 is the channel's lag, degree 1 an error of the position, and the others are the mount.
        """
        self.centre = microphones.mean(0)
        self.microphones = microphones - self.centre
        self.stated_delays = np.zeros((len(DEGREES), len(microphones))) if delays is None else delays
        self.delays = self.stated_delays.copy()
        self.spacings = np.linalg.norm(microphones[:, None] - microphones, axis=2)
        self.crosses = np.cross(np.eye(3)[:, None], self.microphones).reshape(3, -1)  # point @ this: point x each
        self.aperture = float(self.spacings.max())
        self.live = np.zeros(len(microphones), bool)
        self.use(~self.live)

    def use(self, live: Array) -> None:
        """Go on with these microphones alone."""
        if (live == self.live).all():
            return
        self.live, self.count = live, int(live.sum())
        self.mean = live / self.count  # weights that average over the microphones
        self._middle = self.mean @ self.microphones
        self._offsets = (self.microphones - self._middle) * live[:, None]
        patterns, extents, axes = np.linalg.svd(self._offsets, full_matrices=False)
        self.is_flat = bool(extents[2] < _FLAT * extents[0])
        self.normal = axes[2] if axes[2, 2] >= 0 else -axes[2]
        rank = 2 if self.is_flat else 3
        self._moments, self._axes = extents[:rank] ** 2, axes[:rank]
        self.inertia = self._offsets.T @ self._offsets
        self.lever = float(np.sqrt(self._moments[-2:].mean()))  # range error over this is the error in direction
        # However many microphones there are, their mean range and its gradient hold all that a source's place tells.
        self.gradient = patterns[:, :rank]
        self.basis = np.column_stack([self.mean, self.gradient])
        self.triangles = self._widest_triangles()

    def ranges(self, points: Array) -> Array:
        """A row for each point, with the mounts' delays."""
        directions = points / np.sqrt(np.einsum("si,si->s", points, points) + 1e-12)[:, None]
        return self.straight_ranges(points) + harmonics(directions) @ self.delays

    def straight_ranges(self, points: Array) -> Array:
        squares = np.einsum("...i,...i->...", points, points)[..., None]
        return np.sqrt(np.abs(squares - 2 * points @ self.microphones.T + (self.microphones**2).sum(1)))

    def locate(self, ranges: Array) -> Array:
        """The point that fits each row of straight ranges best; for a flat array, the one above it.

        The ranges' mean gives the distance and their differences the direction, held to unit length. The paper's
        linear formula lets an error in the differences move the point along the ray by range / aperture times as much.
        """
        excess = ranges**2 - (self._offsets**2).sum(1)
        distance = np.sqrt(np.maximum(excess @ self.mean, 1e-6))[:, None]
        pull = -excess @ (self._offsets @ self._axes.T) / (2 * distance)
        multiplier, least = np.zeros_like(distance), 0.0 if self.is_flat else -0.95 * self._moments[-1]
        for _ in range(3):
            stiffness = self._moments + multiplier
            shares = (pull / stiffness) ** 2 + 1e-30
            length = shares.sum(1, keepdims=True)
            multiplier += (np.sqrt(length) - 1) * length / (shares / stiffness).sum(1, keepdims=True)
            multiplier = np.maximum(multiplier, least)
        direction = pull / (self._moments + multiplier) @ self._axes + 1e-15
        if self.is_flat:
            direction += np.sqrt(np.maximum(1 - (direction**2).sum(1, keepdims=True), _FLAT**2)) * self.normal
        return self._middle + distance / np.sqrt((direction**2).sum(1, keepdims=True)) * direction

    def _widest_triangles(self) -> Array:
        """A few triples of microphones that span large areas and share few corners."""
        triples = np.array(list(combinations(np.flatnonzero(self.live), 3)))
        a, b, c = self.microphones[triples.T]
        areas, uses = np.linalg.norm(np.cross(b - a, c - a), axis=1), np.zeros(len(self.live))
        chosen: list[Array] = []
        while len(chosen) < _TRIANGLES and areas.max() > _FLAT**2 * self.aperture**2:
            best = (areas / (2 + uses[triples].sum(1))).argmax()
            chosen.append(triples[best])
            areas[best], uses[triples[best]] = 0, uses[triples[best]] + 1
        return np.array(chosen, int).reshape(-1, 3)


def rig_of(config: Config) -> Rig:
    """In the base frame's axes, with the lags and mounts of the parameters."""
    delays = np.zeros((len(DEGREES), len(config.microphones)))
    delays[0] = config.speed_of_sound * np.array(config.mic_lags or 0.0)
    if config.mic_mounts:
        delays[DEGREES > 1] = np.reshape(config.mic_mounts, (delays.shape[1], -1)).T
    return Rig(config.microphones, turned(delays, config.array_in_base.rotation))

"""The microphone array's geometry."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.cayley_menger import range_misfit, squared_distances


class Rig:
    """Converts between a source's position and its ranges. Positions are relative to the array's centre."""

    def __init__(self, microphones: Array):
        self.centre = microphones.mean(0)
        self.microphones = microphones - self.centre
        self.spacings = np.sqrt(squared_distances(microphones))
        self.aperture = float(self.spacings.max())
        self._squares = (self.microphones**2).sum(1)
        self._moments, self._axes = np.linalg.eigh(self.microphones.T @ self.microphones)
        self.lever = float(np.sqrt(self._moments[:2].mean()))  # range error over this is the error in direction

    def ranges(self, points: Array) -> Array:
        squares = np.einsum("...i,...i->...", points, points)[..., None]
        return np.sqrt(np.maximum(squares - 2 * points @ self.microphones.T + self._squares, 1e-12))

    def misfit(self, ranges: Array) -> Array:
        """How far each row of ranges is from those of any point, in metres."""
        if len(self.microphones) == 4:
            return range_misfit(self.microphones, ranges)
        # The Cayley-Menger test takes exactly four microphones.
        return np.linalg.norm(self.ranges(self.locate(ranges)) - ranges, axis=-1) / np.sqrt(len(self.microphones) - 3)

    def locate(self, ranges: Array) -> Array:
        """The point that fits each row of ranges best.

        The ranges' mean gives the distance and their differences the direction, held to unit length. The paper's
        linear formula lets an error in the differences move the point along the ray by range / aperture times as much.
        """
        squares = ranges**2
        distance = np.sqrt(np.maximum(squares.mean(-1, keepdims=True) - self._squares.mean(), 1e-6))
        pull = (self._squares - squares) @ (self.microphones @ self._axes) / (2 * distance)
        multiplier = np.zeros_like(distance)
        for _ in range(3):
            stiffness = self._moments + multiplier
            shares = (pull / stiffness) ** 2 + 1e-30
            length = shares.sum(-1, keepdims=True)
            multiplier += (np.sqrt(length) - 1) * length / (shares / stiffness).sum(-1, keepdims=True)
            multiplier = np.maximum(multiplier, -0.95 * self._moments[0])
        direction = pull / (self._moments + multiplier) + 1e-15
        return distance / np.sqrt((direction**2).sum(-1, keepdims=True)) * direction @ self._axes.T

"""Upright boxes: furniture, inner walls, people and the robot's body."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.sim.furnished.materials import material_named

BURIED = 2.0  # metres that a box reaches into a surface which it meets, so that no sound slips round that edge


@dataclass(frozen=True)
class Box:
    centre: tuple[float, float, float]
    size: tuple[float, float, float]
    material: str = "wood"
    yaw: float = 0.0

    def __post_init__(self) -> None:
        material_named(self.material)
        numbers = np.r_[self.centre, self.size, self.yaw]
        if not (len(self.centre) == len(self.size) == 3 and np.isfinite(numbers).all() and min(self.size) > 0):
            raise InputError(f"a box at {self.centre} measures {self.size}: give x, y, z and three lengths above zero")


@dataclass(frozen=True)
class Solids:
    """Boxes as arrays, a row each."""

    centres: Array
    halves: Array
    axes: Array  # box, its own axis, x y z

    @staticmethod
    def of(boxes: Sequence[Box], ceiling: float | None = None) -> Solids:
        """Given a `ceiling`, boxes that touch it or the floor go on beyond."""
        centres = np.array([box.centre for box in boxes], float).reshape(-1, 3)
        halves = np.array([box.size for box in boxes], float).reshape(-1, 3) / 2
        if ceiling is not None:
            down = BURIED * (centres[:, 2] - halves[:, 2] < 1e-3)
            up = BURIED * (centres[:, 2] + halves[:, 2] > ceiling - 1e-3)
            centres[:, 2] += (up - down) / 2
            halves[:, 2] += (up + down) / 2
        yaws = np.array([box.yaw for box in boxes], float)
        cos, sin, zero = np.cos(yaws), np.sin(yaws), 0 * yaws
        axes = np.column_stack([cos, sin, zero, -sin, cos, zero, zero, zero, zero + 1]).reshape(-1, 3, 3)
        return Solids(centres, halves, axes)

    def __add__(self, other: Solids) -> Solids:
        pairs = (self.centres, other.centres), (self.halves, other.halves), (self.axes, other.axes)
        return Solids(*map(np.concatenate, pairs))

    def local(self, points: Array) -> Array:
        """Each point in each box's own frame, indexed by axis, box and point."""
        axes = self.axes.swapaxes(0, 1)
        turned = (axes.reshape(-1, 3) @ points.T).reshape(3, len(self.centres), len(points))
        return turned - (axes * self.centres).sum(2)[..., None]

    def clearance(self, points: Array, from_above: bool = False) -> Array:
        """How far each point lies outside the nearest box, along that box's axes; negative inside one."""
        outside = np.abs(self.local(points)) - self.halves.T[..., None]
        return outside[: 2 if from_above else 3].max(0).min(0, initial=np.inf)

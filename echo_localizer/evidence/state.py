"""What one burst's ranges depend on, apart from the map and the rig."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose

# The places in a step of a state, and in its covariance. Steps are in the array's own frame.
POSE, VELOCITY, CLOCK, STRETCH, SIZE = slice(0, 6), slice(6, 12), 12, 13, 14


@dataclass(frozen=True)
class State:
    """Of the array's centre at the emission."""

    pose: Pose
    velocity: Array = field(default_factory=lambda: np.zeros(6))  # linear, then angular
    clock: float = 0.0  # the emission's range in the echogram
    stretch: float = 0.0  # by which the air makes ranges longer than the map has them

    def stepped(self, step: Array) -> State:
        pose = self.pose.stepped(step[POSE])
        return State(pose, self.velocity + step[VELOCITY], self.clock + step[CLOCK], self.stretch + step[STRETCH])

    def step_to(self, other: State) -> Array:
        rest = [other.clock - self.clock, other.stretch - self.stretch]
        return np.concatenate([(self.pose.inverse() @ other.pose).as_step(), other.velocity - self.velocity, rest])


@dataclass(frozen=True)
class Belief:
    """A Gaussian over states."""

    state: State
    covariance: Array

    @cached_property
    def precision(self) -> Array:
        return np.linalg.inv(self.covariance)

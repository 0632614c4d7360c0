"""Fixes of four maps on a round of four rooms, with the errors of real ones, and no sound."""

from dataclasses import dataclass, field

import numpy as np

from echo_localizer.floor.joiner import Joiner
from echo_localizer.floor_map import FloorMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix

RADIUS, SPEED, ROOMS = 3.0, 0.6, 4
PERIOD_S = 0.075  # between the bursts of any two
LAP_S = 2 * np.pi * RADIUS / SPEED
ERRORS = np.array([0.005, 0.005, 0.002, 0.003, 0.003, 0.004])
VAGUE = 4  # times those errors


def step(*values):
    return Pose.identity().stepped(np.array(values, float))


def on_the_round(angle):
    return step(0, 0, 0, 0, 0, angle) @ step(RADIUS, 0, 0, 0, 0, np.pi / 2)


@dataclass
class Drive:
    """Each map reaches `reach` metres past its doorways; less than 0 leaves a gap. Vaguely, it goes farther."""

    seed: int = 0
    reach: float = -0.2
    vague_reach: float = -np.inf
    has_odometry: bool = True
    silent: set[int] = field(default_factory=set)
    joiner: Joiner = field(default_factory=lambda: Joiner(ROOMS, FloorMap((), ()), False, True))

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.frames = [Pose.identity(), *(step(*self.rng.normal(0, [5, 5, 0.1, 0.01, 0.01, 1])) for _ in range(3))]
        self.errors, self.drift = np.zeros((ROOMS, 6)), self.rng.normal(0, 0.01, 2)
        self.speed = SPEED
        self.angle, self.stamp_ns, self.odometry, self.bursts = 0.3, 0, Pose.identity(), 0
        self.results = []  # each with the true pose

    def drive(self, laps, offset=None):
        """`offset(loudspeaker)` is a further error of its fixes. The four take turns."""
        offset, start = offset or (lambda _: np.zeros(6)), len(self.results)
        for _ in range(round(laps * LAP_S / PERIOD_S)):
            self._advance(PERIOD_S)
            number = self.bursts % ROOMS
            from_middle = (self.angle - (number + 0.5) * np.pi / 2 + np.pi) % (2 * np.pi) - np.pi
            outside = (abs(from_middle) - np.pi / 4) * RADIUS
            if number in self.silent:
                continue
            if outside < 1.5:
                self.joiner.doorways.hear(number, self.stamp_ns)
            if outside < self.reach:
                self.results.append((self.joiner.add(*self._fix(number, offset(number))), on_the_round(self.angle)))
            elif outside < self.vague_reach:
                self.joiner.add_vague(*self._fix(number, offset(number), VAGUE))
        return self.results[start:]

    def _advance(self, seconds):
        metres, (size, bias) = self.speed * seconds, self.drift
        turn = metres / RADIUS
        moved = np.array([RADIUS * np.sin(turn), RADIUS * (1 - np.cos(turn)), 0, 0, 0, turn]) * (1 + size)
        moved[5] += bias * metres + self.rng.normal(0, 0.01 * abs(metres) ** 0.5)
        self.angle, self.odometry = self.angle + turn, self.odometry.stepped(moved)
        self.stamp_ns, self.bursts = self.stamp_ns + round(seconds * 1e9), self.bursts + 1

    def _fix(self, number, offset, times=1):
        self.errors[number] = 0.8 * self.errors[number] + 0.6 * self.rng.normal(0, ERRORS)
        pose = self.frames[number] @ on_the_round(self.angle).stepped(times * self.errors[number] + offset)
        fix = Fix(self.stamp_ns, pose, np.diag((1.3 * times * ERRORS) ** 2), (), np.zeros(0), 0.0, number)
        return fix, self.odometry if self.has_odometry else None


def fixes(results):
    return [(result, true) for result, true in results if isinstance(result, Fix)]


def distances(results):
    return np.array([np.linalg.norm(fix.pose.position - true.position) for fix, true in fixes(results)])


def heard(results):
    return {fix.loudspeaker for fix, _ in fixes(results)}

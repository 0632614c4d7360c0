"""Where one loudspeaker's map has had the robot, in that map's frame."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import ACCELERATION, COHERENCE, PATCH
from echo_localizer.floor.constants import FRESH
from echo_localizer.geometry.pose import Pose, turner
from echo_localizer.records import Fix

_LONGEST = 64  # marks
_STANDING_NS = 1_000_000_000  # between the marks of a robot at rest
_TURN = 0.1  # radians that make a new mark
_FRESH_NS = 600_000_000  # between two marks that tell a velocity
MOST_PLACES = 2000


@dataclass(frozen=True)
class Mark:
    """One fix, and what the odometry said at its instant."""

    loudspeaker: int
    stamp_ns: int
    pose: Pose
    covariance: Array  # in the robot's axes
    odometry: Pose | None

    @staticmethod
    def of(fix: Fix, odometry: Pose | None) -> "Mark":
        turn = turner(fix.pose.rotation)
        return Mark(fix.loudspeaker, fix.stamp_ns, fix.pose, turn.T @ fix.covariance @ turn, odometry)


class Trail:
    def __init__(self, places: Array | None = None):
        self.marks: deque[Mark] = deque(maxlen=_LONGEST)  # the latest that lie apart
        self.places = np.zeros((0, 3)) if places is None else places  # of all time, a patch apart
        self.was_left = places is not None  # for a while, since it was begun
        self._latest: deque[Mark] = deque(maxlen=2)

    @property
    def last(self) -> Mark | None:
        return self._latest[-1] if self._latest else None

    def add(self, mark: Mark) -> bool:
        """Whether it has become one of the marks."""
        self._latest.append(mark)
        if not self.add_vague(mark):
            return False
        if self.distance_to(mark.pose.position) > PATCH and len(self.places) < MOST_PLACES:
            self.places = np.vstack([self.places, mark.pose.position])
        return True

    def add_vague(self, mark: Mark) -> bool:
        """The same, for one that serves the ties alone."""
        last = self.marks[-1] if self.marks else None
        if last and mark.stamp_ns - last.stamp_ns < _STANDING_NS and last.pose.is_near(mark.pose, COHERENCE, _TURN):
            return False
        self.marks.append(mark)
        return True

    def break_off(self) -> None:
        self.marks.clear()
        self._latest.clear()

    def distance_to(self, position: Array) -> float:
        return float(np.sqrt(((self.places - position) ** 2).sum(1).min(initial=np.inf)))

    def from_the_middle(self, position: Array) -> float:
        return float(np.linalg.norm(position - self.places.mean(0)))

    def ahead(self, stamp_ns: int) -> Mark | None:
        """The last fix, carried at its velocity to an instant just beside it."""
        if len(self._latest) < 2:
            return None
        before, last = self._latest
        span_ns, gap_ns = last.stamp_ns - before.stamp_ns, stamp_ns - last.stamp_ns
        if not 0 < span_ns < _FRESH_NS or abs(gap_ns) > _FRESH_NS / 2:
            return None
        share, seconds = gap_ns / span_ns, abs(gap_ns) * 1e-9
        # The step back is in the axes of the last pose, where a turning robot's velocity is wanted.
        step = -(last.pose.inverse() @ before.pose).as_step() * share
        step[:3] += np.cross(step[3:], step[:3]) * (1 + 1 / share) / 2 if share else 0
        noise = np.diag(ACCELERATION * seconds**2 * (seconds + span_ns * 1e-9) / 3)
        covariance = last.covariance * (1 + 2 * FRESH * abs(share) * (1 + abs(share))) + noise
        return Mark(last.loudspeaker, stamp_ns, last.pose.stepped(step), covariance, None)

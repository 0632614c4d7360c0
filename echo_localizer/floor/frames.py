"""Where the maps lie on the floor: a small pose graph, solved by taking in one tie after another, the surest first."""

from collections.abc import Sequence

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.floor.constants import BENT, BEYOND_DOUBT, DOORWAY, FLATNESS, SHARED
from echo_localizer.floor.passage import agree
from echo_localizer.floor_map import FLOOR, Tie
from echo_localizer.geometry.pose import Pose, carrier, turner, worst_sigma

_ROOM = 3.0  # metres at which a tie's doubt of the heading is weighed against that of the place
_SHARP, _TELLING = 0.1, 0.3  # m of vagueness, under which the older of two ties goes first; and it can bear another out


class Frames:
    """A tie that contradicts surer ones is refused. Those then stand only if something else bears them out."""

    def __init__(self, ties: Sequence[Tie], places: Sequence[Array]):
        """`places` are where each map has had the robot."""
        self.motions = {FLOOR: Pose.identity()}  # from the frame of each map that the ties reach
        self.refused: list[Tie] = []
        # Each map's error is a shift and a turn about a point of its own, as the origin may be far away.
        self._pivots: dict[int, Array] = {}
        self._covariance = np.diag([0.0] * 6 * len(places) + [1.0] * 3)  # last, the height and the slopes of the ground
        self._chains: dict[int, frozenset[Tie]] = {FLOOR: frozenset()}  # the ties by which each was first reached
        self._suspect: set[Tie] = set()
        self._borne_out: set[Tie] = set()
        self._noise = {tie: tie.covariance * (1 + SHARED * (len(beside(tie, ties)) - 1)) for tie in ties}
        waiting = sorted(ties, key=lambda tie: _rank(tie, ties))
        while tie := next((tie for tie in waiting if any(end in self.motions for end in tie.between)), None):
            waiting.remove(tie)
            (self._close if all(end in self.motions for end in tie.between) else self._reach)(tie)
        self._level({number: each for number, each in enumerate(places) if self.holds(number) and len(each) > 3})

    def suspects(self, loudspeaker: int) -> set[Tie]:
        """The ties on which a map hangs, and which may be wholly wrong."""
        return (self._suspect - self._borne_out) & self._chains.get(loudspeaker, frozenset())

    def holds(self, loudspeaker: int) -> bool:
        return loudspeaker in self.motions and not self.suspects(loudspeaker)

    def is_borne_out(self, loudspeaker: int) -> bool:
        """Whether a second passage or a loop has tested each tie on which a map hangs."""
        return all(tie in self._borne_out or FLOOR in tie.between for tie in self._chains[loudspeaker])

    def chain(self, loudspeaker: int) -> frozenset[Tie]:
        return self._chains[loudspeaker]

    def parent(self, loudspeaker: int) -> int:
        """The map from which the ties first reach this one. One that is tied to the floor itself is its own."""
        ends = next(tie.between for tie in self._chains[loudspeaker] if loudspeaker in tie.between)
        return loudspeaker if FLOOR in ends else sum(ends) - loudspeaker

    def held_at(self, loudspeaker: int) -> Array:
        """Where the map's chain of ties begins."""
        return next(tie.poses[0].position for tie in self._chains[loudspeaker] if FLOOR in tie.between)

    def jacobian(self, loudspeaker: int, place: Array) -> Array:
        """Of a pose of one map, at a place on the floor and in its axes, by the errors of all maps."""
        jacobian = np.zeros((6, len(self._covariance)))
        if loudspeaker != FLOOR:
            jacobian[:, 6 * loudspeaker : 6 * loudspeaker + 6] = carrier(place - self._pivots[loudspeaker])
        return jacobian

    def doubt(self, jacobian: Array) -> Array:
        return jacobian @ self._covariance @ jacobian.T

    def most_doubt(self, place: Array, loudspeaker: int, against: int) -> float:
        """The standard deviation, in the vaguest direction, by which two maps put a place on the floor apart."""
        apart = self.jacobian(loudspeaker, place) - self.jacobian(against, place)
        return worst_sigma(self.doubt(apart[:3]))

    def _reach(self, tie: Tie) -> None:
        side = int(tie.between[0] in self.motions)
        new, old = tie.between[side], tie.between[1 - side]
        pose = self.motions[old] @ tie.poses[1 - side]
        self.motions[new] = pose @ tie.poses[side].inverse()
        self._pivots[new], self._chains[new] = pose.position, self._chains[old] | {tie}
        rows, jacobian, turn = slice(6 * new, 6 * new + 6), self.jacobian(old, pose.position), turner(pose.rotation)
        shared = jacobian @ self._covariance
        self._covariance[rows], self._covariance[:, rows] = shared, shared.T
        self._covariance[rows, rows] = shared @ jacobian.T + turn @ self._noise[tie] @ turn.T
        if not tie.is_witnessed:
            self._suspect.add(tie)

    def _close(self, tie: Tie) -> None:
        (first, second), (here, there) = tie.between, tie.moved(self.motions.__getitem__).poses
        gap, loop = (here.inverse() @ there).as_step(), self._chains[first] ^ self._chains[second]
        apart = self.jacobian(second, there.position) - self.jacobian(first, there.position)
        jacobian = turner(here.rotation.T) @ apart
        shared = self._covariance @ jacobian.T
        weights = np.linalg.inv(jacobian @ shared + self._noise[tie] + 1e-12 * np.eye(6))
        excess = gap @ weights @ gap / BEYOND_DOUBT
        if excess > (BENT if len(loop) > 1 else 1):
            self.refused.append(tie)
            if tie.is_witnessed:
                self._suspect |= {each for each in loop if FLOOR not in each.between}
            return
        if vagueness(tie) < _TELLING:
            self._borne_out |= loop
        self._correct(gap, shared, weights)
        self._covariance *= max(excess, 1)

    def _level(self, places: dict[int, Array]) -> None:
        """Ties tell little of a map's tilt. But rooms that are each flat likely lie in one plane."""
        ground, origin = np.zeros(3), next(iter(self._pivots.values()), np.zeros(3))
        for loudspeaker, own in places.items() if len(places) > 1 else ():
            _, spreads, axes = np.linalg.svd((own - own.mean(0)) / len(own) ** 0.5, full_matrices=False)
            if spreads[2] > 2 * FLATNESS:
                continue
            arms = spreads[:2, None] * axes[:2]
            sides = self.motions[loudspeaker].apply(own.mean(0) + np.vstack([arms, -arms]))
            jacobian = np.array([self.jacobian(loudspeaker, side)[2] for side in sides])
            jacobian[:, -3:] = -np.column_stack([np.ones(4), (sides - origin)[:, :2]])
            gap, shared = sides[:, 2] - origin[2] + jacobian[:, -3:] @ ground, self._covariance @ jacobian.T
            weights = np.linalg.inv(jacobian @ shared + FLATNESS**2 * np.eye(4))
            if gap @ weights @ gap < BEYOND_DOUBT:
                ground -= (shared @ weights @ gap)[-3:]
                self._correct(gap, shared, weights)

    def _correct(self, gap: Array, shared: Array, weights: Array) -> None:
        """Kalman's update."""
        steps = (-shared @ weights @ gap)[:-3].reshape(-1, 6)
        self._covariance -= shared @ weights @ shared.T
        for loudspeaker, pivot in self._pivots.items():
            about = Pose(np.eye(3), pivot)
            self.motions[loudspeaker] = about.stepped(steps[loudspeaker]) @ about.inverse() @ self.motions[loudspeaker]
            self._pivots[loudspeaker] = pivot + steps[loudspeaker, :3]


def vagueness(tie: Tie) -> float:
    """Metres by which it may misplace the next room."""
    return float(np.sqrt(tie.covariance.diagonal() @ np.repeat([1, _ROOM**2], 3)))


def beside(tie: Tie, ties: Sequence[Tie]) -> list[Tie]:
    """Those of the same doorway."""
    same = (other for other in ties if other.between == tie.between)
    return [other for other in same if other.poses[0].is_near(tie.poses[0], DOORWAY, np.inf)]


def _rank(tie: Tie, ties: Sequence[Tie]) -> tuple[bool, bool, bool, float]:
    """The surest has the lowest."""
    return FLOOR not in tie.between, not _has_support(tie, ties), not tie.is_witnessed, max(vagueness(tie), _SHARP)


def _has_support(tie: Tie, ties: Sequence[Tie]) -> bool:
    """Whether another passage between the same maps agrees with it."""
    others = (other for other in ties if other is not tie and other.between == tie.between)
    return any(max(map(vagueness, (tie, other))) < _TELLING and agree(tie, other) for other in others)

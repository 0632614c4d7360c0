"""A track, and its transitions to the next burst: each a prior, with its chance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import (
    ABRUPT,
    ACCELERATION,
    ALERT_LIMIT,
    ANYWHERE,
    KIDNAP,
    NO_SURPRISE,
    SPEAKER_DELAY,
    SPEAKER_MOVED,
    SPEED,
    SURPRISE,
    UNNOTICED_DRIFT,
)
from echo_localizer.evidence.state import CLOCK, Belief, State
from echo_localizer.records import Odometry
from echo_localizer.tracking.fit import Fit
from echo_localizer.tracking.ground_plane import GroundPlane
from echo_localizer.tracking.motion import coast, reckon

_STALE_S, _STALE_WITH_ODOMETRY_S, _MEMORY_S = 3.0, 20.0, 4.0
_UNDER_WAY = SPEED**2 / 0.2  # the power that reaches a usual speed within a usual period
_KNOWN = 0.06  # m of doubt about an emission: half of what the poses of a search are off by
_UNLIKELY = float(np.log(SURPRISE))


@dataclass(frozen=True)
class Epoch:
    """What is known of a burst apart from its echoes."""

    stamp_ns: int
    clocks: list[tuple[float, float, float]]  # the emission's range: log chance, mean and variance; the likeliest first
    stretch: tuple[float, float]  # mean and variance, for a robot that was lost
    odometry: Odometry | None  # of the array
    floor: GroundPlane | None  # that the robot has kept to all over the map,
    ground: GroundPlane | None  # and of late
    speaker: Array
    slip: float = 0.0  # metres by which a change of the beat's pace may well have moved this emission

    @property
    def floors(self) -> list[GroundPlane]:
        return [each for each in (self.floor, self.ground) if each]


@dataclass
class Track:
    """One account of where the array was at its latest fit. Weights are log probabilities."""

    belief: Belief
    epoch: Epoch
    weight: float
    weight_if_moved: float = -np.inf  # if the loudspeaker was moved, or the map matches in part for another cause
    fit: Fit | None = None
    surprise: float = 0.0  # squared Mahalanobis distance from its prediction
    was_moved: bool = False  # weight_if_moved goes back to a jump
    shadow: float = 0.0  # the chance that many sources were hidden at once, which tends to last
    follows_on: bool = False  # from the track before it, with no leap
    is_guided: bool = False  # followed without a break from a hint
    lasting_error: Array = field(default_factory=lambda: np.zeros((3, 3)))  # as in unaided.py
    unmapped_s: float = np.inf  # since the last burst of its own that was mapped
    drift: float = 0.0  # metres by which its emission has left the beat, which learns of that once a burst is mapped
    by_odometry: bool = False
    is_aloft: bool = False  # off the ground that it had kept to
    agility: Array = field(default_factory=ACCELERATION.copy)  # the power of its acceleration along each axis,
    manoeuvre: Array | float = 0.0  # and that of its last changes of velocity, which are likely to go on

    @property
    def total(self) -> float:
        return float(np.logaddexp(self.weight, self.weight_if_moved))

    @property
    def ground(self) -> GroundPlane | None:
        """That it is on."""
        return None if self.is_aloft else self.epoch.ground

    @property
    def is_on_the_beat(self) -> bool:
        _, mean, variance = self.epoch.clocks[0]
        is_near = (self.belief.state.clock - mean) ** 2 < NO_SURPRISE * (variance + SPEAKER_DELAY**2)
        return knows_emission(self.epoch) and bool(is_near)

    def transitions(self, epoch: Epoch) -> Iterator[Transition]:
        """The likeliest first. None once it is stale."""
        seconds = (epoch.stamp_ns - self.epoch.stamp_ns) * 1e-9
        if not 0 < seconds < (_STALE_WITH_ODOMETRY_S if epoch.odometry and self.epoch.odometry else _STALE_S):
            return
        chance, power = 0.0, SURPRISE * ACCELERATION + self.agility + self.manoeuvre
        floor = None if self.is_aloft else epoch.ground
        if epoch.odometry and self.epoch.odometry:
            reckoned = reckon(self.belief, seconds, self.epoch.odometry, epoch.odometry)
            yield from (replace(each, by_odometry=True) for each in self._timed(reckoned, floor, chance, epoch))
            chance += _UNLIKELY  # that it slips or is reset
        yield from self._timed(coast(self.belief, seconds, power), floor, chance, epoch)
        abrupt = coast(self.belief, seconds, power + ABRUPT * ACCELERATION)
        yield from self._timed(abrupt, floor, chance + _UNLIKELY, epoch)
        if floor:  # it may leave the ground, by a ramp or by air
            yield from self._timed(abrupt, None, chance + 2 * _UNLIKELY, epoch)

    def _timed(self, belief: Belief, floor: GroundPlane | None, chance: float, epoch: Epoch) -> Iterator[Transition]:
        prior, is_aloft = floor.hold(belief) if floor else belief, bool(epoch.ground and not floor)
        weights = self.weight + chance, self.weight_if_moved + chance
        transition = Transition(prior, *weights, self, is_aloft=is_aloft)
        if self.drift and knows_emission(epoch):
            _, mean, variance = epoch.clocks[0]
            prior = with_clock(prior, mean + self.drift, variance + (UNNOTICED_DRIFT / 3) ** 2)
            yield replace(transition, prior=prior, is_off_beat=True)
            transition = transition.by_surprise()
        yield from transition.timed(epoch)


@dataclass(frozen=True)
class Transition:
    """One way in which the array can have got to the present burst."""

    prior: Belief
    weight: float
    weight_if_moved: float
    parent: Track | None
    is_on_time: bool = True
    is_off_beat: bool = False  # by a drift
    by_odometry: bool = False
    is_aloft: bool = False

    def can_reach(self, state: State) -> bool:
        """Cheaply, and generously: most transitions lead nowhere near most fits."""
        gap = state.pose.position - self.prior.state.pose.position
        return bool(gap @ gap < ANYWHERE[0] ** 2 / 9 - 4 * np.log(KIDNAP) * self.prior.covariance[:3, :3].trace())

    def timed(self, epoch: Epoch) -> Iterator[Transition]:
        """One for each guess at the emission."""
        for index, (chance, mean, variance) in enumerate(epoch.clocks):
            prior = with_clock(self.prior, mean, variance)
            weights = self.weight + chance, self.weight_if_moved + chance
            yield Transition(prior, *weights, self.parent, is_on_time=index == 0, is_aloft=self.is_aloft)

    def by_surprise(self) -> Transition:
        return replace(self, weight=self.weight + _UNLIKELY, weight_if_moved=self.weight_if_moved + _UNLIKELY)

    def after_a_drift(self, valley: Array) -> Transition:
        return replace(self.by_surprise(), prior=drifted(self.prior, valley), is_off_beat=True)

    def taken(self, belief: Belief, epoch: Epoch, weight: float, weight_if_moved: float) -> Track:
        track = Track(belief, epoch, weight, weight_if_moved, by_odometry=self.by_odometry)
        track.drift = belief.state.clock - epoch.clocks[0][1] if self.is_off_beat and knows_emission(epoch) else 0.0
        track.is_aloft = self.is_aloft and not any(each.is_within_reach(belief) for each in epoch.floors)
        if before := self.parent:
            seconds = (epoch.stamp_ns - before.epoch.stamp_ns) * 1e-9
            power = (belief.state.velocity - before.belief.state.velocity) ** 2 / seconds
            track.follows_on, track.is_guided, track.manoeuvre = True, before.is_guided, before.manoeuvre / 2 + power
            track.unmapped_s = before.unmapped_s + seconds
            track.agility = before.agility + (power - before.agility) * min(seconds / _MEMORY_S, 0.1)
        else:  # one burst may fit a robot at rest best, but cannot rule out that it drives
            track.manoeuvre = _UNDER_WAY
        return track


def knows_emission(epoch: Epoch) -> bool:
    """By the beat or a trigger, and well enough to count on it."""
    return bool(epoch.clocks[0][2] < _KNOWN**2)


def leaps(state: State, epoch: Epoch, lost: float) -> Iterator[Transition]:
    """To a state from nowhere: on the move, or put down at rest. As images repeat, a partial match is then not rare."""
    for speed in (SPEED, SURPRISE * SPEED):
        prior, chance = anywhere(state, epoch, ANYWHERE, speed), lost - np.log(2)
        if epoch.floor:
            yield from Transition(epoch.floor.hold(prior), chance, chance + _UNLIKELY, None).timed(epoch)
            chance += _UNLIKELY
        yield from Transition(prior, chance, chance + _UNLIKELY, None, is_aloft=bool(epoch.floor)).timed(epoch)


def jump(transition: Transition, state: State) -> Transition | None:
    """When the loudspeaker is moved, the robot seems to jump as far, and not to turn. A small jump does no harm."""
    if transition.parent is None or transition.prior.state.pose.is_near(state.pose, ALERT_LIMIT[0] / 2, np.inf):
        return None
    covariance = transition.prior.covariance.copy()
    covariance[:3, :3] += np.eye(3) * (ANYWHERE[0] / 3) ** 2
    if_moved = transition.parent.total + np.log(SPEAKER_MOVED)
    return Transition(Belief(transition.prior.state, covariance), -np.inf, if_moved, transition.parent)


def anywhere(state: State, epoch: Epoch, doubt: Array, speed: float = SPEED) -> Belief:
    """About a pose, by these standard deviations, with no track to tell the rest."""
    velocity = epoch.odometry.velocity if epoch.odometry else np.zeros(6)
    variances = np.concatenate([doubt**2, [speed**2] * 6, [doubt[0] ** 2, epoch.stretch[1]]])
    return Belief(State(state.pose, velocity, state.clock, epoch.stretch[0]), np.diag(variances))


def drifted(belief: Belief, valley: Array) -> Belief:
    """If the beat has changed its pace some bursts ago, and has taken the track along."""
    return Belief(belief.state, belief.covariance + UNNOTICED_DRIFT**2 * np.outer(valley, valley))


def with_clock(belief: Belief, mean: float, variance: float) -> Belief:
    covariance = belief.covariance.copy()
    covariance[CLOCK] = covariance[:, CLOCK] = 0
    covariance[CLOCK, CLOCK] = variance
    return Belief(replace(belief.state, clock=mean), covariance)

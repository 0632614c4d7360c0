"""Channels that shift, as some drivers' do when they are opened again.

On a regular array that sounds exactly like a turn about the array's centre, so no one burst can show it. A leap by
just such a turn can: the robot goes on as it was going, and faces another way.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.travel import Travel
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.evidence.constants import ALERT_LIMIT, KIDNAP, SURPRISE
from echo_localizer.evidence.state import Belief
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.symmetry import symmetries
from echo_localizer.mapping.mapper import Mapper
from echo_localizer.tracking.transitions import Track, Transition, leaps

_REGULAR = 0.1  # of its width, to within which an array must turn into itself. Beyond that, the wiring's test tells
_SHIFT = 1e-3  # chance of each shift between two poses. Chosen: above a kidnap, since a driver can do it by the minute
_CERTAIN = 0.95  # chance, by that cautious one, from which the channels are put right
# Bursts that went as predicted, less some for each that did not. An array that is turned by hand between its bursts
# has no credit, and one that a robot carries has it within a second.
_CREDIT_NEEDED, _CREDIT_LOST, _MOST_CREDIT = 4, 4, 25
_HINTED = np.log(_SHIFT) + 1  # log odds of a shift that a leap speaks for


class ChannelOrder:
    """The order in which the card now hands out the microphones. It outlasts any map."""

    def __init__(self, config: Config):
        self.stated, self.centre = config, config.microphones.mean(0)
        self.rows = np.arange(len(config.microphones))  # of the audio, for each microphone
        self.changes = 0
        centred = config.microphones - self.centre
        found = symmetries(centred, _REGULAR * np.ptp(centred, axis=0).max())
        # A robot stays upright. The first turn is none.
        upright = [each for each in found if not each.is_reflection and each.matrix[2, 2] > np.cos(ALERT_LIMIT[1])]
        self.turns = [np.eye(3), *(each.matrix for each in upright)]
        self._partners = np.array([self.rows, *(each.partners for each in upright)])

    @property
    def config(self) -> Config:
        """With the channels as they now are."""
        return replace(self.stated, channels=tuple(self.channels())) if self.changes else self.stated

    def channels(self, turn: int = 0) -> list[int]:
        """For sound that comes as if the array had made this one of its `turns`."""
        return [self.stated.microphone_channels[row] for row in self.rows[np.argsort(self._partners[turn])]]

    def corrected(self, echogram: Echogram) -> Echogram:
        return replace(echogram, baseband=echogram.baseband[self.rows]) if self.changes else echogram

    def undo(self, turn: int, clarity: Callable[[Array], float]) -> None:
        """`clarity` rates an order of the corrected rows. A driver shifts a centre microphone too, which is no turn."""
        exact = np.argsort(self._partners[turn])
        shifts = (np.roll(np.arange(len(exact)), by) for by in range(len(exact)))
        near = [shift for shift in shifts if 0.5 < np.mean(shift == exact) < 1]
        self.rows, self.changes = self.rows[max([exact, *near], key=clarity) if near else exact], self.changes + 1
        logging.getLogger(__name__).warning("%s", self)

    def __str__(self) -> str:
        return f"the driver has shifted the channels: going on with channels: {self.channels()}"


class ShiftWatch:
    """Follows the tracks that win. After a leap, or a silence, the direction of travel has a say too."""

    def __init__(self, order: ChannelOrder):
        self.suspect = 0  # the likeliest turn. 0 is none
        self.is_unsure = False  # so that no pose may go out
        self._order, self._changes = order, order.changes
        self._last: Track | None = None
        self._mapper: Mapper | None = None
        self._mapped = 0  # bursts in the map before the leap
        self._credit, self._travel = 0, Travel(order.turns, order.centre)
        self._odds: Array | None = None  # log, of each turn against none, by the leap. None once that is settled

    def review(self, track: Track, mapper: Mapper) -> bool:
        """Whether the suspect is now certain."""
        if len(self._order.turns) == 1:
            return False
        if self._changes != self._order.changes:  # another watch has put them right
            self._last, self._odds, self._changes, self.suspect = None, None, self._order.changes, 0
        last, is_fresh = self._last, False
        if last and not self.suspect:
            transitions = list(last.transitions(track.epoch)) if mapper is self._mapper else []
            if (odds := self._by_leap(last, transitions, track)) is not None:
                self._mapped = self._mapped if self._odds is not None and track.follows_on else mapper.bursts
                self._odds = odds if self._odds is None or not track.follows_on else np.maximum(odds, self._odds)
                last, is_fresh = None, not transitions or odds[1:].max() > _HINTED
        self._travel.add(last if track.follows_on else None, track)
        self._last, self._mapper = track, mapper
        if self._odds is None:
            self.is_unsure = False
            self._travel.learn()
            return False
        chances, tells = softmax(self._odds + self._travel.likelihoods()), self._travel.tells
        self.suspect = int(chances.argmax()) or self.suspect * (not tells)
        # A robot that drives will soon show which way it faces.
        is_worth_a_wait = self._travel.ways > 0 and not tells and (is_fresh or chances[0] < 1 - SURPRISE)
        self.is_unsure = bool(self.suspect or is_worth_a_wait)
        # One that is being carried goes sideways too, so the leap itself must speak for the shift.
        is_hinted = self._odds[self.suspect] > _HINTED
        chance = (chances if tells else np.minimum(chances, softmax(self._odds)))[self.suspect]
        is_certain = bool(self.suspect and is_hinted and chance > _CERTAIN)
        if tells and not self.suspect:
            self._odds = None
        return is_certain

    def settle(self, clarity: Callable[[Array], float]) -> Track:
        """Puts the channels right, as ChannelOrder.undo, and returns the last track as it then is."""
        assert self._last and self._mapper
        frames = self._mapper.frames
        while len(frames) > 1 and frames[-1].number > self._mapped:  # they face the wrong way
            frames.pop()
        self._order.undo(self.suspect, clarity)
        self._last = replace(self._last, belief=_turned(self._last.belief, self._order.turns[self.suspect].T), fit=None)
        self._odds, self._changes, self.suspect = None, self._order.changes, 0
        self._credit += _CREDIT_LOST
        self._travel.add(None, self._last)
        return self._last

    @property
    def advice(self) -> str:
        return (
            "the driver may have shifted the channels: drive straight ahead, and if this stays, "
            f"set channels: {self._order.channels(self.suspect)} for as long as the card stays open"
        )

    def _by_leap(self, last: Track, transitions: list[Transition], track: Track) -> Array | None:
        """None if the track has gone on as predicted, and the prediction was sharp enough to show a shift."""
        turns, fit = self._order.turns, track.fit
        odds = np.log([1.0] + [_SHIFT] * (len(turns) - 1))
        if not (transitions and fit):
            return odds
        predicted, near = transitions[0].prior, np.pi / len(turns) / 2
        is_calm = any(fit.state.pose.is_near(each.state.pose, np.inf, near) for each in (predicted, last.belief))
        had_credit, earned = self._credit >= _CREDIT_NEEDED, 1 if is_calm else -_CREDIT_LOST
        self._credit = int(np.clip(self._credit + earned, -_MOST_CREDIT, _MOST_CREDIT))
        if is_calm and predicted.covariance[5, 5] < near**2:
            return None
        kidnaps = list(leaps(fit.state, track.epoch, np.log(KIDNAP)))
        weights = [each.weight for each in transitions + kidnaps]
        for row, turn in enumerate(turns):
            priors = [_turned(each.prior, turn) for each in transitions] + [each.prior for each in kidnaps]
            odds[row] += logsumexp(fit.given(priors).likelihoods + weights)
        odds = np.maximum(odds - odds[0], np.log(_SHIFT))
        return odds if had_credit else np.r_[0, np.minimum(odds[1:], -0.5)]


def _turned(belief: Belief, turn: Array) -> Belief:
    """The same place and motion, in axes that have made this turn."""
    state, back = belief.state, block_diag(*[turn.T] * 4, np.eye(2))
    pose, velocity = state.pose @ Pose(turn, np.zeros(3)), back[:6, :6] @ state.velocity
    return Belief(replace(state, pose=pose, velocity=velocity), back @ belief.covariance @ back.T)

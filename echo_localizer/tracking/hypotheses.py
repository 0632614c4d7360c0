"""The explanations that compete over the bursts: a few tracks, each with or without a moved loudspeaker, and none.

Weights are log probabilities. A fit's weight is the sum, over all the ways in which the robot and the clock could
have got there, of that way's chance times the echogram's likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from echo_localizer.evidence.constants import ALERT_LIMIT, AUDIBLE, KIDNAP, LEAST_WEIGHT, SOURCE_WORTH, SURPRISE
from echo_localizer.evidence.moved_speaker import if_moved, in_part
from echo_localizer.evidence.state import State
from echo_localizer.geometry.pose import Pose
from echo_localizer.tracking.fit import Fit
from echo_localizer.tracking.transitions import Epoch, Track, Transition, anywhere, jump, leaps

_MOST_TRACKS = 3


@dataclass
class Hypotheses:
    tracks: list[Track] = field(default_factory=list)  # the likeliest first
    fit: Fit | None = None  # the first one's, if it is of the latest burst
    lost: float = 0.0  # somewhere unmapped, or not found yet
    missed: float = -np.inf  # that a pose which the search has not found explains this burst better

    @staticmethod
    def at_origin(epoch: Epoch) -> Hypotheses:
        belief = anywhere(State(Pose.identity()), epoch, np.full(6, 1e-3))
        return Hypotheses([Track(belief, epoch, 0.0)], None, LEAST_WEIGHT)

    @property
    def suspects_a_move(self) -> bool:
        return bool(self.tracks) and self.tracks[0].weight_if_moved > LEAST_WEIGHT

    @property
    def _lost_by_now(self) -> float:
        return float(np.logaddexp(self.lost, np.log(KIDNAP)))

    def ending_in(self, fit: Fit, epoch: Epoch, transitions: list[Transition], may_leap: bool = True) -> Track:
        return _weigh(fit, epoch, transitions, self._lost_by_now if may_leap else None)

    def updated(self, transitions: list[Transition], endings: dict[Fit, Track]) -> Hypotheses:
        """After a burst whose likelihood peaks at these fits, each with the track that ends in it."""
        lost = self._lost_by_now
        fits = sorted((fit for fit in endings if fit.log_likelihood > 0), key=lambda fit: -fit.log_likelihood)
        found = [replace(endings[fit]) for fit in fits]
        for track, fit in zip(found[1:], fits[1:], strict=True):
            # That may keep the best from winning, but cannot make another win.
            credit = _if_symmetric(fit, fits[0]) + (0 if track.follows_on else np.log(SURPRISE))
            track.weight = max(track.weight, min(track.weight + credit, found[0].weight))
        tracks: list[Track] = []
        for track in sorted(found, key=lambda track: -track.total):
            if not any(is_same(track.belief.state, other.belief.state) for other in tracks):
                tracks.append(track)
        # The burst may also have told nothing, and the fits be chance.
        for track in self.tracks:
            if any(each.parent is track for each in transitions):
                tracks.append(replace(track, fit=None))
            else:
                lost = float(np.logaddexp(lost, track.total))
        total = np.logaddexp.reduce([lost, *(track.total for track in tracks)])
        tracks = sorted(
            (track for track in tracks if track.total - total > LEAST_WEIGHT), key=lambda track: -track.total
        )
        for track in tracks:
            track.weight, track.weight_if_moved = max(track.weight - total, LEAST_WEIGHT), track.weight_if_moved - total
        return Hypotheses(tracks[:_MOST_TRACKS], tracks[0].fit if tracks else None, lost - total)


def is_same(one: State, other: State, share: float = 0.5) -> bool:
    """To within a share of the alert limit."""
    return one.pose.is_near(other.pose, share * ALERT_LIMIT[0], share * ALERT_LIMIT[1])


def _weigh(fit: Fit, epoch: Epoch, transitions: list[Transition], lost: float | None) -> Track:
    """The track that ends in a fit. `lost` is the chance of having no track, where leaps are considered."""
    transitions = [each for each in transitions if each.prior.state.pose.is_near(fit.state.pose, np.inf, np.pi * 2 / 3)]
    jumped = jump(transitions[0], fit.state) if transitions else None
    transitions = [each for each in transitions if each.can_reach(fit.state)]
    if lost is not None and transitions:
        transitions.append(transitions[0].after_a_drift(fit.valley(None if transitions[0].is_aloft else epoch.ground)))
    if lost is not None or not transitions:
        transitions += leaps(fit.state, epoch, np.log(KIDNAP) if lost is None else lost)
    if_partial = given_move = in_part(fit.landmarks, fit.ratios) - fit.log_likelihood
    if lost is not None:
        given_move = if_moved(fit.landmarks, fit.ratios, epoch.speaker, fit.shifted or 0.0) - fit.log_likelihood
    # A doorway or a person hides many sources at once. Without a jump, that is the likelier cause of a silence.
    parent = transitions[0].parent
    shadow = SURPRISE + (1 - SURPRISE) * (parent.shadow * np.exp(parent.weight) if parent else 0.0)
    if_hidden = 0.0 if jumped else np.logaddexp(0, np.log(shadow) + if_partial)

    posteriors = fit.given([each.prior for each in (*transitions, *filter(None, [jumped]))])
    follows = np.array([each.parent is not None for each in transitions])
    reached = posteriors.likelihoods[: len(transitions)]
    weights = reached + [each.weight for each in transitions] + follows * if_hidden
    weights_if_moved = reached + [each.weight_if_moved for each in transitions] + given_move
    by_jump = jumped.weight_if_moved + posteriors.likelihoods[-1] + given_move if jumped else -np.inf

    best = int(np.logaddexp(weights, weights_if_moved).argmax())
    totals = np.logaddexp.reduce(weights), np.logaddexp.reduce([*weights_if_moved, by_jump])
    track = transitions[best].taken(posteriors.belief(best), epoch, *map(float, totals))
    before = transitions[int(weights_if_moved.argmax())].parent
    track.fit, track.surprise = fit, np.inf if jumped else posteriors.surprises[best]
    track.shadow = -np.expm1(-if_hidden) * track.follows_on
    track.was_moved = bool(by_jump > weights_if_moved.max() or (before and before.was_moved))
    return track


def _if_symmetric(fit: Fit, best: Fit) -> float:
    """What a fit would gain if the room were symmetric, and its side of it merely less well mapped than the best's.

    Then only silent sources tell the two apart. That needs them to be turned against each other, and both good.
    """
    is_as_good = (
        fit.log_likelihood > AUDIBLE * best.log_likelihood and fit.unexplained < best.unexplained + 2 * SOURCE_WORTH
    )
    if not is_as_good or fit.state.pose.is_near(best.state.pose, np.inf, np.pi / 4):
        return 0.0
    return max(best.log_likelihood - best.silence - (fit.log_likelihood - fit.silence), 0.0)

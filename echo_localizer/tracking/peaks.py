"""Finds the peaks of one burst's likelihood: near a track, or anywhere. It decides nothing; it only spends effort."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.sorting import Detections, Sound
from echo_localizer.evidence.constants import ALERT_LIMIT, ANCHOR, PATCH, UNNOTICED_DRIFT
from echo_localizer.evidence.likelihood import Landmarks
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.evidence.state import CLOCK, Belief, State
from echo_localizer.geometry.pose import Pose
from echo_localizer.tracking.association import associate, seek
from echo_localizer.tracking.fit import Fit, fit_echogram, fit_ranges
from echo_localizer.tracking.hypotheses import is_same
from echo_localizer.tracking.scans import other_distance, other_height, other_lobes, scan_clock, search_orbits
from echo_localizer.tracking.search import Clues, search
from echo_localizer.tracking.transitions import Epoch, Transition, anywhere, drifted, knows_emission, with_clock
from echo_localizer.tracking.unaided import anchored

_ROUGH = np.repeat([0.12, 0.05], 3)  # how far the search's poses are off
_SCANNED = np.repeat(
    [0.01, 0.03, 0.1, 0.2, 0.01, 0.0], [3, 3, 3, 3, 1, 1]
)  # and the state that a scan of heights gives
_SOUGHT = 8  # sources
_WORTH_FITTING = 0.4  # share of the best start's score
_PLAIN_SNR, _PLAIN_COUNT, _PLAIN_SPREAD = 40.0, 6, 0.2  # so many loud echoes, not in one plane, are not a cycle off
_SAME_START = 0.2  # of the alert limit
_DOUBTED = 0.15  # share of an unnoticed drift that a fit must show, for a rival to be worth fitting


class Map(Protocol):
    """What tracking asks of a map."""

    model: RangeModel

    @property
    def is_proven(self) -> Array: ...

    def landmarks(self, position: Array | None) -> Landmarks: ...

    def evidence_near(self, position: Array) -> float: ...


class _Start(NamedTuple):
    prior: Belief
    belief: Belief
    score: float


@dataclass(frozen=True)
class Peaks:
    sound_map: Map
    sound: Sound
    epoch: Epoch
    near: Pose | None = None  # poses about here are favoured in a search
    is_hinted: bool = False  # and then the robot may well be just there
    _searches: dict[bool, tuple[list[Fit], Iterator[Fit]]] = field(default_factory=dict)  # done, and still to do
    _expected: list[tuple[Array, Landmarks]] = field(default_factory=list)  # at the positions asked for so far

    def as_predicted(self, priors: list[Belief]) -> list[Fit]:
        """Near each prior, the likeliest first."""
        priors = [self._loosened(prior) for prior in priors]
        starts = [self._listen_near(prior) for prior in priors]
        # Faint echoes can lead a cycle astray, and twins to each other: the prediction is a rival to a start far off.
        if not starts[0].belief.state.pose.is_near(priors[0].state.pose, ALERT_LIMIT[0] / 3, ALERT_LIMIT[1] / 2):
            starts.append(_Start(priors[0], priors[0], 0.0))
        fits = self._with_other_lobes(starts, priors[0])
        best = max(fits, key=lambda fit: fit.log_likelihood)
        rivals = self._off_its_height, self._off_the_beat, self._off_by_ear
        return fits + [fit for near in rivals for fit in near(best, priors[0])]

    def at_a_glance(self, prior: Belief) -> Fit:
        """Near one prior, with no thought of rivals."""
        return next(self._fits([self._listen_near(prior)]))

    def nearby(self, transitions: list[Transition]) -> list[Fit]:
        """Wherever one track can have got to."""
        likeliest, widest = transitions[0].prior, max((each.prior for each in transitions), key=_volume)
        abrupt = max((each.prior for each in transitions if each.is_on_time), key=_volume)
        starts = [self._sort_near(likeliest), self._listen_near(abrupt), self._sort_near(widest)]
        model, reach = self.sound_map.model, 3 * np.sqrt(widest.covariance[CLOCK, CLOCK])
        if reach > _ROUGH[0]:
            timed = scan_clock(model, self.sound.echogram, widest.state, self._landmarks(widest), reach)
            starts.append(self._listen_near(with_clock(likeliest, timed.clock, model.pulse.width**2)))
        return self._with_other_lobes(starts, widest)

    def anywhere(self, is_timed: bool, most: int | None = None) -> list[Fit]:
        """With the emission where it is expected, or at any time: the `most` promising. Asked again, it goes on."""
        found, rest = self._searches.setdefault(is_timed, ([], self._fits(self._starts_anywhere(is_timed))))
        found += islice(rest, most and max(most - len(found), 0))
        return list(found)

    def _loosened(self, prior: Belief) -> Belief:
        """Held to a beat whose pace has changed, a fit would move the pose, and drop the sources that object."""
        return with_clock(prior, prior.state.clock, prior.covariance[CLOCK, CLOCK] + self.epoch.slip**2)

    def _starts_anywhere(self, is_timed: bool) -> Iterator[_Start]:
        epoch, landmarks = self.epoch, self.sound_map.landmarks(self.near.position if self.near else None)
        floor = epoch.floor if epoch.floor and epoch.floor.height is not None else epoch.ground
        known_floor = floor if floor and floor.height is not None else None

        def about(state: State, doubt: Array) -> Belief:
            belief = anywhere(state, epoch, doubt)
            belief = floor.hold(belief) if floor and floor.is_within_reach(belief) else belief
            return with_clock(belief, 0.0, epoch.clocks[0][2]) if is_timed else belief

        on_orbits = search_orbits(self.sound, landmarks, known_floor) if is_timed and known_floor else []
        clues = Clues(epoch.speaker, is_timed, known_floor, self.near)
        matched = search(self.sound_map.model, self.sound.detections, landmarks, clues)
        matched[:0] = [State(self.near)] if self.near and self.is_hinted else []
        listened = (self._listen_near(about(state, _ROUGH / 3)) for state in on_orbits)
        sorted_out = (self._sort_near(about(state, _ROUGH)) for state in matched)
        return _in_turns(_worth_fitting(sorted_out), _worth_fitting(listened))

    def _fits(self, starts: Iterable[_Start]) -> Iterator[Fit]:
        tried: list[State] = []
        for prior, belief, _ in starts:
            if not any(is_same(belief.state, other, _SAME_START) for other in tried):
                tried.append(belief.state)
                yield self._fit(prior, belief, self._landmarks(belief))

    def _fit(self, prior: Belief, start: Belief, landmarks: Landmarks) -> Fit:
        fit = fit_echogram(self.sound_map.model, self.sound.echogram, prior, start, landmarks)
        return anchored(fit, self.epoch.ground)

    def _with_other_lobes(self, starts: list[_Start], prior: Belief) -> list[Fit]:
        fits = list(self._fits(sorted(starts, key=lambda start: -start.score)))
        best, model, echogram = max(fits, key=lambda fit: fit.log_likelihood), self.sound_map.model, self.sound.echogram
        if _is_plain(best.heard.snr, best.landmarks.positions - best.state.pose.position):
            return fits
        states = other_lobes(model, echogram, best.state, best.landmarks)
        ground = self.epoch.ground
        if not states and (not ground or ground.bears(best.state.pose)):
            return fits
        found = _rival_start(best.state, best, prior)
        fits += [self._fit(prior, replace(found, state=state), best.landmarks) for state in states]
        if ground and not ground.is_within_reach(found):  # a side lobe may be tilted, too
            fits.append(self._fit(ground.hold(prior), ground.hold(found), best.landmarks))
        return fits

    def _off_its_height(self, fit: Fit, predicted: Belief) -> list[Fit]:
        """A track that has kept its height takes a lift for steps of the beat, and drops the sources that object."""
        up = self.epoch.ground.up if self.epoch.ground else fit.state.pose.rotation[:, 2]
        if not (lifted := other_height(self.sound_map.model, self.sound.echogram, fit, up)):
            return []
        start = _rival_start(lifted, fit, predicted)
        return [self._fit(Belief(lifted, predicted.covariance + np.diag(_SCANNED**2)), start, fit.landmarks)]

    def _off_the_beat(self, fit: Fit, predicted: Belief) -> list[Fit]:
        """A track that follows a drifting beat drops the sources that object, so it shows only part of the drift."""
        clock, variance = fit.emission()
        gap = clock - predicted.state.clock
        if gap**2 < max(variance + predicted.covariance[CLOCK, CLOCK], (_DOUBTED * UNNOTICED_DRIFT) ** 2):
            return []
        valley = fit.valley(self.epoch.ground)
        state = fit.state.stepped(np.copysign(UNNOTICED_DRIFT, gap) * valley)
        start = _rival_start(state, fit, predicted)
        return [self._fit(drifted(predicted, valley), drifted(start, valley / 3), fit.landmarks)]

    def _off_by_ear(self, fit: Fit, predicted: Belief) -> list[Fit]:
        """With no beat, only the sources on the far side tell the distance from the near ones. Some are silent."""
        if knows_emission(self.epoch) or fit.silence > -ANCHOR:
            return []
        if not (state := other_distance(self.sound_map.model, self.sound.echogram, fit)):
            return []
        return [self._fit(predicted, _rival_start(state, fit, predicted), fit.landmarks)]

    def _listen_near(self, prior: Belief) -> _Start:
        """Seeks the loudest sources about where they should be, if that is a small enough place."""
        loudest = self._landmarks(prior).loudest(_SOUGHT)
        if (sought := seek(self.sound_map.model, self.sound.echogram, prior, loudest)) is None:
            return self._sort_near(prior)
        found, rows = sought
        if not _is_plain(found.snr, found.points):
            return self._approach(found, prior, loudest)
        own = found.snr > _PLAIN_SNR
        start = fit_ranges(self.sound_map.model, prior, found.ranges[own], found.snr[own], loudest[rows[own]])
        return _Start(prior, start, float(np.log(found.snr).sum()))

    def _sort_near(self, prior: Belief) -> _Start:
        return self._approach(self.sound.detections, prior, self._landmarks(prior))

    def _approach(self, found: Detections, prior: Belief, landmarks: Landmarks) -> _Start:
        model = self.sound_map.model
        own, rows, score = associate(model, found, prior, landmarks)
        start = fit_ranges(model, prior, found.ranges[own], found.snr[own], landmarks[rows]) if len(own) else prior
        return _Start(prior, start, score)

    def _landmarks(self, belief: Belief) -> Landmarks:
        position = belief.state.pose.position
        for place, landmarks in self._expected:
            if np.abs(place - position).max() < PATCH / 10:
                return landmarks
        self._expected.append((position, self.sound_map.landmarks(position)))
        return self._expected[-1][1]


def _worth_fitting(starts: Iterable[_Start]) -> Iterator[_Start]:
    best = 0.0
    for start in starts:
        best = max(best, start.score)
        if start.score > _WORTH_FITTING * best:
            yield start


def _in_turns(*sources: Iterator[_Start]) -> Iterator[_Start]:
    """Each is made only when its turn has come."""
    waiting = deque(sources)
    while waiting:
        source = waiting.popleft()
        if start := next(source, None):
            yield start
            waiting.append(source)


def _rival_start(state: State, fit: Fit, prior: Belief) -> Belief:
    """Twice as vague as the fit that it is to rival."""
    return Belief(state, 4 * fit.given([prior]).covariances[0])


def _volume(belief: Belief) -> float:
    return float(np.linalg.slogdet(belief.covariance)[1])


def _is_plain(snr: Array, rays: Array) -> bool:
    rays = rays[snr > _PLAIN_SNR]
    directions = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return len(rays) >= _PLAIN_COUNT and bool(np.linalg.eigvalsh(directions.T @ directions)[0] > _PLAIN_SPREAD)

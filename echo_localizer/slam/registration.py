"""From a rough pose to an exact one, with the evidence for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.heard import Heard, listen, range_gaps
from echo_localizer.echoes.hearing import Hearing
from echo_localizer.echoes.separation import listen_apart
from echo_localizer.room_map import Wall
from echo_localizer.slam.landmarks import Landmarks
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.pose_fit import Fit, Prior, State, chi2_of, expect, fit_pose, range_information

FEWEST = 4  # sources that a pose takes
_GATE = 18.0  # chi-squared
_LEEWAY = 1.5  # a source may be this much less sure than usual without counting as partly missing
_FAINTEST = 2.5  # power over the floor at one microphone
_LISTENING_GRID = 1.2 * np.mgrid[-3:4, -2:3, -1:2].reshape(3, -1).T
_MAP_ERROR = 0.0005  # errors that repeat do not average out, whatever the adjustment says


@dataclass(frozen=True, eq=False)
class Match:
    """One explanation of a burst."""

    fit: Fit
    prior: Prior
    rows: Array  # the landmarks that were heard
    heard: Heard
    evidence: Array  # that each of them gives; none from those not yet trusted
    expected: Array  # ranges of all landmarks
    explained: float  # share of the loud arrivals
    missing: float  # share of the landmarks' usual evidence that they do not give now
    rest: Echogram  # what the landmarks leave unexplained

    @property
    def state(self) -> State:
        return self.fit.state

    @property
    def support(self) -> float:
        return float(self.evidence.sum())


class Registration:
    """Fits one burst to the map."""

    def __init__(self, model: RangeModel, landmarks: Landmarks, hearing: Hearing, bounds: Sequence[Wall] = ()):
        self.model, self.landmarks, self.hearing, self.bounds = model, landmarks, hearing, bounds
        self.positions = np.ascontiguousarray(landmarks["position"])
        self.covariances = landmarks["covariance"] + _MAP_ERROR**2 * np.eye(3)
        self.trusted = np.flatnonzero(landmarks.trusted)
        self.distances = np.linalg.norm(hearing.points, axis=1)
        self.directions = hearing.points / self.distances[:, None]
        self.direction_errors = np.sqrt(model.variances(hearing.sources)[0]) / model.rig.lever
        self.sizes = landmarks["size"] + _MAP_ERROR

    def allow_for(self, twist_doubt: Array) -> None:
        """Echoes are heard at different times, so an unknown velocity scatters the sorted sources' directions."""
        if not len(self.distances):
            return
        lags = np.abs(self.distances - self.distances[:8].mean()) / self.model.speed_of_sound
        self.direction_errors = np.hypot(
            self.direction_errors, lags * (twist_doubt[3] + twist_doubt[0] / self.distances) / 2
        )

    def is_behind_a_wall(self, positions: Array, slack: float) -> Array:
        behind = np.zeros(positions.shape[:-1], bool)
        for wall in self.bounds:
            behind |= positions @ wall.normal > wall.offset + slack
        return behind

    def approach(self, state: State, prior: Prior, blur: float) -> tuple[State, Array, Array] | None:
        """Closes in on the sorted sources from a state `blur` metres off. Also returns them and their landmarks."""
        if not prior.clock_is_known:
            state = self._set_clock(state, blur)
        while True:
            sources, rows = self._pair(state, blur)
            if len(rows) < FEWEST - 1:
                return None
            heard, positions, covariances = self.hearing.sources[sources], self.positions[rows], self.covariances[rows]
            fit = fit_pose(self.model, state, prior, heard, positions, covariances, blur / 3, rounds=3)
            state = fit.state
            if blur < 0.01:
                return state, sources[fit.chi2 < _GATE], rows[fit.chi2 < _GATE]
            blur /= 5

    def approach_by_ear(self, state: State, prior: Prior) -> tuple[State, Array, Array]:
        """As approach, for echoes too faint to be sorted. It reaches a few centimetres and degrees."""
        positions, covariances = self.positions[self.trusted], self.covariances[self.trusted]
        echogram, width = self.hearing.echogram, self.model.pulse.width
        expected, ranges = expect(self.model, state, positions)
        # The array is shifted about, and put where the landmarks' echoes add up best.
        shifts = width * _LISTENING_GRID
        tried = ranges + np.einsum("smi,gi->gsm", expected.by_pose[..., :3], shifts)
        power = np.abs(echogram.values(tried).sum(2)) ** 2 / echogram.floor_at(ranges[:, 0])
        best = (np.log1p(power / ranges.shape[1] / 4) @ self.landmarks["reliability"][self.trusted]).argmax()
        state = replace(state, pose=state.pose.stepped(np.r_[shifts[best], 0, 0, 0]))
        for blur in (width, width / 3):
            heard = listen(echogram, expect(self.model, state, positions)[1])
            clear = heard.snr > _FAINTEST
            if clear.sum() > FEWEST:
                state = fit_pose(
                    self.model, state, prior, heard[clear], positions[clear], covariances[clear], blur
                ).state
        return state, np.zeros(0, int), np.zeros(0, int)

    def settle(self, state: State, sources: Array, rows: Array, prior: Prior) -> Match | None:
        """Listens for every landmark where it should be, and fits the pose to those that are there."""
        width = self.model.pulse.width
        sorted_heard = self.hearing.sources[sources]
        if len(rows) and prior.twist_doubt.any():
            known = self.positions[rows], self.covariances[rows]
            state = fit_pose(self.model, state, prior, sorted_heard, *known, blur=width / 5).state
        start = expect(self.model, state, self.positions)[1]
        vague = self.sizes[rows, 0] > width / 4  # listening reaches about one width
        start[rows[vague]] = sorted_heard.ranges[vague]
        heard, rest = listen_apart(self.hearing.echogram, start, self.landmarks.trusted)
        rows = np.flatnonzero((heard.snr > _FAINTEST) & (start[:, 0] < self.hearing.farthest))
        heard = heard[rows]

        relied = self.landmarks.trusted[rows]
        if relied.sum() < FEWEST:
            return None
        used = rows[relied]
        fit = fit_pose(self.model, state, prior, heard[relied], self.positions[used], self.covariances[used], rounds=3)
        expected, ranges = expect(self.model, fit.state, self.positions[rows])
        information = range_information(self.model, fit.state, heard, expected, self.covariances[rows])
        chi2 = chi2_of(heard.ranges - ranges, information)
        there = np.flatnonzero(chi2 < _GATE)
        there = there[~self._doubles(rows[there], heard.ranges[there], chi2[there])]
        evidence = relied * np.maximum(np.minimum(np.log(heard.snr / 2), 4) - chi2 / 8, 0)

        everywhere = expect(self.model, fit.state, self.positions)[1]
        everywhere[rows[there]] = heard.ranges[there]
        explained = self.hearing.explained_share(everywhere[self.trusted])
        usual = self.landmarks["evidence"]
        now = np.zeros(len(usual))
        now[rows[there]] = np.maximum(_LEEWAY * evidence[there], 1 - chi2[there] / _GATE)
        missing = np.maximum(usual - now, 0).sum() / usual.sum() if usual.any() else 0.0
        return Match(fit, prior, rows[there], heard[there], evidence[there], everywhere, explained, missing, rest)

    def _doubles(self, rows: Array, ranges: Array, chi2: Array) -> Array:
        """Which landmarks heard the same echo as a better one."""
        same = range_gaps(ranges, ranges) < self.model.pulse.width / 3
        merit = self.landmarks["hits"][rows] - chi2 / _GATE
        return np.asarray((same & (merit[:, None] < merit)).any(1))

    def _offsets(self, state: State, blur: float) -> tuple[Array, Array]:
        """Between each sorted source and each trusted landmark: the range gap, and the angle in gates, squared."""
        points = (self.positions[self.trusted] - state.pose.position) @ state.pose.rotation
        distances = np.linalg.norm(points, axis=1)
        squared_angles = 2 - 2 * self.directions @ (points / distances[:, None]).T
        vagueness = (3 * self.sizes[self.trusted, 2] + blur) / distances
        gates = (3.5 * self.direction_errors[:, None]) ** 2 + vagueness**2 + blur**2
        return self.distances[:, None] - distances * (1 + state.stretch) - state.clock, squared_angles / gates

    def _pair(self, state: State, blur: float) -> tuple[Array, Array]:
        gaps, angles = self._offsets(state, blur)
        cost = (gaps / (blur + self.model.pulse.width + 3 * self.sizes[self.trusted, 0])) ** 2 + angles
        if not cost.size:
            return np.zeros(0, int), np.zeros(0, int)
        nearest, sources = cost.argmin(1), np.arange(len(cost))
        paired = (cost[sources, nearest] < 1.5) & (cost.argmin(0)[nearest] == sources)
        return sources[paired], self.trusted[nearest[paired]]

    def _set_clock(self, state: State, blur: float) -> State:
        """Takes the range gap that most sources in the right direction agree on."""
        gaps, angles = self._offsets(state, blur)
        sources, columns = np.nonzero(angles < 1)
        if not len(sources):
            return state
        gaps = gaps[sources, columns]
        weight = np.log(self.hearing.sources.snr[sources]) * np.exp(-angles[sources, columns])
        votes = np.exp(-(((gaps[:, None] - gaps) / (blur / 2 + self.model.pulse.width)) ** 2)) * weight
        best = votes[votes.sum(1).argmax()]
        return replace(state, clock=state.clock + float(best @ gaps / best.sum()))

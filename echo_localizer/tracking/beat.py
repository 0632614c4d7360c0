"""When the loudspeaker emits: in runs, each on a line against a count or against the triggers, with some jitter.

Between two runs the beat may step, pause or change its pace, and nothing that is known of one says anything of the
next. Times are kept as ranges, in metres of sound.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.linalg import block_diag

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import CLOCK_DRIFT, PACE, SPEAKER_DELAY, SPEAKER_DISTANCE, STRAIGHT_S, SURPRISE

_JITTERS = np.geomspace(0.0003, SPEAKER_DISTANCE, 9)  # those that are tried
_FEWEST_GAPS, _LATEST_GAPS = 3, 8  # that show a period
_ALIKE, _OFF_TIME = 1.0, 9.0  # log likelihood; chi-squared


@dataclass(frozen=True, eq=False)
class Run:
    """What the emissions keep to for a while. Its offset and rate are fitted to its ticks whenever they are needed."""

    period_ns: float | None = None  # of a regular train; None: the emissions follow their triggers
    jitter: float = SPEAKER_DISTANCE

    @property
    def is_steady(self) -> bool:
        return self.jitter < SPEAKER_DELAY

    def line(self, ticks: Sequence[Tick], speed_of_sound: float) -> tuple[Array, Array]:
        """What to add to the clocks so that they lie on a line, and what a usual error of the rate adds to each."""
        zeros = np.array([tick.zero_ns - ticks[0].zero_ns for tick in ticks], float)
        if self.period_ns:
            offsets = zeros - self.period_ns * np.cumsum(np.round(np.diff(zeros, prepend=0) / self.period_ns))
        else:
            offsets = np.array([tick.zero_ns - tick.stamp_ns for tick in ticks], float)
        metres, rate_error = speed_of_sound * 1e-9, PACE if self.period_ns else CLOCK_DRIFT
        return (offsets - offsets[0]) * metres, (zeros - zeros.mean()) * metres * rate_error


@dataclass(eq=False)
class Tick:
    """One emission, as its own echoes time it."""

    stamp_ns: int  # the burst's
    zero_ns: int  # of its echogram's range 0
    is_exact: bool  # its trigger is said to be
    run: Run
    expected: tuple[float, float] = (0.0, np.inf)  # the mean and the variance of its clock, as they were predicted
    clock: float = 0.0
    variance: float = 0.0
    lasting: float = SPEAKER_DISTANCE**2  # the variance that no further burst from there would take from its clock

    @property
    def is_at_trigger(self) -> bool:
        return self.is_exact and self.zero_ns == self.stamp_ns

    @property
    def is_off_time(self) -> bool:
        return (self.clock - self.expected[0]) ** 2 > _OFF_TIME * (self.expected[1] + self.variance)


def predict_tick(ticks: Sequence[Tick], new: Tick, speed_of_sound: float, tilt: float = 0.0) -> tuple[float, float]:
    """The mean and the variance of a new tick's clock, if its run goes on.

    An error of the map may `tilt` the line by so many metres from end to end. That shows after a pause.
    """
    if not (ticks := [tick for tick in ticks if tick.run is new.run]):
        return 0.0, np.inf
    offsets, drifts = new.run.line([*ticks, new], speed_of_sound)
    weights = 1 / (np.array([tick.variance for tick in ticks]) + new.run.jitter**2)
    values = [tick.clock for tick in ticks] + offsets[:-1]
    level, drifts = weights @ values / weights.sum(), drifts - weights @ drifts[:-1] / weights.sum()
    stiffness = weights @ drifts[:-1] ** 2 + 1
    mean = level + drifts[-1] * (weights * drifts[:-1] @ (values - level)) / stiffness - offsets[-1]
    variance = new.run.jitter**2 + 1 / weights.sum() + drifts[-1] ** 2 / stiffness
    if new.run.period_ns and (span := ticks[-1].zero_ns - ticks[0].zero_ns) > 0:
        pause = new.zero_ns - ticks[-1].zero_ns - 1.5 * new.run.period_ns
        variance += (tilt * pause / span) ** 2 if pause > 0 else 0.0
    return float(mean), float(variance)


def beat_prior(ticks: Sequence[Tick], speed_of_sound: float) -> tuple[Array, Array]:
    """Offsets and a precision: within each run, clocks + offsets are Gaussian about some line."""
    offsets, blocks = [], []
    for run, members in groupby(ticks, lambda tick: tick.run):
        own, drifts = run.line(list(members), speed_of_sound)
        on_line = 1 / len(drifts) + np.outer(drifts, drifts) / (drifts @ drifts + run.jitter**2)
        offsets.append(own)
        blocks.append((np.eye(len(drifts)) - on_line) / run.jitter**2)
    return np.concatenate(offsets), block_diag(*blocks)


def split_into_runs(ticks: Sequence[Tick], speed_of_sound: float) -> None:
    """Gives each tick its run, by the likeliest of all partitions (Jackson and others' dynamic programme).

    It starts afresh each time, so a change of pace that was too slight to see at first is cut out later.
    """
    period_ns = _period(ticks, speed_of_sound)
    periods: list[float | None] = [None, period_ns] if period_ns else [None]
    scores = np.array([_scores(Run(each), ticks, speed_of_sound) for each in periods])
    spans = scores.max((0, 1)) - np.log(len(_JITTERS)) + np.log(SURPRISE)
    zeros = np.array([tick.zero_ns - ticks[0].zero_ns for tick in ticks])
    laps = np.cumsum(np.diff(zeros, prepend=-1) <= 0)  # a bag that is looped goes back in time
    spans[(laps[:, None] != laps) | (zeros - zeros[:, None] > STRAIGHT_S * 1e9)] = -np.inf

    best, starts = np.zeros(len(ticks) + 1), []
    for last in range(len(ticks)):
        totals = best[: last + 1] + spans[: last + 1, last]
        starts.append(int(totals.argmax()))
        best[last + 1] = totals[starts[-1]]
    stop = len(ticks)
    while stop:
        start = starts[stop - 1]
        run = _likeliest_run(scores[:, :, start, stop - 1], periods, ticks[stop - 1].is_exact)
        for tick in ticks[start:stop]:
            tick.run = run
        stop = start


def _period(ticks: Sequence[Tick], speed_of_sound: float) -> float | None:
    """That of the latest ticks, whether or not one gap among them holds a step."""
    latest = ticks[-_LATEST_GAPS - 1 :]
    gaps = np.diff([tick.zero_ns - latest[0].zero_ns + tick.clock / speed_of_sound * 1e9 for tick in latest])
    if len(gaps := np.sort(gaps[gaps > 0])) < _FEWEST_GAPS:
        return None
    return float(np.median(gaps / np.maximum(np.round(gaps / gaps[len(gaps) // 4]), 1)))


def _scores(run: Run, ticks: Sequence[Tick], speed_of_sound: float) -> Array:
    """The log marginal likelihood of a line, for each jitter, first tick and last tick."""
    offsets, drifts = run.line(ticks, speed_of_sound)
    values, variances = np.array([(tick.clock, tick.variance) for tick in ticks]).T
    values = values + offsets
    is_member = np.triu(np.ones((len(ticks),) * 2))
    # Against each span's first tick, or the sums would lose their digits in a long run.
    x, y = drifts - drifts[:, None], values - values[:, None]
    precisions = 1 / (variances + _JITTERS[:, None, None] ** 2)
    terms = np.array([np.ones(x.shape), x, y, x * x, x * y, y * y]) * is_member
    total, by_x, by_y, xx, xy, yy = np.cumsum(terms[:, None] * precisions, -1)
    total += 1 - is_member
    stiffness = xx - by_x**2 / total + 1
    chi2 = yy - by_y**2 / total - (xy - by_x * by_y / total) ** 2 / stiffness
    sharpness = np.cumsum(np.log(precisions) * is_member, -1)
    return (sharpness - chi2 - np.log(stiffness * total * SPEAKER_DISTANCE**2)) / 2


def _likeliest_run(scores: Array, periods: list[float | None], is_exact: bool) -> Run:
    """Of jitters that fit alike, the widest is the safe one, unless the triggers are said to be exact."""
    kind = int((scores.max(1) - _ALIKE * np.arange(len(scores))).argmax())
    alike = _JITTERS[scores[kind] > scores[kind].max() - _ALIKE]
    return Run(periods[kind], float(alike[0 if is_exact and not kind else -1]))

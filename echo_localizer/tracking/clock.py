"""When the loudspeaker emits. Its times lie on a line, with some jitter, against a count or against the triggers.

Times are kept as ranges, in metres of sound.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.evidence.constants import CLOCK_DRIFT, SPEAKER_DELAY

_JITTERS = np.geomspace(0.0003, 3.0, 9)[:, None]  # those that are tried
_STRAIGHT_S = 20.0  # a crystal's rate changes too little in this time to matter
_FEWEST = 4  # ticks that show a train to be regular, and a step to be no jitter
_ALIKE, _STEP = 2.0, 25.0  # chi-squared


@dataclass(eq=False)
class Tick:
    """One emission, as its own echoes time it."""

    stamp_ns: int  # the burst's
    zero_ns: int  # of its echogram's range 0
    run: int  # the clock has had no step among the ticks of one run
    is_exact: bool  # its trigger is said to be
    expected: tuple[float, float] = (0.0, np.inf)  # the mean and the variance of its clock, as they were predicted
    clock: float = 0.0
    variance: float = 0.0


@dataclass(frozen=True)
class Clock:
    """An offset and a rate, which are fitted to the ticks whenever they are needed."""

    speed_of_sound: float
    period_ns: float | None = None  # of a regular train; None: the emissions follow their triggers
    jitter: float = float(_JITTERS[-1, 0])

    @property
    def is_steady(self) -> bool:
        return bool(self.jitter < SPEAKER_DELAY)

    def predict(self, ticks: Sequence[Tick], new: Tick) -> tuple[float, float]:
        """The mean and the variance of a new tick's clock."""
        if not (ticks := _latest(ticks)):
            return 0.0, np.inf
        offsets, drifts = self.line([*ticks, new])
        weights = 1 / (np.array([tick.variance for tick in ticks]) + self.jitter**2)
        values = [tick.clock for tick in ticks] + offsets[:-1]
        level, drifts = weights @ values / weights.sum(), drifts - weights @ drifts[:-1] / weights.sum()
        stiffness = weights @ drifts[:-1] ** 2 + 1
        mean = level + drifts[-1] * (weights * drifts[:-1] @ (values - level)) / stiffness - offsets[-1]
        return float(mean), float(self.jitter**2 + 1 / weights.sum() + drifts[-1] ** 2 / stiffness)

    def prior(self, ticks: Sequence[Tick]) -> tuple[Array, Array]:
        """Offsets and a precision: clocks + offsets are Gaussian about a line, a new one for each stretch of time."""
        offsets, precision, stop = np.zeros(len(ticks)), np.zeros((len(ticks),) * 2), len(ticks)
        while stop:
            rows = slice(stop - len(_latest(ticks[:stop])), stop)
            offsets[rows], drifts = self.line(ticks[rows])
            on_line = 1 / len(drifts) + np.outer(drifts, drifts) / (drifts @ drifts + self.jitter**2)
            precision[rows, rows], stop = (np.eye(len(drifts)) - on_line) / self.jitter**2, rows.start
        return offsets, precision

    def line(self, ticks: Sequence[Tick]) -> tuple[Array, Array]:
        """What to add to the clocks so that they lie on a line, and what a usual error of the rate adds to each."""
        zeros = np.array([tick.zero_ns - ticks[0].zero_ns for tick in ticks], float)
        if self.period_ns:
            offsets = zeros - self.period_ns * np.cumsum(np.round(np.diff(zeros, prepend=0) / self.period_ns))
        else:
            offsets = np.array([tick.zero_ns - tick.stamp_ns for tick in ticks], float)
        metres = self.speed_of_sound * 1e-9
        return (offsets - offsets[0]) * metres, (zeros - zeros.mean()) * metres * CLOCK_DRIFT


def fit_clock(ticks: Sequence[Tick], speed_of_sound: float) -> Clock:
    """Chooses between a train and the triggers, and the jitter, by their marginal likelihood."""
    ticks, models = _latest(ticks), [Clock(speed_of_sound)]
    clocks, variances = np.array([(tick.clock, tick.variance) for tick in ticks]).T
    gaps = np.diff([tick.zero_ns - ticks[0].zero_ns for tick in ticks] + clocks / speed_of_sound * 1e9)
    if len(ticks) >= _FEWEST and gaps.min() > 0:
        models.append(Clock(speed_of_sound, float(gaps.sum() / np.round(gaps / gaps.min()).sum())))
    weights, scores = 1 / (variances + _JITTERS**2), []
    for model in models:
        offsets, drifts = model.line(ticks)
        drifts, values = (each - (weights @ each / weights.sum(1))[:, None] for each in (drifts, clocks + offsets))
        stiffness = (weights * drifts**2).sum(1) + 1
        chi2 = (weights * values**2).sum(1) - (weights * drifts * values).sum(1) ** 2 / stiffness
        scores.append(np.log(weights).sum(1) - chi2 - np.log(stiffness * weights.sum(1)))
    best = int(np.max(scores, 1).argmax())
    # Of jitters that fit alike, the widest is the safe one, unless the triggers are said to be exact.
    level = np.flatnonzero(scores[best] > scores[best].max() - _ALIKE)[0 if ticks[-1].is_exact and not best else -1]
    return Clock(speed_of_sound, models[best].period_ns, float(_JITTERS[level, 0]))


def is_at_trigger(tick: Tick) -> bool:
    return tick.is_exact and tick.zero_ns == tick.stamp_ns


def is_off_time(tick: Tick) -> bool:
    return (tick.clock - tick.expected[0]) ** 2 > _STEP * (tick.expected[1] + tick.variance)


def run_of(tick: Tick, earlier: Sequence[Tick]) -> int:
    """A tick that is off its time starts a new run. After only a few ticks, it is taken for jitter."""
    return tick.run + (is_off_time(tick) and len(_latest(earlier)) > _FEWEST)


def _latest(ticks: Sequence[Tick]) -> Sequence[Tick]:
    """Those at the end that lie on one line."""
    count = 0
    for tick in reversed(ticks):
        if tick.run != ticks[-1].run or not 0 <= ticks[-1].zero_ns - tick.zero_ns < _STRAIGHT_S * 1e9:
            break
        count += 1
    return ticks[len(ticks) - count :]

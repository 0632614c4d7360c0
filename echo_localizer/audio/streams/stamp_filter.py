"""Whether a topic's stamps still fit its count of samples. Lengths and times are in samples."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from echo_localizer.audio.clock.filter import MAX_DRIFT, ClockFilter

SURE = 4.5  # standard deviations beyond which a thing is taken as ruled out
_EXACT = 0.3  # stamps that keep this close to the count name their sample
_ROUNDING = 1e-3  # stamps this close to the count differ from it only by being whole nanoseconds
_USUAL_JITTER_S = 0.0025  # standard deviation assumed until it has been measured
_STEP_S = 0.01  # under jitter, a loss of this much or of one chunk is looked for
_EVIDENCE = 14.0  # log-likelihood ratio at which a run of small residuals counts as a step
_ENOUGH_FOR_TAILS = 40  # chunks
_WANDER = 3e-6  # ten times a crystal's: the clock that stamps it may be steered
_STEEPEST_BEND = 0.005
_LENIENT_LIMIT, _LENIENT_CLIP = 7.0, 2.0  # standard deviations

Mark = tuple[int, int]  # a sample's index, and its stamp


class StampFilter(ClockFilter):
    """Learns the stamps' jitter from the filter's residuals, and tests them for a step."""

    def __init__(self, rate: int, chunk_size: float, first: Mark, drift: float = 0.0, jitter: float = 0.0):
        super().__init__(rate, drift, _WANDER)
        self.exact = jitter == 0
        self.jitter = max(jitter, _EXACT / 6)  # standard deviation
        self.peak = 1.8 * jitter  # largest recent residual
        self.is_steered = False  # the driver keeps its stamps on a clock
        self.lenient_from = math.inf  # jitter
        self._chunk_size, self._step = chunk_size, min(chunk_size, _STEP_S * rate)
        self.restart(first)

    @staticmethod
    def learn(rate: int, chunk_size: float, marks: Sequence[Mark]) -> StampFilter | None:
        """From the first chunks. None if they do not run at `rate`."""
        first, first_ns = marks[0]
        if len(marks) == 1:
            return StampFilter(rate, chunk_size, marks[0])
        counts = np.array([index - first for index, _ in marks], float)
        offsets = np.array([(stamp_ns - first_ns) * rate / 1e9 for _, stamp_ns in marks]) - counts
        changes, lengths = np.diff(offsets), np.diff(counts)
        drift = float(np.clip(np.median(changes / lengths), -MAX_DRIFT, MAX_DRIFT))
        if np.mean(np.abs(changes - drift * lengths) < _EXACT) > 0.7:
            return StampFilter(rate, chunk_size, marks[0], drift=drift * (abs(drift * chunk_size) > _ROUNDING))
        usual = _USUAL_JITTER_S * rate
        reach = max(5 * usual, 4 * float(np.median(np.abs(changes))))
        scatter = np.var(np.clip(changes, -reach, reach)) / 2
        jitter = math.sqrt((len(changes) * scatter + 3 * usual**2) / (len(changes) + 3))
        centred = counts - counts.mean()
        spread = math.sqrt(centred @ centred)
        if abs(centred @ offsets) / spread**2 > MAX_DRIFT + 3.5 * jitter / spread:
            return None
        learnt = StampFilter(rate, chunk_size, (first, first_ns + round(offsets.mean() * 1e9 / rate)), jitter=jitter)
        if len(marks) > _ENOUGH_FOR_TAILS:
            learnt.peak = float(np.clip(np.abs(offsets - offsets.mean()).max(), learnt.peak, 4 * jitter))
        return learnt

    def restart(self, mark: Mark) -> None:
        """From a mark that a quorum of stamps agrees on."""
        self.anchor(*mark, error=self.jitter / math.sqrt(max(2, self.quorum / 3)))
        self._rising = self._falling = 0.0

    def bend(self, last: int, first: Mark, second: Mark) -> bool:
        """Follow two exact stamps that have changed their pace, but not stepped, since sample `last`."""
        early, late = self.residual(*first), self.residual(*second)
        change = (late - early) / (second[0] - first[0])
        low, high = sorted((0.0, change * (first[0] - last)))
        is_bent = early * late > 0 and low - 2 * _EXACT < early < high + 2 * _EXACT
        if not is_bent or abs(self.drift + change) > _STEEPEST_BEND:
            return False
        self.drift, self.is_steered = self.drift + change, self.is_steered or abs(change) > _WANDER
        self.restart(first)
        return True

    @property
    def is_counted(self) -> bool:
        """Whether the stamps may be a bare count. Those that come from a clock jitter, or have a pace of their own."""
        return self.exact and abs(self.drift) < _WANDER

    @property
    def is_lenient(self) -> bool:
        """Whether audio is handed on before further stamps have shown that none of it was lost."""
        return not self.exact and self.jitter >= self.lenient_from

    @property
    def limit(self) -> float:
        """The largest residual that jitter explains."""
        if self.exact:
            return _EXACT
        has_tails = self.peak > 2.4 * self.jitter  # else the jitter is bounded, and its peak is known
        tails = self.jitter * (_LENIENT_LIMIT if self.is_lenient else 5 * has_tails)
        return max(1.15 * self.peak + 2 * self.error(), tails, 0.4 * self._step)

    @property
    def quorum(self) -> int:
        """How many chunks it takes to measure a step in whole chunks."""
        if self.exact:
            return 2
        return max(3, math.ceil(min((2 * SURE * self.jitter / self._step) ** 2, self.rate / self._chunk_size)))

    def hides(self, step: float | None = None) -> bool:
        """Whether a single stamp may fail to show this step, by default the smallest that is looked for."""
        return not self.exact and abs(self._step if step is None else step) <= self.limit + self.peak

    def sees_step(self, residual: float) -> bool:
        """Whether this residual, alone or with those before it, speaks of lost or surplus audio (CUSUM)."""
        most = self._step / 2 + _LENIENT_CLIP * self.jitter if self.is_lenient else math.inf
        self._rising = max(0.0, self._rising + min(residual, most) - self._step / 2)
        self._falling = max(0.0, self._falling + min(-residual, most) - self._step / 2)
        if abs(residual) <= self.limit and self._evidence() <= _EVIDENCE:
            return False
        self._rising = self._falling = 0.0
        return True

    def accept(self, index: int, residual: float) -> None:
        # Leaving out the large residuals makes a jitter with long tails seem smaller than it is.
        if self._evidence() > _EVIDENCE / 5 and self.error() < self._step / 5 and not self.is_lenient:
            return  # a step may be building up, and following it would hide it
        if not self.drift and abs(residual) < _ROUNDING:
            residual = 0.0  # or the chunks' size would leave a trace in the poses
        expected = self.error(index - self.count)
        self.update(index, residual, noise=self.jitter)
        if not self.exact:
            self.peak = max(0.999 * self.peak, abs(residual) - expected)
            self.jitter = max(math.sqrt(0.99 * self.jitter**2 + 0.01 * residual**2), _EXACT / 6)

    def _evidence(self) -> float:
        return max(self._rising, self._falling) * self._step / self.jitter**2

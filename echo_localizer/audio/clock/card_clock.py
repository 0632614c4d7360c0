"""How a sound card's sample count relates to its driver's stamps. Lengths and times are in samples."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

SURE = 4.5  # standard deviations beyond which a thing is taken as ruled out
_MAX_DRIFT = 0.003
_EXACT = 0.3  # stamps that keep this close to the count name their sample
_ROUNDING = 1e-3  # stamps this close to the count differ from it only by being whole nanoseconds
_USUAL_JITTER_S = 0.0025  # standard deviation assumed until it has been measured
_STEP_S = 0.01  # under jitter, a loss of this much or of one chunk is looked for
_EVIDENCE = 14.0  # log-likelihood ratio at which a run of small residuals counts as a step
_ENOUGH_FOR_TAILS = 40  # chunks
_DRIFT_WANDER = 3e-6  # per root second
_STEEPEST_BEND = 0.005
_LENIENT_LIMIT, _LENIENT_CLIP = 7.0, 2.0  # standard deviations


class CardClock:
    """A Kalman filter on the offset between stamp and count, and on its drift, that also learns the jitter."""

    def __init__(self, rate: int, chunk_size: float, index: int, stamp_ns: int, drift: float, jitter: float):
        self.exact = jitter == 0
        self.drift = drift  # by this share a sample lasts longer than it should
        self.jitter = max(jitter, _EXACT / 6)  # standard deviation
        self.peak = 0.0 if self.exact else 1.8 * jitter  # largest recent residual
        self.is_steered = False  # the driver keeps its stamps on a clock
        self.lenient_from = math.inf  # jitter
        self._rate, self._chunk_size = rate, chunk_size
        self._step = min(chunk_size, _STEP_S * rate)
        self._drift_variance = (_MAX_DRIFT / 3) ** 2
        self.anchor(index, stamp_ns)

    @staticmethod
    def learn(rate: int, chunk_size: float, marks: Sequence[int], stamps: Sequence[int]) -> CardClock | None:
        """From the first chunks: the index that each stamp marks. None if they do not run at `rate`."""
        counts = np.array(marks, float) - marks[0]
        offsets = np.array([(stamp - stamps[0]) * rate / 1e9 for stamp in stamps]) - counts
        if len(marks) == 1:
            return CardClock(rate, chunk_size, marks[0], stamps[0], 0.0, 0.0)
        changes, lengths = np.diff(offsets), np.diff(counts)
        drift = float(np.clip(np.median(changes / lengths), -_MAX_DRIFT, _MAX_DRIFT))
        if np.mean(np.abs(changes - drift * lengths) < _EXACT) > 0.7:
            drift *= abs(drift * chunk_size) > _ROUNDING
            return CardClock(rate, chunk_size, marks[0], stamps[0], drift, 0.0)
        usual = _USUAL_JITTER_S * rate
        reach = max(5 * usual, 4 * float(np.median(np.abs(changes))))
        scatter = np.var(np.clip(changes, -reach, reach)) / 2
        jitter = math.sqrt((len(changes) * scatter + 3 * usual**2) / (len(changes) + 3))
        centred = counts - counts.mean()
        spread = math.sqrt(centred @ centred)
        if abs(centred @ offsets) / spread**2 > _MAX_DRIFT + 3.5 * jitter / spread:
            return None
        clock = CardClock(rate, chunk_size, marks[0], stamps[0] + round(offsets.mean() * 1e9 / rate), 0.0, jitter)
        if len(marks) > _ENOUGH_FOR_TAILS:
            clock.peak = float(np.clip(np.abs(offsets - offsets.mean()).max(), clock.peak, 4 * jitter))
        return clock

    def anchor(self, index: int, stamp_ns: int) -> None:
        """Forget the offset but not the drift: a quorum of stamps puts sample `index` at `stamp_ns`."""
        self._origin = index, stamp_ns
        self._index, self._offset = index, 0.0
        self._variance, self._covariance = self.jitter**2 / max(2, self.quorum / 3), 0.0
        self._rising = self._falling = 0.0

    def bend(self, last: int, marks: Sequence[int], stamps: Sequence[int]) -> bool:
        """Follow two exact stamps that have changed their pace, but not stepped, since sample `last`."""
        first, second = (self.residual(mark, stamp) for mark, stamp in zip(marks, stamps, strict=True))
        change = (second - first) / (marks[1] - marks[0])
        low, high = sorted((0.0, change * (marks[0] - last)))
        if not self.exact or abs(self.drift + change) > _STEEPEST_BEND or first * second <= 0:
            return False
        if not low - 2 * _EXACT < first < high + 2 * _EXACT:
            return False
        self.drift, self.is_steered = self.drift + change, self.is_steered or abs(change) > _DRIFT_WANDER
        self.anchor(marks[0], stamps[0])
        return True

    @property
    def is_lenient(self) -> bool:
        """Whether audio is handed on before further stamps have shown that none of it was lost."""
        return not self.exact and self.jitter >= self.lenient_from

    def residual(self, index: int, stamp_ns: int) -> float:
        """How much later than expected the stamp of sample `index` is."""
        first, first_ns = self._origin
        offset = ((stamp_ns - first_ns) * self._rate - (index - first) * 1_000_000_000) / 1e9  # whole numbers: exact
        return offset - self._offset - self.drift * (index - self._index)

    def time_ns(self, index: int) -> int:
        return self.precise_time_ns(index)[0]

    def precise_time_ns(self, index: int) -> tuple[int, float]:
        """Whole nanoseconds and the rest."""
        first, first_ns = self._origin
        whole, part = divmod((index - first) * 1_000_000_000, self._rate)
        rest = (part + (self._offset + self.drift * (index - self._index)) * 1e9) / self._rate
        return first_ns + whole + round(rest), rest - round(rest)

    def error(self, ahead: float = 0.0) -> float:
        """Standard deviation of the time of a sample that lies `ahead` of the last one stamped."""
        return math.sqrt(self._variance + ahead * (2 * self._covariance + ahead * self._drift_variance))

    @property
    def limit(self) -> float:
        """The largest residual that jitter explains."""
        if self.exact:
            return _EXACT
        has_tails = self.peak > 2.4 * self.jitter  # else the jitter is bounded, and its peak is known
        tails = self.jitter * (_LENIENT_LIMIT if self.is_lenient else 5 * has_tails)
        return max(1.15 * self.peak + 2 * math.sqrt(self._variance), tails, 0.4 * self._step)

    @property
    def quorum(self) -> int:
        """How many chunks it takes to measure a step in whole chunks."""
        if self.exact:
            return 2
        return max(3, math.ceil(min((2 * SURE * self.jitter / self._step) ** 2, self._rate / self._chunk_size)))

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

    def _evidence(self) -> float:
        return max(self._rising, self._falling) * self._step / self.jitter**2

    def update(self, index: int, residual: float) -> None:
        # Leaving out the large residuals makes a jitter with long tails seem smaller than it is.
        if self._evidence() > _EVIDENCE / 5 and self.error() < self._step / 5 and not self.is_lenient:
            return  # a step may be building up, and following it would hide it
        if not self.drift and abs(residual) < _ROUNDING:
            residual = 0.0  # or the chunks' size would leave a trace in the poses
        ahead = index - self._index
        variance = self.error(ahead) ** 2
        covariance = self._covariance + ahead * self._drift_variance
        total = variance + self.jitter**2
        self._offset += self.drift * ahead + variance / total * residual
        self.drift += covariance / total * residual
        self._index = index
        self._variance = variance * self.jitter**2 / total
        self._covariance = covariance * self.jitter**2 / total
        self._drift_variance += _DRIFT_WANDER**2 * abs(ahead) / self._rate - covariance**2 / total
        if not self.exact:
            self.peak = max(0.999 * self.peak, abs(residual) - math.sqrt(variance))
            self.jitter = max(math.sqrt(0.99 * self.jitter**2 + 0.01 * residual**2), _EXACT / 6)

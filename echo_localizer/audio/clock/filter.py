"""The one filter between a count of samples and a clock: a Kalman filter on their offset and its drift."""

import math

MAX_DRIFT = 0.003


class ClockFilter:
    """Counts, residuals and errors are in ticks, `rate` of which make a second. Whole numbers keep times exact."""

    def __init__(self, rate: int, drift: float, wander: float):
        """`wander` is how far the drift strays in a second."""
        self.rate = rate
        self.drift = drift  # by this share a tick lasts longer than it should
        self._wander, self._drift_variance = wander, (MAX_DRIFT / 3) ** 2

    def anchor(self, count: int, time_ns: int, error: float) -> None:
        """Start from this offset, and keep the drift. Call it first."""
        self.count = count  # of the last measurement
        self._origin = count, time_ns
        self._offset, self._variance, self._covariance = 0.0, error**2, 0.0

    def time_ns(self, count: int) -> int:
        return self.precise_time_ns(count)[0]

    def precise_time_ns(self, count: int) -> tuple[int, float]:
        """Whole nanoseconds and the rest."""
        first, first_ns = self._origin
        whole, part = divmod((count - first) * 10**9, self.rate)
        rest = (part + self._offset_at(count) * 1e9) / self.rate
        return first_ns + whole + round(rest), rest - round(rest)

    def residual(self, count: int, time_ns: int) -> float:
        """How much later than expected that count came."""
        first, first_ns = self._origin
        return ((time_ns - first_ns) * self.rate - (count - first) * 10**9) / 1e9 - self._offset_at(count)

    def error(self, ahead: float = 0.0) -> float:
        """Standard deviation of the time of a count that lies `ahead` of the last measurement."""
        return math.sqrt(self._variance + ahead * (2 * self._covariance + ahead * self._drift_variance))

    def update(self, count: int, residual: float, noise: float) -> None:
        ahead = count - self.count
        variance, covariance = self.error(ahead) ** 2, self._covariance + ahead * self._drift_variance
        total = variance + noise**2
        self._offset = self._offset_at(count) + variance / total * residual
        self.count, self.drift = count, self.drift + covariance / total * residual
        self._variance, self._covariance = variance * noise**2 / total, covariance * noise**2 / total
        self._drift_variance += self._wander**2 * abs(ahead) / self.rate - covariance**2 / total

    def _offset_at(self, count: int) -> float:
        return self._offset + self.drift * (count - self.count)


def fast_by_ppm(drift: float) -> float:
    return 1e6 / (1 + drift) - 1e6

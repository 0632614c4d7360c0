"""The offset between a sound card's time and a computer's, from noisy measurements. All times are nanoseconds."""

from collections import deque
from statistics import median

MEASURE_NS = 250_000_000  # a delay only ever adds to an offset, so a measurement is the least of this long a while
_STEEPEST = 0.0035
_SOONEST_NS = 1_500_000_000
_REMEMBERED = 2400
_FEWEST = 4


class DriftLine:
    """A line with no steps, which bends only once it is `slack_ns` off, and so ever more rarely.

    A filter would follow more closely, but wander all the time, and each 3 µs of wander is a millimetre of sound path.
    """

    def __init__(self, time_ns: int, offset_ns: int, slack_ns: int, drift: float = 0.0):
        self.drift = drift  # of the offset, as last measured
        self._slope = self._slope_before = drift
        self._slack_ns = slack_ns
        self._bend_ns, self._offset_ns = time_ns, offset_ns
        self._allowed_ns, self._until_ns = slack_ns, time_ns  # an error that is being worked off is let be
        self._measured: deque[tuple[int, int]] = deque([(time_ns, offset_ns)], _REMEMBERED)
        self._last_error_ns = 0

    def at(self, time_ns: int) -> int:
        since_ns = time_ns - self._bend_ns
        return self._offset_ns + round(since_ns * (self._slope if since_ns > 0 else self._slope_before))

    def follow(self, time_ns: int, error_ns: int) -> None:
        """Take in by how much a measurement lies above the line. Up to `time_ns`, it stays as it last ran."""
        if time_ns <= self._measured[-1][0]:  # a bag began again
            self._measured.clear()
            self._offset_ns, self._bend_ns, self._until_ns = self.at(time_ns), time_ns, time_ns
        self._measured.append((time_ns, self.at(time_ns) + error_ns))
        error_ns, self._last_error_ns = min(error_ns, self._last_error_ns), error_ns  # one alone may be a delay
        if abs(error_ns) <= (self._allowed_ns if time_ns < self._until_ns else self._slack_ns):
            return
        if len(self._measured) >= _FEWEST:
            points = list(self._measured)
            pairs = zip(points, points[len(points) // 2 :], strict=False)
            self.drift = _bounded(median((late[1] - early[1]) / (late[0] - early[0]) for early, late in pairs))
        within_ns = max(_SOONEST_NS, time_ns - self._bend_ns)
        self._offset_ns, self._bend_ns = self.at(time_ns), time_ns
        self._slope_before, self._slope = self._slope, _bounded(self.drift + error_ns / within_ns)
        self._allowed_ns, self._until_ns = abs(error_ns) + self._slack_ns // 2, time_ns + within_ns


def _bounded(slope: float) -> float:
    return max(-_STEEPEST, min(_STEEPEST, slope))

"""Labels for a count. They are slewed to a ClockFilter as adjtime slews a computer's clock: rarely, with no step."""

import math
from collections import deque
from typing import NamedTuple

from echo_localizer.audio.clock.filter import MAX_DRIFT, ClockFilter

MEASURE_NS = 250_000_000
MOST_STRAYS = 8
_SLEW_RATE, _STEEPEST = 0.002, 0.0035  # on top of the drift, and with it
_STRAIGHT_NS = 1_000_000_000  # at least, between two changes of pace, so that a reader can tell each from a gap


class Steering(NamedTuple):
    slack_ns: int  # the labels run straight until they are this far off, so a count that keeps time is left alone
    reach_ns: float = math.inf  # a measurement that is further off is no drift, but a stray
    wander: float = 3e-7  # of the drift in a second: a crystal's, indoors
    votes: int = 1  # measurements that must agree before it is set


class _Slew(NamedTuple):
    start_ns: int
    offset_ns: int
    drift: float
    error_ns: int = 0  # that it works off,
    duration_ns: int = _STRAIGHT_NS  # in this time

    def time_ns(self, count_ns: int) -> int:
        drifted_ns = round(self.drift * (count_ns - self.start_ns))
        return count_ns + self.offset_ns + drifted_ns + self.error_ns - self.left_ns(count_ns)

    def left_ns(self, count_ns: int) -> int:
        return round(self.error_ns * min(max(1 - (count_ns - self.start_ns) / self.duration_ns, 0.0), 1.0))

    def has_just_bent(self, count_ns: int) -> bool:
        since_ns = count_ns - self.start_ns
        return bool(self.error_ns) and (since_ns < _STRAIGHT_NS or 0 <= since_ns - self.duration_ns < _STRAIGHT_NS)


class SteeredClock:
    """Gives the time of a count, of which `rate` make a second."""

    def __init__(self, rate: int, steering: Steering, drift: float = 0.0):
        self.is_set = False
        self.strays: deque[tuple[int, int]] = deque(maxlen=MOST_STRAYS)  # in a row, out of reach: count and error
        self._rate, self._steering = rate, steering
        self._slew = self._last_slew = _Slew(0, 0, drift)
        self._least: tuple[int, int] | None = None  # error and count, in the measurement under way
        self._since_ns = self._last_count = self._last_error_ns = 0

    @property
    def drift(self) -> float:
        """By this share a tick lasts longer than it should. 0 until the labels have had to follow."""
        return self._slew.drift

    def time_ns(self, count: int) -> int:
        """Until it is set, only as good as the sightings so far."""
        count_ns = self._in_ns(count)
        if not self.is_set:
            return count_ns + (self._least[0] if self._least else 0)
        return (self._slew if count_ns >= self._slew.start_ns else self._last_slew).time_ns(count_ns)

    def set(self, count: int, time_ns: int) -> None:
        count_ns = self._in_ns(count)
        self._filter = ClockFilter(10**9, self.drift, self._steering.wander)
        self._filter.anchor(count_ns, time_ns, self._steering.slack_ns)
        self._slew = self._last_slew = _Slew(count_ns, time_ns - count_ns, self.drift)
        self.is_set, self._last_error_ns = True, 0
        self.forget_sightings()

    def forget_sightings(self) -> None:
        self._least = None
        self.strays.clear()

    def sight(self, count: int, now_ns: int) -> bool:
        """The count had got this far by now. Returns whether that completes a measurement.

        A delay only ever adds to an offset, so a measurement is the least of a quarter of a second, as in NTP.
        """
        if count == self._last_count:  # a card with a long buffer tells its progress rarely
            return False
        self._last_count = count
        if self._least is None or now_ns < self._since_ns:
            self._since_ns = now_ns
        sighting = now_ns - (self.time_ns(count) if self.is_set else self._in_ns(count)), count
        self._least = min(self._least or sighting, sighting)
        if now_ns - self._since_ns < MEASURE_NS:
            return False
        (error_ns, at), self._least = self._least, None
        if self.is_set and abs(error_ns) <= self._steering.reach_ns:
            self.strays.clear()
            self.follow(count, error_ns)
            return True
        self.strays.append((at, error_ns))
        if not self.is_set and (offset_ns := self.jump_ns(self._steering.votes)) is not None:
            self.set(count, self._in_ns(count) + offset_ns)
        return True

    def jump_ns(self, votes: int) -> int | None:
        """The error on which that many of the last strays agree, if they do."""
        if len(self.strays) < votes:
            return None
        counts, errors = zip(*list(self.strays)[-votes:], strict=True)
        allowed_ns = self._steering.slack_ns + MAX_DRIFT * self._in_ns(abs(counts[-1] - counts[0]))
        return min(errors[-2:]) if max(errors) - min(errors) <= allowed_ns else None

    def follow(self, count: int, error_ns: int) -> None:
        """Take in by how much that count came after its label. The labels up to it stay as they are."""
        count_ns, label_ns = self._in_ns(count), self.time_ns(count)
        if count_ns < self._filter.count:  # a bag began again
            self.set(count, label_ns)
        error_ns, self._last_error_ns = min(error_ns, self._last_error_ns), error_ns  # one alone may be a delay
        slack_ns = self._steering.slack_ns
        self._filter.update(count_ns, self._filter.residual(count_ns, label_ns + error_ns), noise=slack_ns / 3)
        filtered_ns, slew = self._filter.time_ns(count_ns) - label_ns, self._slew
        left_ns = slew.left_ns(count_ns)
        if min(abs(error_ns - left_ns), abs(filtered_ns - left_ns)) > slack_ns and not slew.has_just_bent(count_ns):
            drift = min(max(self._filter.drift, -MAX_DRIFT), MAX_DRIFT)
            rate = min(_SLEW_RATE, _STEEPEST - drift * math.copysign(1, filtered_ns))
            duration_ns = max(_STRAIGHT_NS, round(abs(filtered_ns) / rate))
            self._last_slew, self._slew = slew, _Slew(count_ns, label_ns - count_ns, drift, filtered_ns, duration_ns)

    def _in_ns(self, count: int) -> int:
        return count * 10**9 // self._rate

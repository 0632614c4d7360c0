"""When each frame passed a sound card's converter, from looks at how far the card has got."""

import math

from echo_localizer.audio.clock.drift import MEASURE_NS, DriftLine

_SLACK_NS = 1_500_000
_ASTRAY_NS = 10_000_000
_ASTRAY_MEASUREMENTS = 4


class FrameTimes:
    """For one unbroken run of a card. Times are those of the clock that the looks are timed by."""

    def __init__(self, rate: int, drift: float = 0.0):
        self._rate, self._drift = rate, drift
        self._line: DriftLine | None = None
        self._least: float = math.inf  # offset in this measurement: above the line, once there is one
        self._since_ns = self._astray = 0

    @property
    def is_known(self) -> bool:
        return self._line is not None

    @property
    def is_astray(self) -> bool:
        """Whether the card has kept further from its count than drift can take it."""
        return self._astray >= _ASTRAY_MEASUREMENTS

    @property
    def drift(self) -> float:
        """By this share a frame lasts longer than it should."""
        return self._line.drift if self._line else self._drift

    def time_ns(self, frame: int) -> int:
        """Before is_known, only as good as the looks so far."""
        count_ns = frame * 10**9 // self._rate
        return count_ns + (self._line.at(count_ns) if self._line else round(self._least))

    def look(self, frames: int, now_ns: int) -> None:
        """The card had done this many frames by now."""
        count_ns = frames * 10**9 // self._rate
        self._least = min(self._least, now_ns - count_ns - (self._line.at(count_ns) if self._line else 0))
        if count_ns - self._since_ns < MEASURE_NS:
            return
        least, self._least, self._since_ns = round(self._least), math.inf, count_ns
        if self._line is None:
            self._line = DriftLine(count_ns, least, _SLACK_NS, self._drift)
        elif abs(least) > _ASTRAY_NS:
            self._astray += 1
        else:
            self._astray = 0
            self._line.follow(count_ns, least)

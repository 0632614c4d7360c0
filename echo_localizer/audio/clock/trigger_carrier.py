"""Carrying triggers into audio whose drift no arrival shows: a recording's, or that of a driver that hides it."""

from collections import deque
from statistics import fmean, median

from echo_localizer.audio.clock.steering import SteeredClock, Steering

_MIN_UNCERTAINTY_S = 0.04  # within less, drift cannot be told from the robot driving away from the loudspeaker
_INTERVAL_NS = 1_000_000_000
_MARGIN_NS = 5_000_000
_STEERING = Steering(slack_ns=8_000_000, wander=1e-5)  # loose, as the sound's flight changes while the robot drives
_VOTES = 5


class TriggerCarrier:
    """The delay from a trigger to its sound steers a clock. The windows go by it once the sound nears their edge."""

    def __init__(self, uncertainty: float):
        self._uncertainty = uncertainty
        self._delays_ns: deque[float] = deque(maxlen=_VOTES)
        self._clock: SteeredClock | None = None
        self._room_ns = 0.0, 0.0  # the delays that a window has room for
        self._is_needed = False
        self._last_ns: int | None = None
        self._steps = 0, 0

    def in_audio(self, trigger_ns: int) -> int:
        return self._clock.time_ns(trigger_ns) if self._clock and self._is_needed else trigger_ns

    def wants(self, trigger_ns: int) -> bool:
        """Whether this trigger's window is worth listening to."""
        is_due = self._last_ns is None or trigger_ns - self._last_ns >= _INTERVAL_NS
        return is_due and self._uncertainty >= _MIN_UNCERTAINTY_S

    def observe(self, trigger_ns: int, delays_ns: list[float]) -> None:
        """Take in how long after in_audio(trigger_ns) each loud sound came."""
        self._last_ns = trigger_ns
        if not delays_ns:
            return
        expected_ns = median(self._delays_ns or [0])
        self._delays_ns.append(min(delays_ns, key=lambda delay_ns: abs(delay_ns - expected_ns)))
        if len(self._delays_ns) < _VOTES:
            return
        delay_ns = median(self._delays_ns)
        if self._clock is None:
            self._room_ns = min(delay_ns, 0) - _MARGIN_NS, max(delay_ns, 0.8e9 * self._uncertainty) + _MARGIN_NS
            self._clock = SteeredClock(10**9, _STEERING)
            self._clock.set(trigger_ns, trigger_ns)
        moved_ns = self._clock.time_ns(trigger_ns) - self.in_audio(trigger_ns)
        self._clock.follow(trigger_ns, round(delay_ns - fmean(self._room_ns)) - moved_ns)
        if not self._is_needed and not self._room_ns[0] <= delay_ns <= self._room_ns[1]:
            self._is_needed = True
            self._delays_ns = deque((each - moved_ns for each in self._delays_ns), _VOTES)

    def is_undone(self, trigger_ns: int, last_step_ns: int, restarts: int) -> bool:
        """Whether the driver has just set its stamps right, by a step or a restart. If so, the windows go back."""
        (known_step_ns, known_restarts), self._steps = self._steps, (last_step_ns, restarts)
        offset_ns = self.in_audio(trigger_ns) - trigger_ns
        # The step also holds the drift that the windows had room for.
        reach_ns = min(abs(offset_ns), max(abs(offset_ns) / 4, 2e9 * self._uncertainty))
        has_stepped_back = last_step_ns != known_step_ns and abs(offset_ns + last_step_ns) < reach_ns
        if not (self._clock and offset_ns and (has_stepped_back or restarts > known_restarts)):
            return False
        self._clock.set(trigger_ns, trigger_ns)
        self._delays_ns.clear()
        return True

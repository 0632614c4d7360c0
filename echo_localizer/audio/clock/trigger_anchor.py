"""Keeping poses on the triggers' clock, where the audio's stamps drift unseen. All times are nanoseconds.

A driver that sends each chunk when its counted stamp falls due, as audio_capture does, hides the drift from the times
of arrival. It then shows only in how far the emission that the localizer finds lies from its trigger.
"""

from collections import deque
from itertools import pairwise
from statistics import median

_REMEMBERED_BURSTS = 2000
_FIRST_FIXES, _RECENT_FIXES = 5, 25
_LEAST_REACH_NS, _REACH_IN_JITTERS = 2_000_000, 3.0
_START_ERROR_NS, _USUAL_DRIFT = 25_000_000, 1e-4  # of a driver's stamps


class TriggerAnchor:
    def __init__(self) -> None:
        self._triggers: dict[int, int] = {}  # by their bursts' stamps
        self._since_ns: int | None = None
        self._first: list[float] = []  # guesses at the triggers' own lead
        self._recent: deque[int] = deque(maxlen=_RECENT_FIXES)

    def expect(self, burst_ns: int, trigger_ns: int) -> None:
        if self._since_ns is None:
            self._since_ns = trigger_ns
        self._triggers[burst_ns] = trigger_ns
        if len(self._triggers) > _REMEMBERED_BURSTS:
            del self._triggers[next(iter(self._triggers))]

    def held(self, burst_ns: int, emission_ns: int) -> int:
        """The emission, no further from its usual place after the trigger than the triggers' jitter explains."""
        if (trigger_ns := self._triggers.pop(burst_ns, None)) is None or self._since_ns is None:
            return emission_ns
        lead_ns = emission_ns - trigger_ns
        self._recent.append(lead_ns)
        if len(self._first) < _FIRST_FIXES:  # what the driver may be to blame for so far is laid on it
            blame_ns = _START_ERROR_NS + _USUAL_DRIFT * abs(trigger_ns - self._since_ns)
            self._first.append(lead_ns - max(-blame_ns, min(blame_ns, lead_ns)))
        jitter_ns = median([abs(late - early) for early, late in pairwise(self._recent)] or [0])
        usual_ns, reach_ns = median(self._first), max(_LEAST_REACH_NS, _REACH_IN_JITTERS * jitter_ns)
        return trigger_ns + round(max(usual_ns - reach_ns, min(usual_ns + reach_ns, lead_ns)))

"""The bursts that are waiting for their audio: each once, and in the order of time."""

import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

from echo_localizer.config.limits import MAX_BURST_RATE
from echo_localizer.records import Miss, Reason

_MAX_WAITING = 2000
_NEW_LAP_WAIT_NS = 1_000_000_000
_SAME_BURST_NS = 30_000_000


class Due(NamedTuple):
    time_ns: int  # on the node's clock
    uncertainty: float
    found: bool  # in the audio, not from a trigger
    loudspeaker: int = 0
    fault: str = ""  # why the sound is not that loudspeaker's alone

    def missed(self, reason: Reason, detail: str) -> Miss:
        return Miss(self.time_ns, reason, detail, self.loudspeaker)


class Schedule:
    def __init__(self) -> None:
        self.waiting: list[Due] = []
        self._refused: deque[Miss] = deque(maxlen=_MAX_WAITING)
        self._done: deque[Due] = deque(maxlen=_MAX_WAITING)
        # Triggers from the past, with the audio's time when they came. The audio may yet jump back too.
        self._early: deque[tuple[Due, float]] = deque(maxlen=_MAX_WAITING)

    def add(self, due: Due, audio_ns: float) -> None:
        reach_ns = _SAME_BURST_NS + round(1e9 * due.uncertainty)
        last = [self._done[-1]] if self._done and self._done[-1].loudspeaker == due.loudspeaker else []
        if last and due.time_ns <= last[0].time_ns + reach_ns * (last[0].found != due.found):
            if not due.found:
                self._early.append((due, audio_ns))
            return
        while not due.found and self.waiting and self.waiting[-1].found:
            if self.waiting[-1].time_ns < due.time_ns - reach_ns:
                break
            self.waiting.pop()  # the triggers take over from here
        place = bisect_left(self.waiting, (due.time_ns,))
        beside = [each for each in self.waiting[max(0, place - 1) : place + 1] if each.loudspeaker == due.loudspeaker]
        apart_ns = min((abs(due.time_ns - other.time_ns) for other in beside + last), default=math.inf)
        if apart_ns >= 1e9 / MAX_BURST_RATE - 1000:
            self.waiting.insert(place, due)
        elif apart_ns:
            self._refused.append(Miss(due.time_ns, Reason.OVERLOAD, f"over {MAX_BURST_RATE} triggers a second"))
        if len(self.waiting) > _MAX_WAITING:
            self._refused.append(self.waiting.pop(0).missed(Reason.GAP, "no audio came for the trigger"))

    def pop(self) -> Due:
        self._done.append(self.waiting.pop(0))
        return self._done[-1]

    def take_refused(self, audio_ns: float) -> list[Miss]:
        """They include the triggers from the past that no jump of the audio has followed."""
        while self._early and audio_ns > self._early[0][1] + _NEW_LAP_WAIT_NS:
            due, _ = self._early.popleft()
            reach_ns = _SAME_BURST_NS + 1e9 * due.uncertainty
            if not any(abs(due.time_ns - done.time_ns) <= reach_ns * done.found for done in self._done):
                self._refused.append(Miss(due.time_ns, Reason.GAP, "the trigger came after a later burst's"))
        return [self._refused.popleft() for _ in range(len(self._refused))]

    def start_lap(self) -> None:
        early, self._early = self._early, deque(maxlen=_MAX_WAITING)
        self._done.clear()
        for due, audio_ns in early:
            self.add(due, audio_ns)

"""From the audio's stamps to the node's clock, by when the audio arrives. All times are nanoseconds.

A driver that counts samples for its stamps drifts with its card, and may later put them right with a step. Sound cannot
tell, since one burst is like the next. But the least delay from a chunk's end to its arrival stays the same.
"""

import math
from collections import deque

from echo_localizer.audio.clock.drift import MEASURE_NS, DriftLine

_OTHER_CLOCK_NS = 10_000_000_000  # stamps this far from the node's clock are a bag's, and are left as they are
_MOST_AHEAD_NS = 250_000_000  # further in the future, the driver's computer has another time, as its triggers will
_SLACK_NS, _STEP_NS = 3_000_000, 7_000_000
_SETTLED, _SETTLED_IF_LATE = 4, 8  # measurements that must agree; a backlog can stay level for a moment
_PROMPT_NS = 15_000_000  # audio_capture waits for 21 ms
_DRIFT = 0.003
_STARVED = 0.9


class ArrivalClock:
    """Until it has been told of an arrival, it takes the stamps for the node's time."""

    def __init__(self, tick_ns: int = 0):
        """`tick_ns` is the step in which the node's clock advances."""
        self._tick_ns, self._slack_ns, self._step_ns = tick_ns, _SLACK_NS + tick_ns, _STEP_NS + tick_ns
        self.restart()

    def restart(self) -> None:
        self.is_sure = True  # of the time of the newest audio
        self._latency_ns = 0
        self._first_delay_ns = math.inf  # the least, while the latency is not known yet
        self._line: DriftLine | None = None
        self._is_foreign: bool | None = None
        self._floors: deque[tuple[int, int]] = deque(maxlen=_SETTLED_IF_LATE)  # stamp, least delay
        self._least: tuple[float, int] = math.inf, 0  # excess over the expected delay, and its stamp
        self._paces: deque[tuple[int, int]] = deque(maxlen=_SETTLED_IF_LATE)  # stamp, arrival
        self._sure_ns = 0  # the last stamp before the doubt, or the first after a step
        self._since_ns = self._doubt_ns = self._assumed_loss_ns = 0
        self._last_arrival_ns: float = -math.inf
        self._early_ns = self._step_ns  # by which the first audio may come before its end
        self._has_stepped = self._awaits_stamp = self._has_unknown_part = False

    def offset_ns(self, stamp_ns: float) -> int:
        """What to add to a stamp."""
        return self._line.at(round(stamp_ns)) if self._line and math.isfinite(stamp_ns) else 0

    def stamp_ns(self, time_ns: int) -> int:
        """The stamp of an instant on the node's clock."""
        stamp_ns = time_ns
        for _ in range(5 if self._line else 0):  # the offset changes under 1 % as fast as time
            stamp_ns = time_ns - self.offset_ns(stamp_ns)
        return stamp_ns

    @property
    def may_be_held_back(self) -> bool:
        """Whether the audio comes so late that its driver may be waiting for each stamp to fall due."""
        latency_ns = self._latency_ns if self._line else self._first_delay_ns
        return _PROMPT_NS < latency_ns + self._tick_ns < math.inf

    @property
    def drift(self) -> float:
        return self._line.drift if self._line else 0.0

    @property
    def fault(self) -> str:
        if share := self._starved_share():
            return starved(share)
        if not self.is_sure and self._last_arrival_ns - self._doubt_ns > 1.5 * _SETTLED_IF_LATE * MEASURE_NS:
            return "its delay keeps changing, so the time of its sound is unknown: look for overload, or a slow network"
        return ""

    def note_step(self) -> None:
        """The stamps have left the count of samples: audio was lost, or they were set anew."""
        if self._is_foreign is False:
            self._has_unknown_part = (
                self._line is not None and not self.is_sure and (self._has_stepped or bool(self._floors))
            )
            self._has_stepped, self._awaits_stamp, self.is_sure = True, True, False
            self._floors.clear()
            self._paces.clear()
            self._least = math.inf, 0

    def observe(self, stamp_ns: int, arrival_ns: int, counts: bool, chunk_ns: int) -> int | None:
        """The audio up to `stamp_ns` has come. `counts`: its stamps are a bare count, which a loss does not show in.

        Where the offset has to step, or was unknown for a while, returns the stamp from which it holds.
        """
        if self._is_foreign is None:
            self._is_foreign = abs(arrival_ns - stamp_ns) > _OTHER_CLOCK_NS
        if self._is_foreign:
            return None
        if self.is_sure:
            self._doubt_ns = arrival_ns
        if self._least[0] == math.inf or arrival_ns < self._since_ns:
            self._since_ns = arrival_ns
        self._last_arrival_ns = arrival_ns
        excess = arrival_ns - stamp_ns - self.offset_ns(stamp_ns) - self._latency_ns
        self._least = min(self._least, (excess, stamp_ns))
        if self._line is None:
            self._first_delay_ns = min(self._first_delay_ns, excess)
            # A simulator, or a bag that a script wrote, may send a chunk at its start.
            self._early_ns = self._step_ns + chunk_ns * counts
            self.is_sure = not -_MOST_AHEAD_NS < excess < -self._early_ns and not self._starved_share()
        elif not self._has_stepped:
            self.is_sure = not counts or abs(excess) <= self._step_ns
        if self.is_sure or self._awaits_stamp:
            self._sure_ns, self._awaits_stamp = stamp_ns, False
        if arrival_ns - self._since_ns < MEASURE_NS:
            return None
        self._paces.append((stamp_ns, arrival_ns))
        (least, at_ns), self._least = self._least, (math.inf, 0)
        return self._measure(stamp_ns, at_ns, round(least), counts)

    def _measure(self, stamp_ns: int, at_ns: int, excess: int, counts: bool) -> int | None:
        if self._line and abs(excess) <= self._step_ns:
            self._line.follow(stamp_ns, excess)
            self._floors.clear()
            return self._settle(False) if self._has_stepped else None  # by as much as was lost
        self._floors.append((at_ns, excess))
        is_late = self._line and excess > 0
        if not self._have_settled(_SETTLED_IF_LATE if is_late else _SETTLED):
            return None
        excess = min(excess, self._floors[-2][1])
        self._floors.clear()
        return self._adopt(stamp_ns, excess, counts)

    def _have_settled(self, needed: int) -> bool:
        floors = list(self._floors)[-needed:]
        excesses = [excess for _, excess in floors]
        allowed = self._slack_ns + _DRIFT * abs(floors[-1][0] - floors[0][0])
        return len(floors) == needed and max(excesses) - min(excesses) <= allowed

    def _adopt(self, stamp_ns: int, excess: int, counts: bool) -> int | None:
        """Share a lasting change of the delay between the latency and the stamps."""
        step = excess
        if self._line is None:  # stamps that are late cannot be told from latency, but sound never comes early
            step = excess if -_MOST_AHEAD_NS < excess < -self._early_ns else 0
        elif self._has_stepped:
            self._assumed_loss_ns = 0
        elif not counts:
            step = 0
        elif excess > 0:  # on one computer, a driver that lost sound is likelier than one that holds more back
            self._assumed_loss_ns += excess
        else:
            undone = min(-excess, self._assumed_loss_ns)
            self._assumed_loss_ns -= undone
            step = min(-undone, excess + max(self._latency_ns, 0))
        is_first, self._latency_ns = self._line is None, self._latency_ns + excess - step
        if step or is_first:
            self._line = DriftLine(stamp_ns, self.offset_ns(stamp_ns) + step, self._slack_ns, self.drift)
        return self._settle(step != 0 and not is_first)

    def _settle(self, has_changed: bool) -> int | None:
        holds_from = self._sure_ns if has_changed or self._has_unknown_part else None
        self._has_stepped, self._has_unknown_part, self.is_sure = False, False, True
        return holds_from

    def _starved_share(self) -> float:
        """Of the time that passes, the share that the stamps cover, if that has been too little throughout."""
        if len(self._paces) < _SETTLED:
            return 0.0
        paces = list(self._paces)
        halves = (paces[0], paces[len(paces) // 2]), (paces[len(paces) // 2], paces[-1])
        share = max((late[0] - early[0]) / max(late[1] - early[1], 1) for early, late in halves)
        return share if 0 < share < _STARVED else 0.0


def starved(share: float) -> str:
    return (
        f"the driver delivers only {100 * share:.0f} % of the sound of the time that passes: "
        "restart it, or use microphone_node"
    )

"""From a driver's stamps to the node's clock, by when the audio arrives.

A driver that counts samples for its stamps drifts with its card, and may later put them right with a step. Sound cannot
tell, since one burst is like the next. But the least delay from a chunk's end to its arrival stays the same.
"""

import math

from echo_localizer.audio.clock.steering import MEASURE_NS, MOST_STRAYS, SteeredClock, Steering

_OTHER_CLOCK_NS = 10_000_000_000  # stamps this far from the node's clock are a bag's, and are left as they are
_MOST_AHEAD_NS = 250_000_000  # further in the future, the driver's computer has another time, as its triggers will
_SLACK_NS, _REACH_NS = 3_000_000, 7_000_000
_WANDER = 2e-4  # far over a crystal's: a driver may hide its drift at first, and then show it
_VOTES = 4  # for a jump of the delay. One that rises takes all the strays, as a backlog can stay level for a moment
_HELD_BACK_NS = 15_000_000, 40_000_000  # audio_capture holds each chunk back for 21 ms
_STARVED = 0.9


class NodeClock:
    """Until it has been told of arrivals, it takes the stamps for the node's time."""

    def __init__(self, tick_ns: int = 0):
        """`tick_ns` is the step in which the node's clock advances."""
        self.false_steps_ns = 0  # by which the stamps have stepped with no time passing
        self._tick_ns, self._reach_ns = tick_ns, _REACH_NS + tick_ns
        self.restart()

    def restart(self) -> None:
        self.is_sure = True  # of the time of the newest audio
        steering = Steering(_SLACK_NS + self._tick_ns, self._reach_ns, wander=_WANDER, votes=_VOTES)
        # When the audio up to each stamp can arrive. Less the latency, that is the node's time of the stamp.
        self._earliest = SteeredClock(10**9, steering)
        self._latency_ns = self._assumed_loss_ns = 0
        self._least_delay_ns = math.inf  # from a stamp to its arrival, since they last stepped
        self._is_foreign: bool | None = None
        self._sure_ns = 0  # the last stamp before the doubt, or the first after a step
        self._doubt_ns = self._last_arrival_ns = 0
        self._has_stepped = self._awaits_stamp = self._has_unknown_part = False

    def time_ns(self, stamp_ns: int) -> int:
        return self._earliest.time_ns(stamp_ns) - self._latency_ns if self._earliest.is_set else stamp_ns

    def stamp_ns(self, time_ns: int) -> int:
        stamp_ns = time_ns
        for _ in range(5):  # the offset changes under 1 % as fast as time
            stamp_ns += time_ns - self.time_ns(stamp_ns)
        return stamp_ns

    @property
    def drift(self) -> float:
        return self._earliest.drift

    @property
    def may_be_held_back(self) -> bool:
        """Whether all audio comes so late that its driver may be waiting for each stamp to fall due."""
        return _HELD_BACK_NS[0] < min(self._least_delay_ns, self._usual_delay_ns) + self._tick_ns < math.inf

    @property
    def is_held_back(self) -> bool:
        """Whether it comes just as late as audio_capture's does."""
        return self.may_be_held_back and self._usual_delay_ns < _HELD_BACK_NS[1]

    @property
    def fault(self) -> str:
        if share := self._starved_share():
            return starved(share)
        if not self.is_sure and self._last_arrival_ns - self._doubt_ns > 1.5 * MOST_STRAYS * MEASURE_NS:
            return "its delay keeps changing, so the time of its sound is unknown: look for overload, or a slow network"
        return ""

    def note_step(self) -> None:
        """The stamps have left the count of samples: audio was lost, or they were set anew."""
        if self._is_foreign is False:
            was_in_doubt = not self.is_sure and (self._has_stepped or bool(self._earliest.strays))
            self._has_unknown_part = self._earliest.is_set and was_in_doubt
            self._has_stepped, self._awaits_stamp, self.is_sure = True, True, False
            self._least_delay_ns = math.inf
            self._earliest.forget_sightings()

    def observe(self, stamp_ns: int, arrival_ns: int, is_counted: bool, chunk_ns: int) -> int | None:
        """The audio up to `stamp_ns` has come. Stamps that are `is_counted` do not show a loss.

        Where the labels have to step, or were unknown for a while, returns the stamp from which they hold.
        """
        if self._is_foreign is None:
            self._is_foreign = abs(arrival_ns - stamp_ns) > _OTHER_CLOCK_NS
        if self._is_foreign:
            return None
        if self.is_sure:
            self._doubt_ns = arrival_ns
        self._last_arrival_ns, self._least_delay_ns = arrival_ns, min(self._least_delay_ns, arrival_ns - stamp_ns)
        if not self._earliest.is_set:  # a simulator, or a bag that a script wrote, may send a chunk at its start
            self._start(stamp_ns, arrival_ns, early_ns=self._reach_ns + chunk_ns * is_counted)
            return None
        if not self._has_stepped:
            self.is_sure = not is_counted or abs(arrival_ns - self._earliest.time_ns(stamp_ns)) <= self._reach_ns
        if self.is_sure or self._awaits_stamp:
            self._sure_ns, self._awaits_stamp = stamp_ns, False
        return self._review(stamp_ns, is_counted) if self._earliest.sight(stamp_ns, arrival_ns) else None

    @property
    def _usual_delay_ns(self) -> float:
        return self._latency_ns if self._earliest.is_set else self._least_delay_ns

    def _start(self, stamp_ns: int, arrival_ns: int, early_ns: int) -> None:
        """Stamps that are late cannot be told from latency, but sound never comes before its time."""
        self._earliest.sight(stamp_ns, arrival_ns)
        delay_ns = (self._earliest.time_ns(stamp_ns) if self._earliest.is_set else arrival_ns) - stamp_ns
        is_early = -_MOST_AHEAD_NS < delay_ns < -early_ns
        self._latency_ns, self._sure_ns = 0 if is_early else delay_ns, stamp_ns
        self._has_stepped = self._awaits_stamp = False
        self.is_sure = self._earliest.is_set or not (is_early or self._starved_share())

    def _review(self, stamp_ns: int, is_counted: bool) -> int | None:
        """After each measurement: has the delay come back, or jumped for good?"""
        strays, step_ns = self._earliest.strays, 0
        if strays:
            jump_ns = self._earliest.jump_ns(MOST_STRAYS if strays[-1][1] > 0 else _VOTES)
            if jump_ns is None:
                return None
            step_ns = self._share_of_stamps(jump_ns, is_counted)
            self._latency_ns += jump_ns - step_ns
            self._earliest.set(stamp_ns, self._earliest.time_ns(stamp_ns) + jump_ns)
        elif not self._has_stepped:
            return None
        holds_from_ns = self._sure_ns if step_ns or self._has_unknown_part else None
        self._has_stepped, self._has_unknown_part, self.is_sure = False, False, True
        return holds_from_ns

    def _share_of_stamps(self, jump_ns: int, is_counted: bool) -> int:
        """How much of a lasting jump of the delay is the stamps' error, and not the latency's change."""
        if self._has_stepped:
            self._assumed_loss_ns, self.false_steps_ns = 0, self.false_steps_ns - jump_ns
            return jump_ns
        if not is_counted:
            return 0
        if jump_ns > 0:  # on one computer, a driver that lost sound is likelier than one that holds more back
            self._assumed_loss_ns += jump_ns
            return jump_ns
        undone_ns = min(-jump_ns, self._assumed_loss_ns)
        self._assumed_loss_ns -= undone_ns
        return min(-undone_ns, jump_ns + max(self._latency_ns, 0))

    def _starved_share(self) -> float:
        """Of the time that passes, the share that the stamps cover, if that has been too little throughout."""
        passed = [(stamp_ns, stamp_ns + error_ns) for stamp_ns, error_ns in self._earliest.strays]
        if len(passed) < _VOTES:
            return 0.0
        halves = (passed[0], passed[len(passed) // 2]), (passed[len(passed) // 2], passed[-1])
        share = max((late[0] - early[0]) / max(late[1] - early[1], 1) for early, late in halves)
        return share if 0 < share < _STARVED else 0.0


def starved(share: float) -> str:
    return (
        f"the driver delivers only {100 * share:.0f} % of the sound of the time that passes: "
        "restart it, or use microphone_node"
    )

"""Finding each loudspeaker's bursts in the audio, where no trigger marks them."""

import math
from collections.abc import Sequence

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.bursts.correlator import Correlator
from echo_localizer.audio.bursts.cross_talk import CrossTalk
from echo_localizer.audio.bursts.schedule import Due
from echo_localizer.audio.bursts.train import APART, LOOK_BACK, Sound, Train
from echo_localizer.audio.streams.timeline import Timeline
from echo_localizer.diagnosis.compressor import Compressor
from echo_localizer.diagnosis.other_signal import SignalTest
from echo_localizer.diagnosis.pulses import STANDS_ALONE, are_pulses, crests

# A found burst is stamped this long before its first sound. Sound covers 15 m in 44 ms.
HEAD_START_NS = 20_000_000
FOUND_UNCERTAINTY_S = 0.03

_BLOCK, _EARLY = 20, 2  # of the correlator's cells
_OF_USE = 1.5 * STANDS_ALONE  # the heights of a burst's pulses, summed. On simulated floors, less hardly gave a pose
_PATIENCE_NS = 300_000_000  # the other microphones serve while one is absent
_STRANGER_WAIT_NS, _STRANGER_REACH_NS = 500_000_000, 100_000_000


class BurstFinder:
    """Listens to the timeline block by block.

    A burst makes a lone pulse, which music, speech, bangs and other loudspeakers' bursts do not. From round a corner
    or under a neighbour's it makes none either, and is known by keeping the beat of those before. While none is heard,
    a sound that proves to be a mistaken burst is reported too, so that it can be named.
    """

    def __init__(self, correlator: Correlator, rate: int, rows: slice, names: Sequence[str]):
        self._correlator, self._rows, self._rate, self._names = correlator, rows, rate, names
        self._is_alone = len(correlator.signals) == 1
        self._block = max(_BLOCK, correlator.signal_size // correlator.cell // 2)
        self._ahead = max(APART, correlator.signal_size // correlator.cell)
        self._count = self._block * correlator.cell + correlator.signal_size
        self._count_ns = round(self._count * 1e9 / rate)
        compressors = [Compressor(signal, rate) for signal in correlator.signals]
        self._bandwidth = min(compressor.bandwidth for compressor in compressors)
        self._cross_talk = CrossTalk(correlator.signals, correlator.cell)
        self._signal_test = SignalTest(compressors[0], "signal_files")
        self._has_heard = False
        self.restart()

    def restart(self) -> None:
        self._next_ns: int | None = None  # where the levels end
        self._levels = np.zeros((2, len(self._correlator.signals), 0))  # and the floors
        self._judged = 0
        self._trains = [Train(self._correlator.cell_ns, self._ahead) for _ in self._correlator.signals]
        self._examined_ns = -math.inf
        self._held: list[Due] = []  # until no other loudspeaker's burst can turn up before them

    def search(self, timeline: Timeline, from_ns: float, until_ns: float, ended: bool) -> list[Due]:
        """The bursts not reported before, in the audio between the two times. They are in order, by its stamps."""
        if self._next_ns is not None and not self._is_due(timeline, self._next_ns, until_ns, ended):
            return self._release(math.inf if ended else -math.inf)
        if (oldest_ns := timeline.oldest_ns) is None:
            return []
        start_ns, found = round(max(oldest_ns, from_ns)), []
        if self._next_ns is None or self._next_ns < start_ns:
            found = self._release(math.inf)
            self.restart()
            self._next_ns = start_ns
        while self._is_due(timeline, self._next_ns, until_ns, ended):
            levels = self._correlator.levels_and_floors(timeline.overhear(self._next_ns, self._count)[self._rows])
            self._levels = np.concatenate([self._levels, levels], axis=-1)
            self._next_ns += round(self._block * self._correlator.cell_ns)
            self._judge(timeline, self._next_ns)
        settled_ns = self._next_ns - (self._ahead + LOOK_BACK) * self._correlator.cell_ns - HEAD_START_NS
        return found + self._release(math.inf if ended or self._is_alone else settled_ns)

    def _release(self, until_ns: float) -> list[Due]:
        ready = sorted(due for due in self._held if due.time_ns <= until_ns)
        self._held = [due for due in self._held if due.time_ns > until_ns]
        return ready

    def _is_due(self, timeline: Timeline, start_ns: int, until_ns: float, ended: bool) -> bool:
        if ended:
            return start_ns < timeline.newest_ns
        return start_ns < until_ns and timeline.has_reached(start_ns + self._count_ns, _PATIENCE_NS)

    def _judge(self, timeline: Timeline, end_ns: int) -> None:
        levels, cell_ns = self._levels[0], self._correlator.cell_ns
        stop = levels.shape[1] - self._ahead
        if stop <= self._judged:
            return
        heights = crests(self._levels, self._bandwidth)
        standing = np.nonzero(heights > STANDS_ALONE / 2)
        heights[standing] *= ~self._cross_talk.explains(levels, *standing)
        pulses = levels * are_pulses(heights)
        # Among neighbours, a sound that makes no pulse is most likely theirs.
        is_worth_a_look = pulses > 0
        is_worth_a_look[0] |= self._is_alone or not self._has_heard
        is_worth_a_look[:, : max(1, self._judged)] = False

        found = []
        for number, cell in np.argwhere(is_worth_a_look[:, :stop]).tolist():
            train, time_ns = self._trains[number], end_ns - round((levels.shape[1] - cell) * cell_ns)
            sound, is_pulse = train.sound_at(levels[number], pulses[number], cell, time_ns), pulses[number, cell] > 0
            if sound and not is_pulse:
                sound = self._without_pulse(timeline, train, sound)
            if sound:
                train.add(sound)
                self._has_heard |= is_pulse
                found.append((sound.onset_ns, number, self._fault(number, is_pulse)))
        for number, train in enumerate([] if self._is_alone else self._trains):
            if beat_ns := train.overdue(end_ns - round((self._ahead + LOOK_BACK) * cell_ns)):
                found.append((beat_ns, number, self._fault(number, is_listed=True)))
        for onset_ns, number, fault in found:
            if self._is_alone or fault or _is_of_use(heights[number], levels.shape[1] - (end_ns - onset_ns) / cell_ns):
                self._held.append(Due(onset_ns - HEAD_START_NS, FOUND_UNCERTAINTY_S, True, number, fault))
        spent = max(0, stop - APART)
        self._levels, self._judged = self._levels[:, :, spent:], stop - spent

    def _fault(self, number: int, is_listed: bool) -> str:
        """The localizer names the faults of a loudspeaker that is alone."""
        if self._is_alone:
            return ""
        if not is_listed:
            return self._signal_test.finding
        if self._trains[number].has_twin():
            return f"two loudspeakers play {self._names[number]}: give each a file of its own"
        return ""

    def _without_pulse(self, timeline: Timeline, train: Train, sound: Sound) -> Sound | None:
        if on_beat := train.on_beat(sound):
            return on_beat
        if sound.loudest_ns - max(self._examined_ns, train.last_ns) < _STRANGER_WAIT_NS:
            return None
        self._examined_ns = sound.loudest_ns
        count = round(2 * _STRANGER_REACH_NS * self._rate / 1e9) + self._correlator.signal_size
        samples = timeline.overhear(sound.loudest_ns - _STRANGER_REACH_NS, count)[self._rows]
        return sound if self._signal_test.examine(np.where(np.abs(samples) < 1e10, samples, np.float32(0))) else None


def _is_of_use(heights: Array, onset: float) -> bool:
    """Whether the burst that begins at this cell is clear enough to be worth the localizer's time."""
    arrivals = heights[max(0, round(onset) - _EARLY) :][: _EARLY + APART]
    return bool(arrivals[arrivals > STANDS_ALONE / 2].sum() > _OF_USE)

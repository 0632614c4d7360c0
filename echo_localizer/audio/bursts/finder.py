"""Finding bursts in the audio, where no trigger marks them."""

import math
from collections import deque

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.audio.bursts.correlator import STANDS_OUT, Correlator
from echo_localizer.audio.streams.timeline import Timeline
from echo_localizer.diagnosis.compressor import Compressor
from echo_localizer.diagnosis.other_signal import SignalTest
from echo_localizer.diagnosis.pulses import are_pulses, crests

# A found burst is stamped this long before its first sound. Sound covers 15 m in 44 ms.
HEAD_START_NS = 20_000_000
FOUND_UNCERTAINTY_S = 0.03

# In the correlator's cells of 2 ms:
_BLOCK = 20
_APART = 20  # a burst is the loudest sound this far to either side
_LOOK_BACK = 12  # its first sound comes at most this long before its loudest

_FIRST_SOUND = 0.05  # of the loudest
_ECHO_BOUND, _ECHO_FADE_S = 0.25, 0.045  # no late echo exceeds this share of its burst's level, fading thus
_SIDE_LOBE = 0.01
_PATIENCE_NS = 300_000_000  # the other microphones serve while one is absent
_OFF_BEAT_NS, _MOST_SKIPPED = 15_000_000, 3
_STRANGER_WAIT_NS, _STRANGER_REACH_NS = 500_000_000, 100_000_000


class BurstFinder:
    """Listens to the timeline block by block.

    A burst makes a lone pulse, which music, speech and bangs do not. From round a corner it makes none either, and is
    known by keeping the beat of those before. While none is heard, a sound that proves to be a mistaken burst is
    reported too, so that the localizer can name it.
    """

    def __init__(self, correlator: Correlator, rate: int, rows: slice):
        self._correlator, self._rows = correlator, rows
        self._block = max(_BLOCK, correlator.signal_size // correlator.cell // 2)
        self._ahead = max(_APART, correlator.signal_size // correlator.cell)
        self._count = self._block * correlator.cell + correlator.signal_size
        self._count_ns = round(self._count * 1e9 / rate)
        self._rate, self._compressor = rate, Compressor(correlator.signal, rate)
        self._signal_test = SignalTest(self._compressor)
        self.restart()

    def restart(self) -> None:
        self._next_ns: int | None = None  # where the levels end
        self._levels = np.zeros((2, 0))  # and the floors
        self._judged = 0
        self._last_ns, self._last_level = -math.inf, 0.0
        self._onsets_ns: deque[int] = deque(maxlen=8)
        self._examined_ns = -math.inf

    def search(self, timeline: Timeline, from_ns: float, until_ns: float, ended: bool) -> list[int]:
        """The stamps of bursts not reported before, in the audio between the two times."""
        if self._next_ns is not None and not self._is_due(timeline, self._next_ns, until_ns, ended):
            return []
        if (oldest_ns := timeline.oldest_ns) is None:
            return []
        start_ns = round(max(oldest_ns, from_ns))
        if self._next_ns is None or self._next_ns < start_ns:
            self.restart()
            self._next_ns = start_ns
        found = []
        while self._is_due(timeline, self._next_ns, until_ns, ended):
            levels = self._correlator.levels_and_floors(timeline.overhear(self._next_ns, self._count)[self._rows])
            self._levels = np.hstack([self._levels, levels])
            self._next_ns += round(self._block * self._correlator.cell_ns)
            found += self._judge(timeline, self._next_ns)
        return found

    def _is_due(self, timeline: Timeline, start_ns: int, until_ns: float, ended: bool) -> bool:
        if ended:
            return start_ns < timeline.newest_ns
        return start_ns < until_ns and timeline.has_reached(start_ns + self._count_ns, _PATIENCE_NS)

    def _judge(self, timeline: Timeline, end_ns: int) -> list[int]:
        levels, cell_ns, found = self._levels[0], self._correlator.cell_ns, []
        stop = len(levels) - self._ahead
        if stop <= self._judged:
            return []
        pulses = levels * are_pulses(crests(self._levels, self._compressor.bandwidth))
        for cell in range(max(1, self._judged), stop):
            heard = pulses if pulses[cell] else levels
            if not self._is_loudest(heard, cell):
                continue
            level, time_ns = levels[cell], end_ns - round((len(levels) - cell) * cell_ns)
            since_ns = time_ns - self._last_ns
            floor = STANDS_OUT * float(np.percentile(levels[max(0, cell - _APART) : cell], 25))
            echo = _ECHO_BOUND * self._last_level * math.exp((_APART * cell_ns - since_ns) / 1e9 / _ECHO_FADE_S)
            if level <= max(floor, echo) or since_ns < _APART * cell_ns:
                continue
            look_back = int(min(_LOOK_BACK, cell, max(0, since_ns / cell_ns - _APART - 1)))
            first = int((heard[cell - look_back : cell + 1] >= max(floor, _FIRST_SOUND * level)).argmax())
            onset_ns = time_ns - round((look_back - first - 0.5) * cell_ns)
            if not pulses[cell]:
                if pulses[cell : cell + _APART].any():
                    continue
                # The sound may have begun as something else, such as a drum.
                on_beat = [each for each in (onset_ns, time_ns) if self._keeps_beat(each)]
                if not on_beat and not self._is_mistaken(timeline, time_ns):
                    continue
                onset_ns = on_beat[0] if on_beat else onset_ns
            found.append(onset_ns - HEAD_START_NS)
            self._last_ns, self._last_level = time_ns, float(level)
            self._onsets_ns.append(onset_ns)
        spent = max(0, stop - _APART)
        self._levels, self._judged = self._levels[:, spent:], stop - spent
        return found

    def _is_loudest(self, levels: Array, cell: int) -> bool:
        level = levels[cell]
        if level < levels[cell + 1] or level <= levels[max(0, cell - _APART) : cell].max():
            return False
        return bool(
            level >= max(levels[cell : cell + _APART].max(), _SIDE_LOBE * levels[cell : cell + self._ahead].max())
        )

    def _keeps_beat(self, onset_ns: int) -> bool:
        periods = np.sort(np.diff(self._onsets_ns))
        if len(periods) < 2:
            return False
        period, since_ns = periods[(len(periods) - 1) // 2], onset_ns - self._onsets_ns[-1]
        beats = round(since_ns / period)
        is_steady = (abs(periods - period) < _OFF_BEAT_NS).sum() > 1
        return bool(is_steady and 0 < beats <= _MOST_SKIPPED and abs(since_ns - beats * period) < _OFF_BEAT_NS)

    def _is_mistaken(self, timeline: Timeline, time_ns: int) -> bool:
        if time_ns - max(self._examined_ns, self._last_ns) < _STRANGER_WAIT_NS:
            return False
        self._examined_ns = time_ns
        count = round(2 * _STRANGER_REACH_NS * self._rate / 1e9) + self._correlator.signal_size
        samples = timeline.overhear(time_ns - _STRANGER_REACH_NS, count)[self._rows]
        return self._signal_test.examine(np.where(np.abs(samples) < 1e10, samples, np.float32(0)))

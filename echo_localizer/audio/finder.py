"""Finding bursts in the audio, where no trigger marks them."""

import math

import numpy as np

from echo_localizer.audio.listener import STANDS_OUT, Listener
from echo_localizer.audio.timeline import Timeline

# A found burst is stamped this long before its first sound. Sound covers 15 m in 44 ms.
HEAD_START_NS = 20_000_000
FOUND_UNCERTAINTY_S = 0.03

# In the listener's cells of 2 ms:
_BLOCK = 20
_APART = 20  # a burst is the loudest sound this far to either side
_LOOK_BACK = 12  # its first sound comes at most this long before its loudest

_FIRST_SOUND = 0.05  # of the loudest
_ECHO_BOUND, _ECHO_FADE_S = 0.25, 0.045  # no late echo exceeds this share of its burst's level, fading thus
_SIDE_LOBE = 0.01
_PATIENCE_NS = 300_000_000  # the other microphones serve while one is absent


class BurstFinder:
    """Listens to the timeline block by block."""

    def __init__(self, listener: Listener, rate: int, rows: slice):
        self._listener, self._rows = listener, rows
        self._block = max(_BLOCK, listener.signal_size // listener.cell // 2)
        self._ahead = max(_APART, listener.signal_size // listener.cell)
        self._count = self._block * listener.cell + listener.signal_size
        self._count_ns = round(self._count * 1e9 / rate)
        self.restart()

    def restart(self) -> None:
        self._next_ns: int | None = None  # where the levels end
        self._levels = np.zeros(0)
        self._judged = 0
        self._last_ns, self._last_level = -math.inf, 0.0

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
            levels = self._listener.levels(timeline.overhear(self._next_ns, self._count)[self._rows])
            self._levels = np.concatenate([self._levels, levels])
            self._next_ns += round(self._block * self._listener.cell_ns)
            found += self._judge(self._next_ns)
        return found

    def _is_due(self, timeline: Timeline, start_ns: int, until_ns: float, ended: bool) -> bool:
        if ended:
            return start_ns < timeline.newest_ns
        return start_ns < until_ns and timeline.has_reached(start_ns + self._count_ns, _PATIENCE_NS)

    def _judge(self, end_ns: int) -> list[int]:
        levels, cell_ns, found = self._levels, self._listener.cell_ns, []
        stop = len(levels) - self._ahead
        if stop <= self._judged:
            return []
        for cell in range(self._judged, stop):
            level, before = levels[cell], levels[max(0, cell - _APART) : cell]
            if level < levels[cell + 1] or not cell or level <= before.max():
                continue
            if level < max(levels[cell : cell + _APART].max(), _SIDE_LOBE * levels[cell : cell + self._ahead].max()):
                continue
            time_ns = end_ns - round((len(levels) - cell) * cell_ns)
            since_ns, floor = time_ns - self._last_ns, STANDS_OUT * float(np.median(before))
            echo = _ECHO_BOUND * self._last_level * math.exp((_APART * cell_ns - since_ns) / 1e9 / _ECHO_FADE_S)
            if level <= max(floor, echo):
                continue
            look_back = int(min(_LOOK_BACK, cell, max(0, since_ns / cell_ns - _APART - 1)))
            first = int((levels[cell - look_back : cell + 1] >= max(floor, _FIRST_SOUND * level)).argmax())
            found.append(time_ns - round((look_back - first - 0.5) * cell_ns) - HEAD_START_NS)
            self._last_ns, self._last_level = time_ns, float(level)
        spent = max(0, stop - _APART)
        self._levels, self._judged = levels[spent:], stop - spent
        return found

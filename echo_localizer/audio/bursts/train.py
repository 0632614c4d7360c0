"""One loudspeaker's bursts, picked from the levels that its own matched filter gives."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.audio.bursts.correlator import STANDS_OUT

# In the correlator's cells of 2 ms:
APART = 20  # a burst is the loudest sound this far to either side
LOOK_BACK = 12  # its first sound comes at most this long before its loudest

_FIRST_SOUND = 0.05  # of the loudest
_ECHO_BOUND, _ECHO_FADE_S = 0.25, 0.045  # no late echo exceeds this share of its burst's level, fading thus
_SIDE_LOBE = 0.01
_OFF_BEAT_NS, _MOST_SKIPPED = 15_000_000, 3


class Sound(NamedTuple):
    """What may be a burst."""

    onset_ns: int
    loudest_ns: int
    level: float


class Train:
    def __init__(self, cell_ns: float, ahead: int):
        """`ahead` is how many cells are known beyond one that is judged."""
        self._cell_ns, self._ahead = cell_ns, ahead
        self.last_ns, self._last_level = -math.inf, 0.0
        self.onsets_ns: deque[int] = deque(maxlen=8)

    def sound_at(self, levels: Array, pulses: Array, cell: int, time_ns: int) -> Sound | None:
        """The one that is loudest in this cell, unless it belongs to another. `pulses` is 0 but for them."""
        heard, cell_ns = pulses if pulses[cell] else levels, self._cell_ns
        if not self._is_loudest(heard, cell) or (not pulses[cell] and pulses[cell : cell + APART].any()):
            return None
        level, since_ns = levels[cell], time_ns - self.last_ns
        floor = STANDS_OUT * float(np.percentile(levels[max(0, cell - APART) : cell], 25))
        echo = _ECHO_BOUND * self._last_level * math.exp((APART * cell_ns - since_ns) / 1e9 / _ECHO_FADE_S)
        if level <= max(floor, echo) or since_ns < APART * cell_ns:
            return None
        look_back = int(min(LOOK_BACK, cell, max(0, since_ns / cell_ns - APART - 1)))
        first = int((heard[cell - look_back : cell + 1] >= max(floor, _FIRST_SOUND * level)).argmax())
        return Sound(time_ns - round((look_back - first - 0.5) * cell_ns), time_ns, float(level))

    def add(self, sound: Sound) -> None:
        self.last_ns, self._last_level = sound.loudest_ns, sound.level
        self.onsets_ns.append(sound.onset_ns)

    def on_beat(self, sound: Sound) -> Sound | None:
        """It may have begun as something else, such as a drum: its loudest part may keep the beat instead."""
        for onset_ns in sound.onset_ns, sound.loudest_ns:
            if any(abs(onset_ns - beat_ns) < _OFF_BEAT_NS for beat_ns in self._next_beats()):
                return sound._replace(onset_ns=onset_ns)
        return None

    def overdue(self, time_ns: int) -> int | None:
        """A beat that has passed by this time with no burst. Each is given once."""
        for beat_ns in self._next_beats():
            if self.last_ns + APART * self._cell_ns < beat_ns <= time_ns:
                self.last_ns = beat_ns  # its echoes are no bursts either
                return beat_ns
        return None

    def _is_loudest(self, levels: Array, cell: int) -> bool:
        level = levels[cell]
        if level < levels[cell + 1] or level <= levels[max(0, cell - APART) : cell].max():
            return False
        return bool(
            level >= max(levels[cell : cell + APART].max(), _SIDE_LOBE * levels[cell : cell + self._ahead].max())
        )

    def _next_beats(self) -> list[int]:
        """Empty unless the last bursts came steadily."""
        periods = sorted(later - earlier for earlier, later in pairwise(self.onsets_ns))
        if len(periods) < 2:
            return []
        period = periods[(len(periods) - 1) // 2]
        is_steady = sum(abs(each - period) < _OFF_BEAT_NS for each in periods) > 1
        return [self.onsets_ns[-1] + beats * period for beats in range(1, _MOST_SKIPPED + 1)] if is_steady else []

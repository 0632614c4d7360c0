"""One loudspeaker's bursts, picked from the levels that its own matched filter gives."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.bursts.correlator import STANDS_OUT

# In the correlator's cells of 2 ms:
APART = 20  # a burst is the loudest sound this far to either side
LOOK_BACK = 12  # its first sound comes at most this long before its loudest

_FIRST_SOUND = 0.05  # of the loudest
_ECHO_BOUND, _ECHO_FADE_S = 0.25, 0.045  # no late echo exceeds this share of its burst's level, fading thus
_SIDE_LOBE = 0.01
_OFF_BEAT_NS, _MOST_SKIPPED = 15_000_000, 3
_TWIN_JITTER_NS = 6_000_000  # 2 m of sound: the first arrival may change from the direct sound to the floor's echo
_TWIN_LEVELS = 3.0  # no loudspeaker of its own is so much louder at every other burst
_SHORTEST_PERIOD_NS = 110_000_000  # of one among several
_TWIN_MEMORY_NS = 2_000_000_000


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
        self._sounds: deque[Sound] = deque(maxlen=8)
        self._twin_ns = -math.inf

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
        self._sounds.append(sound)

    def has_twin(self) -> bool:
        """Whether the bursts of the last seconds came from two places in turn, as when two play the same file."""
        if len(self._sounds) == self._sounds.maxlen and self._alternates():
            self._twin_ns = self.last_ns
        return self.last_ns - self._twin_ns < _TWIN_MEMORY_NS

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

    def _alternates(self) -> bool:
        onsets_ns, _, levels = np.array(self._sounds, float).T
        gaps, rises = np.diff(onsets_ns), np.diff(np.log(levels))
        if max(np.ptp(gaps[::2]), np.ptp(gaps[1::2])) > _TWIN_JITTER_NS:
            return False
        shorter, longer = sorted([gaps[::2].mean(), gaps[1::2].mean()])
        if longer - shorter < _OFF_BEAT_NS:
            swings = rises * (-1) ** np.arange(len(rises))
            return bool(max(swings.min(), -swings.max()) > math.log(_TWIN_LEVELS))
        # Gaps also alternate where one loudspeaker's bursts are skipped in a pattern.
        periods = shorter / np.arange(1, shorter // _SHORTEST_PERIOD_NS + 1)
        return bool((abs(longer - periods * np.round(longer / periods)) > _OFF_BEAT_NS).all())

    def _next_beats(self) -> list[int]:
        """Empty unless the last bursts came steadily."""
        periods = sorted(later.onset_ns - earlier.onset_ns for earlier, later in pairwise(self._sounds))
        if len(periods) < 2:
            return []
        period = periods[(len(periods) - 1) // 2]
        is_steady = sum(abs(each - period) < _OFF_BEAT_NS for each in periods) > 1
        last_ns = self._sounds[-1].onset_ns
        return [last_ns + beats * period for beats in range(1, _MOST_SKIPPED + 1)] if is_steady else []

"""The tests of the sound, around the localizer's work on a burst."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.compressor import Compressor
from echo_localizer.diagnosis.mixes import Likeness
from echo_localizer.diagnosis.other_signal import SignalTest
from echo_localizer.diagnosis.pulses import STANDS_ALONE, crests, peaks_and_floors
from echo_localizer.records import Burst, Fix, Miss, Reason

_MEMORY = 5  # windows over which a finding must hold
_EVERY = 25  # bursts between two tests that nothing calls for
_RISE = 4.0  # of the sound's power, at the same place in each window


class _Window(NamedTuple):
    crest: float  # of its clearest pulse
    floors: Array  # cell by cell
    likeness: Likeness


class SoundCheck:
    """Names faults of the sound that would otherwise be blamed on the room, the level or the map."""

    def __init__(self, config: Config, signal: Array):
        self._compressor = Compressor(signal, config.sample_rate)
        self._signal_test = SignalTest(self._compressor)
        self._is_alone = len(config.signal_files) < 2  # else the other burst that is heard is a neighbour's
        self._names = config.microphone_channels
        self._expected = Likeness.in_diffuse_sound(config.microphones, self._compressor.band, config.speed_of_sound)
        self._windows: deque[_Window] = deque(maxlen=_MEMORY)  # since the last fix
        self._fixes = self._misses = 0  # running
        self._was_heard = False

    def review(self, burst: Burst, locate: Callable[[], Fix | Miss]) -> Fix | Miss:
        """What `locate` gives, unless the sound is at fault. While fixes come, few bursts are tested."""
        result = self._screen(burst) or locate()
        if isinstance(result, Miss):
            return self._explain(burst, result)
        self._fixes, self._misses, self._was_heard = self._fixes + 1, 0, True
        self._signal_test.clear()
        self._windows.clear()
        return result

    def judge(self, bursts: Sequence[Burst]) -> Miss | None:
        """The fault that a third of a recording's bursts have, with no localizer to ask."""
        for burst in bursts[:_MEMORY]:
            if self._is_alone and not self._signal_test.finding:
                self._signal_test.examine(burst.samples)
        unexplained = Reason.NO_MATCH
        misses = [self._explain(burst, self._screen(burst) or Miss(burst.stamp_ns, unexplained)) for burst in bursts]
        for reason, count in Counter(miss.reason for miss in misses).most_common():
            if reason is not unexplained and 3 * count > len(bursts):
                return next(miss for miss in reversed(misses) if miss.reason is reason)
        return None

    def _screen(self, burst: Burst) -> Miss | None:
        """A fault that must keep the burst out of the map."""
        if not np.isfinite(burst.samples).all():
            return Miss(burst.stamp_ns, Reason.BAD_SAMPLES)
        if self._fixes % _EVERY:
            return None
        envelope, cell = self._compressor.compress(burst.samples)
        levels, likeness = peaks_and_floors(np.abs(envelope) ** 2, cell), Likeness.of(envelope, cell)
        crest = float(crests(levels, self._compressor.bandwidth).max())
        self._windows.append(_Window(crest, levels[1], likeness))
        # Idle inputs may well share one hum.
        copies = likeness.copies(self._expected, self._names) if crest > STANDS_ALONE else ""
        return Miss(burst.stamp_ns, Reason.MIXED_CHANNELS, copies) if copies else None

    def _explain(self, burst: Burst, miss: Miss) -> Miss:
        """The miss, with the sound's fault for its reason if there is one."""
        self._fixes = 0
        if miss.reason in (Reason.BAD_SAMPLES, Reason.MIXED_CHANNELS):
            return miss
        self._misses += 1
        clear = sum(window.crest > STANDS_ALONE for window in self._windows)
        self._was_heard |= clear > 1
        test = self._signal_test
        is_due = (self._misses - _MEMORY) % (_EVERY if clear == _MEMORY else _MEMORY) == 0
        if self._is_alone and (test.is_undecided or is_due):
            test.examine(burst.samples)
        if test.finding:
            return Miss(burst.stamp_ns, Reason.WRONG_SIGNAL, test.finding)
        if len(self._windows) < _MEMORY:
            return miss
        if clear:
            likeness = Likeness.usual([window.likeness for window in self._windows])
            mixes = likeness.mixes(self._expected, self._names)
            return Miss(burst.stamp_ns, Reason.MIXED_CHANNELS, mixes) if mixes else miss
        if not self._sound_keeps_time():
            return Miss(burst.stamp_ns, Reason.NO_SIGNAL)
        if self._was_heard:  # as from round a corner
            return miss
        detail = "a sound comes at each trigger, but never as a clear burst: it is another signal, or is out of sight"
        return Miss(burst.stamp_ns, Reason.NO_SIGNAL, detail)

    def _sound_keeps_time(self) -> bool:
        length = min(len(window.floors) for window in self._windows)
        usual = np.median([window.floors[:length] for window in self._windows], axis=0)
        return bool(np.percentile(usual, 90) > _RISE * np.percentile(usual, 10))

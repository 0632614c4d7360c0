"""Which bursts are worth an estimator's time. One that has lost the robot spends ten times a fix on each."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.diagnosis.compressor import Compressor
from echo_localizer.diagnosis.pulses import STANDS_ALONE, crests, peaks_and_floors
from echo_localizer.records import Burst

_RECENT_NS = 700_000_000  # for which a level stands
_LOCATED_NS = 300_000_000  # and a fix
_DOMINANT, _LOUD, _AUDIBLE = 4.0, 1 / 2, 1 / 4  # times the power of the loudest other
_PATIENCE = 2  # misses in a row that mean nothing
_NOW_AND_THEN, _SELDOM = 6, 24  # bursts
_EARS = 2  # microphones that suffice for a level


@dataclass
class _Voice:
    compressor: Compressor
    levels: deque[float] = field(default_factory=lambda: deque(maxlen=3))
    heard_ns: float = -np.inf
    fixed_ns: float = -np.inf
    is_clear: bool = False
    is_followed: bool = False  # its estimator had the burst before
    misses: int = _PATIENCE  # in a row
    passed: int = _SELDOM  # over, in a row


class Attention:
    """It sets the effort alone: whether a burst gives a pose is for the estimator's gate."""

    def __init__(self, signals: Sequence[Array], sample_rate: int):
        self._voices = [_Voice(Compressor(signal, sample_rate)) for signal in signals]

    def hear(self, burst: Burst) -> bool:
        """Whether it is a clear burst, as one from behind a wall is not."""
        voice = self._voices[burst.loudspeaker]
        envelope, cell = voice.compressor.compress(np.nan_to_num(burst.samples[:_EARS], posinf=0, neginf=0))
        levels = peaks_and_floors(np.abs(envelope) ** 2, cell)
        voice.is_clear = bool(crests(levels, voice.compressor.bandwidth).max() > STANDS_ALONE)
        if abs(burst.stamp_ns - voice.heard_ns) > _RECENT_NS:
            voice.levels.clear()
            voice.is_followed = False
        voice.levels.append(float(levels[0].max()))
        voice.heard_ns = burst.stamp_ns
        return voice.is_clear

    def loudness(self, loudspeaker: int) -> float:
        """Its power over that of the loudest other that is clear."""
        own = self._voices[loudspeaker]
        rivals = [
            v for v in self._voices if v is not own and v.is_clear and abs(own.heard_ns - v.heard_ns) < _RECENT_NS
        ]
        return median(own.levels) / (max((median(voice.levels) for voice in rivals), default=0.0) + 1e-30)

    def wants(self, loudspeaker: int, has_map: bool, is_at_home: bool) -> bool:
        """The burst just heard. `is_at_home`: the robot is expected where this loudspeaker has given poses."""
        voice = self._voices[loudspeaker]
        is_wanted = voice.passed + 1 >= self._every(loudspeaker, has_map, is_at_home)
        voice.is_followed, voice.passed = is_wanted, 0 if is_wanted else voice.passed + 1
        return is_wanted

    def is_followed(self, loudspeaker: int) -> bool:
        return self._voices[loudspeaker].is_followed

    def note(self, burst: Burst, has_robot: bool) -> None:
        voice = self._voices[burst.loudspeaker]
        voice.misses = 0 if has_robot else voice.misses + 1
        voice.fixed_ns = burst.stamp_ns if has_robot else voice.fixed_ns

    def _every(self, loudspeaker: int, has_map: bool, is_at_home: bool) -> float:
        """One in how many of its bursts."""
        voice, loudness = self._voices[loudspeaker], self.loudness(loudspeaker)
        others = (each for each in self._voices if each is not voice)
        is_needed = all(abs(voice.heard_ns - each.fixed_ns) > _LOCATED_NS for each in others)
        if not has_map:  # a draft needs every burst; and one that is begun behind a doorway comes out poor
            if voice.is_followed:
                return 1 if loudness > _AUDIBLE or voice.misses < _PATIENCE else np.inf
            return 1 if (voice.is_clear or is_needed) and loudness > (1 if is_needed else _DOMINANT) else np.inf
        if voice.misses < (_PATIENCE if is_needed or is_at_home else 1):
            return 1
        if is_needed and (is_at_home or loudness > _LOUD):
            return 1
        if voice.is_clear and (is_at_home or is_needed or loudness > 1):
            return _PATIENCE if is_at_home else _NOW_AND_THEN
        return _SELDOM if is_needed else np.inf

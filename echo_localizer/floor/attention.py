"""Which bursts are worth an estimator's time. One that has lost the robot spends many times a fix on each."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.diagnosis.compressor import Compressor
from echo_localizer.diagnosis.pulses import STANDS_ALONE, crests, peaks_and_floors
from echo_localizer.records import Burst, Fix, Miss, Reason

_HOLDS, _LONG_LOST = 2.5, 20  # periods for which a level or a fix stands; and after which no map is waited for
_USUAL_PERIOD_NS, _LONGEST_PERIOD_NS = 200_000_000, 2_000_000_000
_DOMINANT, _LOUD, _AUDIBLE = 4.0, 1 / 2, 1 / 4  # times the power of the loudest other
_SUDDEN, _WELCOME = 8.0, 3  # times its own power of late, as where the robot is put down; and the bursts it then gets
_PATIENCE, _SHADOW = 2, 6  # misses, and unclear bursts, in a row that mean nothing
_ITS_OWN = 50  # bursts as the loudest: more than a drive up to its doorway gives. In a hall none is ever dominant
_ALWAYS, _NOW_AND_THEN, _SELDOM, _NEVER = 1, 6, 24, np.inf  # one burst in so many
_EARS = 2  # microphones that suffice for a level


@dataclass
class _Voice:
    compressor: Compressor
    levels: deque[float] = field(default_factory=lambda: deque(maxlen=3))
    gaps_ns: deque[float] = field(default_factory=lambda: deque([_USUAL_PERIOD_NS], maxlen=5))
    heard_ns: float = -np.inf
    fixed_ns: float = -np.inf
    has_map: bool = False
    welcome: int = 0  # bursts left
    loudest: int = 0  # bursts, while it had no map
    # Bursts in a row:
    unclear: int = 0
    misses: int = _PATIENCE
    passed_over: int = _SELDOM

    def periods(self, nanoseconds: float) -> float:
        return abs(nanoseconds) / median(self.gaps_ns)


class Attention:
    """It sets the effort alone: whether a burst gives a pose is for the estimator's gate."""

    def __init__(self, signals: Sequence[Array], sample_rate: int):
        self._voices = [_Voice(Compressor(signal, sample_rate)) for signal in signals]

    def hear(self, burst: Burst, has_map: bool) -> bool:
        """Whether it is a clear burst, as one from behind a wall is not."""
        voice = self._voices[burst.loudspeaker]
        envelope, cell = voice.compressor.compress(np.nan_to_num(burst.samples[:_EARS], posinf=0, neginf=0))
        levels, gap_ns = peaks_and_floors(np.abs(envelope) ** 2, cell), burst.stamp_ns - voice.heard_ns
        if 0 < gap_ns < _LONGEST_PERIOD_NS:
            voice.gaps_ns.append(gap_ns)
        if voice.periods(gap_ns) > _SHADOW:
            voice.levels.clear()
            voice.passed_over = _SELDOM
        voice.heard_ns, voice.has_map = burst.stamp_ns, has_map
        voice.unclear = 0 if crests(levels, voice.compressor.bandwidth).max() > STANDS_ALONE else voice.unclear + 1
        level = float(levels[0].max())  # against all the sound in its window, so that a player's volume counts little
        if has_map and not voice.unclear and level > _SUDDEN * max(voice.levels, default=0.0):
            voice.levels.clear()
        voice.levels.append(level)
        is_sudden = len(voice.levels) == 1 and not voice.unclear and _loudness(voice, self._voices) > _AUDIBLE
        voice.welcome = _WELCOME if is_sudden else max(voice.welcome - 1, 0)
        return not voice.unclear

    def is_loudest(self, loudspeaker: int) -> bool:
        return _loudness(self._voices[loudspeaker], self._voices) > 1

    def is_followed(self, loudspeaker: int) -> bool:
        """Whether its estimator had the burst before."""
        return not self._voices[loudspeaker].passed_over

    def wants(self, loudspeaker: int, is_at_home: bool | None) -> bool:
        """The burst just heard. `is_at_home`: whether the robot is where this one has given poses, if that is known."""
        voice = self._voices[loudspeaker]
        idle = min(each.periods(voice.heard_ns - each.fixed_ns) for each in self._voices if each is not voice)
        every = self._in_its_map(voice, idle, is_at_home) if voice.has_map else self._for_a_draft(voice, idle)
        voice.passed_over = 0 if voice.passed_over + 1 >= every else voice.passed_over + 1
        return not voice.passed_over

    def note(self, result: Fix | Miss) -> None:
        """What its estimator made of the burst."""
        voice = self._voices[result.loudspeaker]
        if isinstance(result, Fix):
            voice.misses, voice.loudest, voice.fixed_ns = 0, 0, voice.heard_ns
            for each in self._voices:  # the robot is found, wherever it was put down
                each.welcome = 0
        else:  # a robot that is followed, however vaguely, is worth the next burst where a pose is wanted
            voice.misses = 1 if result.reason is Reason.IMPRECISE else voice.misses + 1

    def _in_its_map(self, voice: _Voice, idle: float, is_at_home: bool | None) -> float:
        """`idle` is the periods since another had the robot."""
        is_needed, loudness = idle > _HOLDS, _loudness(voice, self._voices)
        # The loudest is about to be needed, and its map can grow only while it follows the robot.
        patience = _PATIENCE if is_needed or is_at_home or loudness > 1 else 1
        if (voice.welcome and not is_at_home) or voice.misses < patience:
            return _ALWAYS
        if is_needed:
            if voice.unclear:
                return _PATIENCE if is_at_home else _NOW_AND_THEN if loudness > 1 else _SELDOM
            return _ALWAYS if is_at_home or loudness > _LOUD else _NOW_AND_THEN
        if voice.unclear:
            return _NEVER
        if is_at_home:
            return _PATIENCE if voice.misses < _SHADOW else _NOW_AND_THEN
        return _NOW_AND_THEN if loudness > (1 if is_at_home is None else _DOMINANT) else _NEVER

    def _for_a_draft(self, voice: _Voice, idle: float) -> float:
        """It needs every burst; and one that is begun behind a doorway comes out poor."""
        rivals = (each for each in self._voices if idle < _LONG_LOST or not each.has_map)
        is_needed, loudness = idle > _HOLDS, _loudness(voice, rivals)
        voice.loudest += loudness > 1
        to_begin, to_go_on = (1, _AUDIBLE) if is_needed or voice.loudest > _ITS_OWN else (_DOMINANT, _DOMINANT / 2)
        goes_on = not voice.passed_over and voice.unclear < _SHADOW and loudness > to_go_on
        if goes_on or (not voice.unclear and loudness > to_begin):
            return _ALWAYS
        return _SELDOM if is_needed and loudness > 1 else _NEVER  # so that a fault of the sound is named


def _loudness(voice: _Voice, rivals: Iterable[_Voice]) -> float:
    """Its power over that of the loudest other that is clear, or has the robot."""
    clear = (each for each in rivals if each is not voice and min(each.unclear, each.misses) < _PATIENCE)
    levels = [median(each.levels) for each in clear if each.periods(voice.heard_ns - each.heard_ns) < _HOLDS]
    return median(voice.levels) / (max(levels, default=0.0) + 1e-30)

"""Keeping the bursts in their windows when the audio's stamps run away from the trigger's.

A driver that counts samples for its stamps drifts with its card: at 1,000 ppm, by 50 ms in under a minute.
This serves where the audio's times of arrival are not known, or do not show the drift.
"""

from collections import deque
from statistics import median

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.audio.bursts.correlator import STANDS_OUT, Listener

_MIN_UNCERTAINTY_S = 0.04  # within less, drift cannot be told from the robot driving away from the loudspeaker
_INTERVAL_NS = 1_000_000_000
_SLACK_NS = 5_000_000
_MAX_SLEW = 0.003
_VOTES = 5


class SkewFollower:
    """Moves the windows only once the sound nears their edge, and then no faster than a card drifts."""

    def __init__(self, listener: Listener, uncertainty: float):
        self._listener, self._uncertainty = listener, uncertainty
        self.restart()

    def restart(self) -> None:
        self.skew_ns = 0  # from a trigger's time to the same instant in the audio's stamps
        self._delays: deque[float] = deque(maxlen=_VOTES)  # from the trigger to the loudest sound
        self._allowed: tuple[float, float] | None = None
        self._last_ns: int | None = None
        self._last_step_ns = self._restarts = 0

    def note_step(self, step_ns: int, restarts: int) -> bool:
        """Whether the driver has set its stamps right again, which undoes the skew."""
        # The step also holds the drift that the windows had room for.
        reach_ns = min(abs(self.skew_ns), max(abs(self.skew_ns) / 4, 2e9 * self._uncertainty))
        is_undone = step_ns != self._last_step_ns and abs(self.skew_ns + step_ns) < reach_ns
        is_undone |= restarts > self._restarts and self.skew_ns != 0
        self._last_step_ns, self._restarts = step_ns, restarts
        if is_undone:
            self.skew_ns = 0
            self._delays.clear()
        return is_undone

    def observe(self, stamp_ns: int, samples: Array, lead_ns: float) -> None:
        """Take in a window that was cut at stamp_ns plus the skew."""
        waited_ns = _INTERVAL_NS if self._last_ns is None else stamp_ns - self._last_ns
        if self._uncertainty < _MIN_UNCERTAINTY_S or waited_ns < _INTERVAL_NS:
            return
        self._last_ns = stamp_ns
        levels = self._listener.levels(samples)
        loud = np.flatnonzero(levels > max(levels.max() / 2, STANDS_OUT * np.median(levels)))
        if not len(loud):
            return
        delays = (loud + 0.5) * self._listener.cell_ns - lead_ns + self.skew_ns
        expected = median(self._delays) if self._delays else self.skew_ns
        self._delays.append(float(delays[np.abs(delays - expected).argmin()]))
        if len(self._delays) < _VOTES:
            return
        delay = median(self._delays) - self.skew_ns
        if self._allowed is None:
            self._allowed = min(delay, 0) - _SLACK_NS, max(delay, 0.8e9 * self._uncertainty) + _SLACK_NS
        excess, most = delay - np.clip(delay, *self._allowed), _MAX_SLEW * waited_ns
        self.skew_ns += round(float(np.clip(excess, -most, most)))

"""A burst that seems much sharper than those just before it more likely has a source that is mistaken."""

import numpy as np

from echo_localizer.evidence.constants import ALERT_LIMIT, PATCH, SPEED
from echo_localizer.tracking.transitions import Track


class LastingError:
    """That of the tracks which have won of late."""

    def __init__(self) -> None:
        self._last_ns: int | None = None
        self._mean = np.zeros((3, 3))

    def note(self, track: Track) -> None:
        own = track.lasting_error / max(track.lasting_error.trace() / (ALERT_LIMIT[0] / 2) ** 2, 1)
        last_ns, self._last_ns = self._last_ns, track.epoch.stamp_ns
        seconds = abs(self._last_ns - last_ns) * 1e-9 if last_ns is not None and track.follows_on else np.inf
        fading = np.exp(-seconds * SPEED / PATCH)
        self._mean = fading * self._mean + (1 - fading) * own

    def carry_to(self, track: Track) -> None:
        track.lasting_error = max(track.lasting_error, self._mean, key=np.trace)

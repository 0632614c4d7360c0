"""Two maps are tied by bursts that each of them locates by its own echoes, and by nothing else."""

from collections import deque

import numpy as np

from echo_localizer.evidence.constants import ALERT_LIMIT, COHERENCE
from echo_localizer.geometry.pose import Pose, fit_motion

_REMEMBERED = 40  # places


class Overlap:
    def __init__(self) -> None:
        self._pairs: deque[tuple[Pose, Pose]] = deque(maxlen=_REMEMBERED)

    def add(self, in_one: Pose, in_other: Pose) -> None:
        """The array's pose at one burst."""
        if not self._pairs or not in_one.is_near(self._pairs[-1][0], COHERENCE, np.inf):
            self._pairs.append((in_one, in_other))

    @property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp([pair[0].position for pair in self._pairs], axis=0))) if self._pairs else 0.0

    def motion(self) -> Pose | None:
        """From the one's frame to the other's, if the two agree on the whole way."""
        motion = fit_motion([one for one, _ in self._pairs], [other for _, other in self._pairs])
        agree = all((motion @ one).is_near(other, ALERT_LIMIT[0] / 2, ALERT_LIMIT[1] / 2) for one, other in self._pairs)
        return motion if agree else None

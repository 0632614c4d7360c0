"""When the bursts are emitted. Like all of the simulator's times, these are by the count of recorded samples."""

import numpy as np

from echo_localizer.sim.events import LostSamples, PaceChange, Seam, SpeakerOff, Spell, of_kind
from echo_localizer.sim.scene import Scene

_QUIET_START_S = 0.25
_SPREAD_S = 0.001  # so that emissions fall between samples


class Beat:
    def __init__(self, scene: Scene):
        self._scene, events = scene, scene.events
        self._start = _QUIET_START_S + max(scene.trigger_latency, 0.0)
        losses = [(each, round(each.seconds * scene.sample_rate)) for each in of_kind(events, LostSamples)]
        self._steps = [(each.end, each.seconds) for each in events if isinstance(each, Seam | SpeakerOff)]
        self._steps += [(loss.burst, -count / scene.sample_rate) for loss, count in losses]
        self._paces = of_kind(events, PaceChange)
        # The sample at which each loss lies, and how many are lost.
        self.losses = [(self._sample_of(loss), count) for loss, count in losses]

    def emission(self, index: int) -> float:
        scene = self._scene
        late = sum(seconds for burst, seconds in self._steps if burst <= index)
        late += sum(1e-6 * pace.ppm * scene.period * max(index - pace.burst + 1, 0) for pace in self._paces)
        if scene.clock_drift is not None:
            return self._start + index * scene.period * (1 + scene.clock_drift) + late
        return self._start + index * scene.period + _SPREAD_S * (index * np.sqrt(2) % 1) + late

    def ahead_of(self, index: int) -> float:
        """An instant just before that burst."""
        return self.emission(index) - _SPREAD_S

    def span(self, spell: Spell) -> tuple[float, float]:
        return self.ahead_of(spell.burst), self.ahead_of(spell.end)

    def elapsed(self, time: float) -> float:
        """The time that has truly passed, with that of the lost samples."""
        rate = self._scene.sample_rate
        return time + sum(count for sample, count in self.losses if sample <= time * rate) / rate

    def _sample_of(self, loss: LostSamples) -> int:
        gap = self.emission(loss.burst - 1), self.ahead_of(loss.burst)
        return int(np.ceil(np.interp(loss.phase, [0, 1], gap) * self._scene.sample_rate))

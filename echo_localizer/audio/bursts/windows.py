"""From the window that was cut for a burst to the burst that the localizer gets."""

import math
from dataclasses import replace

import numpy as np

from echo_localizer.audio.bursts.correlator import Correlator
from echo_localizer.audio.bursts.loopback import find_emission
from echo_localizer.audio.bursts.sample_faults import find_fault
from echo_localizer.audio.bursts.schedule import Due
from echo_localizer.audio.clock.labels import LabelledBurst
from echo_localizer.audio.streams.timeline import Window
from echo_localizer.config import Config
from echo_localizer.records import Miss, Reason, window_extent

_FEWEST_MICROPHONES = 4


class WindowReader:
    def __init__(self, config: Config, correlator: Correlator, screen: bool):
        self._config, self._correlator, self._screen = config, correlator, screen
        self._rate, self._microphones = config.sample_rate, len(config.microphones)
        self.has_loopback = config.loopback_channel >= 0
        self.can_spare_one = self._microphones > _FEWEST_MICROPHONES  # the localizer leaves a silent one out
        self.fault: tuple[Reason, int] | None = None  # of the last window, with its microphone

    def extent(self, uncertainty: float, loudspeaker: int = 0) -> tuple[float, float]:
        """Seconds before and after the expected emission."""
        signal_s = len(self._correlator.signals[loudspeaker]) / self._rate
        return window_extent(signal_s, uncertainty, self._config.max_range / self._config.speed_of_sound)

    def burst(self, due: Due, window: Window) -> LabelledBurst | Miss:
        samples = window.samples[: self._microphones]
        self.fault = find_fault(samples, self._rate, window.rail) if self._screen else None
        if self.fault:
            reason, microphone = self.fault
            is_spare = reason is Reason.SILENT_MICROPHONE and self.can_spare_one
            if not is_spare or find_fault(np.delete(samples, microphone, 0), self._rate, window.rail):
                return due.missed(reason, f"microphone {microphone}")
        uncertainty = max(due.uncertainty, window.doubt / self._rate)
        burst = LabelledBurst(
            samples, window.card_ns, window.lead / self._rate, uncertainty, due.loudspeaker, label_ns=due.time_ns
        )
        return self._timed_by_loopback(burst, due, window) if self.has_loopback else burst

    def _timed_by_loopback(self, burst: LabelledBurst, due: Due, window: Window) -> LabelledBurst | Miss:
        if not np.isfinite(window.samples[-1]).all():
            return Miss(due.time_ns, Reason.BAD_SAMPLES, "the loopback")
        emission = find_emission(self._correlator, window.samples[-1], window.lead, due.uncertainty * self._rate)
        if emission is None:
            return Miss(due.time_ns, Reason.NO_SIGNAL, "it is not on the loopback channel")
        before, after = self.extent(0.0)
        first, last = max(0, math.floor(emission - before * self._rate)), math.ceil(emission + after * self._rate)
        late_ns = round((emission - window.lead) * 1e9 / self._rate)
        burst = replace(burst, stamp_ns=burst.stamp_ns + late_ns, label_ns=burst.label_ns + late_ns, uncertainty=0.0)
        return replace(burst, samples=burst.samples[:, first : last + 1], lead=(emission - first) / self._rate)

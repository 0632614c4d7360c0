"""Which loudspeakers of a floor are heard, and where is the rig best judged?"""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from echo_localizer.cli.check.excerpt import MOST_BURSTS
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.config import signal_names
from echo_localizer.diagnosis.compressor import Compressor
from echo_localizer.diagnosis.pulses import crests, peaks_and_floors
from echo_localizer.files.recording import Recording
from echo_localizer.records import Miss, Reason

_LONGEST_S = 600.0  # that is listened to
_FEWEST_BURSTS = 10  # that give a period
_ON_BEAT_S, _SAME_PERIOD_S = 0.01, 0.0015


@dataclass
class _Heard:
    name: str
    labels_ns: list[int] = field(default_factory=list)
    crests_db: list[float] = field(default_factory=list)
    faults: Counter[str] = field(default_factory=Counter)

    @property
    def period(self) -> float:
        """NaN if too few were heard."""
        gaps = np.sort(np.diff(self.labels_ns)) / 1e9
        if len(gaps) < _FEWEST_BURSTS:
            return np.nan
        return float(gaps[abs(gaps - gaps[len(gaps) // 3]) < _ON_BEAT_S].mean())

    def clearest_stretch(self) -> tuple[float, int]:
        """Its bursts' summed clarity, and when it begins."""
        if not self.labels_ns:
            return 0.0, 0
        sums = np.convolve(self.crests_db, np.ones(min(MOST_BURSTS, len(self.crests_db))), "valid")
        return float(sums.max()), self.labels_ns[sums.argmax()]

    def __str__(self) -> str:
        if not self.labels_ns:
            return f"{self.name}: no burst of its own"
        beat = f", one every {self.period:.3f} s" if np.isfinite(self.period) else ""
        return f"{self.name}: {len(self.labels_ns)} bursts{beat}, up to {max(self.crests_db):.0f} dB over other sound"


def judge_loudspeakers(verdict: Verdict, recording: Recording) -> Recording:
    """Returns the recording as one loudspeaker alone would give it: the clearest, from where it is so."""
    if len(recording.signals) == 1:
        return recording
    floor = _listen(recording)
    for number, heard in enumerate(floor):
        verdict.measured(f"Loudspeaker {number}", str(heard))
        verdict.faults += [fault for fault, _ in heard.faults.most_common(1)]
    if unheard := [heard.name for heard in floor if not heard.labels_ns and not heard.faults]:
        verdict.notes.append(f"not heard: {', '.join(unheard)}. If the robot came near, check the player and its file")
    for first, second in combinations(floor, 2):
        if abs(first.period - second.period) < _SAME_PERIOD_S:
            verdict.notes.append(
                f"{first.name} and {second.name} come at the same pace, so one can cover the other for minutes: "
                "play the loops that echo-localizer signal writes with these parameters"
            )
    best = max(range(len(floor)), key=lambda number: floor[number].clearest_stretch()[0])
    if floor[best].labels_ns:
        verdict.measured("Rig judged by", floor[best].name)
    return recording.narrowed(best, floor[best].clearest_stretch()[1])


def _listen(recording: Recording) -> list[_Heard]:
    floor = [_Heard(name) for name in signal_names(recording.config, len(recording.signals))]
    compressors = [Compressor(signal, recording.config.sample_rate) for signal in recording.signals]
    windows = recording.read(lambda: "Listening", screen=False, is_enough=lambda: recording.position > _LONGEST_S)
    with closing(windows):
        for window, _ in windows:
            heard, compressor = floor[window.loudspeaker], compressors[window.loudspeaker]
            if not isinstance(window, Miss):
                envelope, cell = compressor.compress(np.nan_to_num(window.samples, posinf=0, neginf=0))
                heard.labels_ns.append(window.label_ns)
                crest = crests(peaks_and_floors(np.abs(envelope) ** 2, cell), compressor.bandwidth).max()
                heard.crests_db.append(10 * np.log10(max(crest, 1)))
            elif window.reason is Reason.WRONG_SIGNAL:
                heard.faults[window.detail] += 1
    return floor

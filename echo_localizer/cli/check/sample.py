"""The first bursts of a recording, heard."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.config import speed_of_sound_at
from echo_localizer.echoes.arrivals import first_arrivals
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.echoes.polarity import Polarity
from echo_localizer.echoes.rig import Rig
from echo_localizer.files.recording import Recording
from echo_localizer.records import Burst, Miss, Reason

_MOST_BURSTS = 60
AUDIBLE_DB, _NO_NOISE_DB = 15.0, 13.0  # the loudest of a window's noise peaks stays near 10 dB


@dataclass(frozen=True)
class Sample:
    """`bursts`, `echograms` and the rows of `snr_db` belong together."""

    bursts: list[Burst]
    echograms: list[Echogram]
    snr_db: Array  # each microphone's loudest arrival over its noise, after the matched filter
    misses: list[Miss]
    inverted: Array  # for each microphone
    speed_of_sound: float
    interleaved: bool

    @property
    def audible(self) -> list[tuple[Burst, Echogram]]:
        heard = zip(self.bursts, self.echograms, self.snr_db, strict=True)
        return [(burst, echogram) for burst, echogram, snr_db in heard if np.median(snr_db) > AUDIBLE_DB]


def take_sample(recording: Recording, signal: Array) -> Sample:
    config = recording.config
    windows = [
        window
        if isinstance(window, Miss) or np.isfinite(window.samples).all()
        else Miss(window.stamp_ns, Reason.BAD_SAMPLES)
        for window, _ in islice(recording, _MOST_BURSTS)
    ]
    temperature = recording.temperature
    speed = (None if temperature is None else speed_of_sound_at(temperature)) or config.speed_of_sound
    bursts = [window for window in windows if isinstance(window, Burst)]
    matched_filter = MatchedFilter(signal, config.sample_rate)
    polarity = Polarity(Rig(config.microphones))
    echograms = [polarity.correct(matched_filter.apply(burst, speed), burst.uncertainty == 0) for burst in bursts]
    snr_db = np.reshape([_over_noise_db(echogram).max(1) for echogram in echograms], (-1, len(config.microphones)))
    misses = [window for window in windows if isinstance(window, Miss)]
    return Sample(bursts, echograms, snr_db, misses, polarity.inverted, speed, config.interleaved)


def first_sounds(echogram: Echogram) -> Array:
    """For each microphone, the range of the first arrival that cannot be noise."""
    return first_arrivals(replace(echogram, baseband=echogram.baseband * (_over_noise_db(echogram) > _NO_NOISE_DB)))


def _over_noise_db(echogram: Echogram) -> Array:
    """The noise is that of the window's quietest tenth, so that reverberation does not count as noise."""
    power = np.abs(echogram.baseband).astype(float) ** 2 + 1e-30
    noise = np.min([part.mean(1) for part in np.array_split(power, min(10, power.shape[1]), axis=1)], axis=0)
    return 10 * np.log10(power / noise[:, None])

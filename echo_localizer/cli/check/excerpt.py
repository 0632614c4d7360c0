"""The first bursts of a recording, heard."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.clock.labels import LabelledBurst
from echo_localizer.diagnosis.pulses import STANDS_ALONE
from echo_localizer.echoes.arrivals import peak_offset
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.files.recording import Recording
from echo_localizer.records import Miss, Reason

MOST_BURSTS = 60
PATIENCE_S = 30.0  # after a burst, for the next
_ONSET = 0.1  # power, relative to the loudest, of the first arrival that counts as the burst
_SOUND_S = 0.5  # before the place at which a recording has given a burst
AUDIBLE_DB, _NO_NOISE_DB = 15.0, 13.0  # the loudest of a window's noise peaks stays near 10 dB


@dataclass(frozen=True)
class Excerpt:
    """`bursts`, `echograms` and the rows of `snr_db` belong together."""

    bursts: list[LabelledBurst]
    echograms: list[Echogram]
    snr_db: Array  # each microphone's loudest arrival over its noise, after the matched filter
    misses: list[Miss]
    signal: Array
    speed_of_sound: float
    first_heard_s: float  # into the recording, a little before the first audible burst; else its middle
    end_s: float

    @property
    def audible(self) -> list[tuple[LabelledBurst, Echogram]]:
        heard = zip(self.bursts, self.echograms, self.snr_db, strict=True)
        return [(burst, echogram) for burst, echogram, snr_db in heard if np.median(snr_db) > AUDIBLE_DB]


def take_excerpt(recording: Recording, most: int = MOST_BURSTS, unaided_until_s: float | None = None) -> Excerpt:
    """With `unaided_until_s`, the bursts are found with no trigger's help, and not sought long after that time."""
    config, places = recording.config, []
    bursts: list[LabelledBurst] = []
    misses: list[Miss] = []
    last_s, unaided = unaided_until_s, unaided_until_s is not None

    def is_enough() -> bool:
        return last_s is not None and recording.position > last_s + PATIENCE_S

    with closing(recording.read(lambda: "Examining", screen=False, unaided=unaided, is_enough=is_enough)) as windows:
        for window, _ in windows:
            last_s = recording.position
            if isinstance(window, Miss):
                misses.append(window)
            elif np.isfinite(window.samples).all():
                bursts.append(window)
                places.append(last_s)
            else:
                misses.append(Miss(window.label_ns, Reason.BAD_SAMPLES))
            if len(bursts) + len(misses) == most:
                break
    speed = recording.measured_speed_of_sound or config.speed_of_sound
    matched_filter = MatchedFilter(recording.signal, config.sample_rate)
    echograms = [matched_filter.apply(burst, speed) for burst in bursts]
    snr_db = np.reshape([_over_noise_db(echogram).max(1) for echogram in echograms], (-1, len(config.microphones)))
    heard = [place - _SOUND_S for place, row in zip(places, snr_db, strict=True) if row.max() > AUDIBLE_DB]
    end_s = recording.position
    return Excerpt(
        bursts,
        echograms,
        snr_db,
        misses,
        signal=recording.signal,
        speed_of_sound=speed,
        first_heard_s=min(heard, default=end_s / 2),
        end_s=end_s,
    )


def first_sounds(echogram: Echogram) -> Array:
    """For each microphone, the range of the burst's first arrival. Where there are lone pulses, it is one of them."""
    power, is_sound = echogram.power, _over_noise_db(echogram) > _NO_NOISE_DB
    is_pulse = is_sound & (power > STANDS_ALONE * echogram.floor)
    heard = power * (is_pulse if is_pulse.any(1).all() else is_sound)
    is_first = (heard >= _ONSET * heard.max(1, keepdims=True))[:, 1:-1] & (power[:, 1:-1] >= power[:, 2:])
    steps, rows = 1 + is_first.argmax(1), np.arange(len(power))
    fraction = peak_offset(power[rows, steps - 1], power[rows, steps], power[rows, steps + 1])
    return echogram.start + (steps + fraction) * echogram.step


def _over_noise_db(echogram: Echogram) -> Array:
    """The noise is that of the window's quietest tenth, so that reverberation does not count as noise."""
    power = echogram.power.astype(float) + 1e-30
    noise = np.min([part.mean(1) for part in np.array_split(power, min(10, power.shape[1]), axis=1)], axis=0)
    return 10 * np.log10(power / noise[:, None])

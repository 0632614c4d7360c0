"""Which of a card's inputs are microphones? Boards add mixes, processed sound, a loopback and idle inputs."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.compressor import Compressor
from echo_localizer.diagnosis.mixes import Likeness
from echo_localizer.diagnosis.pulses import CELL_S, STANDS_ALONE, crests, peaks_and_floors

_CROSSTALK = 1e-4  # of the usual input's power
_DRY = 0.05  # of the usual input's echoes
_ECHO_CELLS = slice(2, 25)
_LONGEST_LAG = 40  # cells


def other_inputs(inputs: Array, config: Config, signal: Array) -> dict[int, str]:
    """The rows that are no microphones, and what each is instead. `inputs` must hold some bursts."""
    compressor = Compressor(signal, config.sample_rate)
    envelope, cell = compressor.compress(np.where(np.abs(inputs) < 1e10, inputs, 0))
    levels = np.array([peaks_and_floors(np.abs(row[None]) ** 2, cell) for row in envelope])
    # Of seconds of noise, the highest peak is higher than of one window.
    hears = np.array([crests(each, compressor.bandwidth).max() > 1.5 * STANDS_ALONE for each in levels])
    peaks = levels[:, 0].max(1)
    if hears.any():
        hears &= peaks > _CROSSTALK * np.median(peaks[hears])
    others = {int(row): "does not hear the burst" for row in np.flatnonzero(~hears)}
    if not hears.any():
        return others

    echoes = np.array([floors[tops.argmax() :][_ECHO_CELLS].sum() / (tops.max() + 1e-30) for tops, floors in levels])
    usual = np.median(np.sqrt(levels[hears, 0] / peaks[hears, None]), axis=0)
    aperture = np.linalg.norm(np.ptp(config.microphones, axis=0)) / config.speed_of_sound
    for row in np.flatnonzero(hears).tolist():
        lag = CELL_S * _lag(np.sqrt(levels[row, 0]), usual)
        if echoes[row] < _DRY * np.median(echoes[hears]):
            others[row] = "has the burst with no echoes, as a loopback does"
        elif abs(lag) > aperture + 1.5 * CELL_S:
            others[row] = f"is {1e3 * abs(lag):.0f} ms {'late' if lag > 0 else 'early'}, as processed sound is"

    likeness = Likeness.of(envelope[hears], cell)
    expected = Likeness.in_diffuse_sound(config.microphones, compressor.band, config.speed_of_sound)
    heard = np.flatnonzero(hears).tolist()
    while len(rows := [row for row in heard if row not in others]) > 1:
        place = likeness.among([heard.index(row) for row in rows]).least_its_own(expected)
        if place is None:
            break
        others[rows[place]] = "is a copy or a mix of others"
    return dict(sorted(others.items()))


def _lag(levels: Array, usual: Array) -> int:
    lags = np.arange(-_LONGEST_LAG, _LONGEST_LAG + 1)
    return int(lags[np.argmax([np.roll(levels, -lag) @ usual for lag in lags])])

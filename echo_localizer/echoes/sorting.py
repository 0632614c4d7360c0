"""Which arrivals at the microphones belong to one source: the paper's echo matching, on real sound."""

from functools import cache

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.arrivals import Arrivals
from echo_localizer.echoes.echogram import Echogram, Pulse
from echo_localizer.echoes.heard import Heard, listen, range_gaps
from echo_localizer.echoes.rig import Rig

_MOST_TUPLES = 20000
_MOST_CANDIDATES = 200
_MOST_SOURCES = 32
_FEW_CYCLES = 5.0  # radians of carrier in a pulse's width
_MIN_SCORE = 3.0
_TWIN_LEVEL = 0.6  # a true image beside another, as in a wall close to the loudspeaker, is louder than this
_TWIN_WIDTHS = 12  # how far a loudspeaker's ringing and a filter's side lobes reach


def sort_echoes(
    echogram: Echogram, arrivals: list[Arrivals], rig: Rig, rig_error: float = 0.001, range_doubt: float = 0.0
) -> Heard:
    """The sources that the arrivals come from, the surest first.

    `rig_error` is how far a microphone may lie from where the rig has it. `range_doubt` is how far all ranges may be
    off together, which bends the wavefronts that they imply.
    """
    pulse = echogram.pulse
    tuples = _reachable_tuples(arrivals, rig, pulse.width)
    ranges = np.stack([each.ranges[column] for each, column in zip(arrivals, tuples.T, strict=True)], 1)
    snr = np.stack([each.snr[column] for each, column in zip(arrivals, tuples.T, strict=True)], 1)
    bend = rig.aperture**2 / 12 * range_doubt / (ranges[:, 0] * (ranges[:, 0] + range_doubt))
    shape_error = rig_error**2 + bend**2

    # Envelopes alone leave one equation to test, which many ghosts pass. It serves to shorten the list.
    variance = pulse.width**2 * (0.5 / snr.min(1, initial=np.inf) + 0.02) + shape_error
    misfit = rig.misfit(ranges) ** 2 / variance
    strength = np.log(snr)
    promise = strength.sum(1) - 2 * strength.var(1) * snr.shape[1] - misfit / 2
    order = np.flatnonzero(misfit < 9)
    order = order[np.argsort(-promise[order])[:_MOST_CANDIDATES]]

    heard = listen(echogram, ranges[order])
    if pulse.width * pulse.carrier > _FEW_CYCLES:
        heard = listen(echogram, _unslipped(heard, ranges[order], pulse, rig, shape_error[order]))
    variance = 0.5 / (heard.snr * pulse.carrier**2) + shape_error[order]
    misfit = rig.misfit(heard.ranges) ** 2 / variance
    score = snr.shape[1] * np.log(heard.snr) - misfit / 2 - 3 * np.log1p(heard.unlikeness)
    ranked = np.flatnonzero((score > _MIN_SCORE) & (misfit < 12))
    ranked = ranked[np.argsort(-score[ranked])]
    heard = heard[ranked[_claim_arrivals(tuples[order[ranked]])]]
    return heard[~are_twins(heard, heard, pulse.width)]


def _unslipped(heard: Heard, peaks: Array, pulse: Pulse, rig: Rig, shape_error: Array) -> Array:
    """In a narrow band, the phase may lock on to the wrong cycle. Takes the cycles that suit peaks and array best."""
    slips = _slips(peaks.shape[1]) * 2 * np.pi / pulse.carrier
    tried = heard.ranges[:, None] + slips
    noise = 0.5 / heard.snr[:, None]
    cost = rig.misfit(tried) ** 2 / (noise / pulse.carrier**2 + shape_error[:, None])
    cost += (tried - peaks[:, None]).var(2) * peaks.shape[1] / ((noise + 0.003) * pulse.width**2)
    return tried[np.arange(len(tried)), cost.argmin(1)]


@cache
def _slips(microphones: int) -> Array:
    """Each way in which up to two microphones can be a cycle off, about the mean."""
    single = np.vstack([np.zeros(microphones), np.eye(microphones), -np.eye(microphones)])
    double = (single[:, None] + single).reshape(-1, microphones)
    double = double[np.abs(double).max(1) <= 1]
    return np.unique(double - double.mean(1, keepdims=True), axis=0)


def _reachable_tuples(arrivals: list[Arrivals], rig: Rig, slack: float) -> Array:
    """One arrival of each microphone a row, such that no two are farther apart than their microphones."""
    tuples = np.arange(len(arrivals[0].ranges))[:, None]
    for added, own in enumerate(arrivals[1:], 1):
        ranges = np.array([each.ranges[column] for each, column in zip(arrivals, tuples.T, strict=False)])
        reach = rig.spacings[added, :added, None] + slack
        first = np.searchsorted(own.ranges, (ranges - reach).max(0))
        counts = np.maximum(np.searchsorted(own.ranges, (ranges + reach).min(0)) - first, 0)
        rows = np.repeat(np.arange(len(tuples)), counts)
        columns = np.arange(len(rows)) + (first + counts - np.cumsum(counts))[rows]
        tuples = np.column_stack([tuples[rows], columns])[:_MOST_TUPLES]
    return tuples


def _claim_arrivals(tuples: Array) -> Array:
    """Rows, best first, that borrow at most one arrival from a better row. Ghosts are made of others' arrivals."""
    claimed: set[tuple[int, int]] = set()
    kept = []
    for row, columns in enumerate(tuples.tolist()):
        own = set(enumerate(columns))
        if len(own & claimed) <= 1:
            claimed |= own
            kept.append(row)
    return np.array(kept[:_MOST_SOURCES], int)


def are_twins(heard: Heard, others: Heard, width: float) -> Array:
    """Which sources lie just before or behind a much louder one of the others, in its direction."""
    means, other_means = heard.ranges.mean(1, keepdims=True), others.ranges.mean(1, keepdims=True)
    same_direction = range_gaps(heard.ranges - means, others.ranges - other_means) < width / 2
    alike = same_direction & (np.abs(means - other_means.T) < _TWIN_WIDTHS * width)
    return (alike & (heard.level[:, None] < _TWIN_LEVEL * others.level)).any(1)

"""Everything that one burst tells before the map is asked."""

from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.arrivals import Arrivals, find_arrivals, first_arrivals, is_audible
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.heard import Heard, listen
from echo_localizer.echoes.rig import Rig
from echo_localizer.echoes.sorting import sort_echoes

_NEAREST = 0.1  # metres; anything nearer is electrical crosstalk
_LOUD = 5.0
_MOST_LOUD = 16
_DECOYS = np.array([0, -7, -4, 4, 7])[:, None]  # pulse widths by which arrivals are moved to see what chance explains
_USUAL_CHANCE = 0.3
GUESS_DOUBT = 1.5  # metres by which guess_emission may be off when it is given no distance
_AS_BUILT = 0.0015  # metres by which a carefully measured microphone may be off
_USUAL_DISTANCE = 3.0  # to a loudspeaker, within a factor of two
_DISTANCES = np.geomspace(0.4, 20, 40)


@dataclass(frozen=True)
class Hearing:
    """A burst's echogram, its peaks, and the sources that they sort into."""

    echogram: Echogram
    arrivals: list[Arrivals]
    sources: Heard
    points: Array  # of the sources, from the array's centre
    farthest: float

    @property
    def is_audible(self) -> bool:
        return is_audible(self.echogram, self.arrivals)

    def explained_share(self, ranges: Array) -> float:
        """How much of the loudest arrivals these rows of ranges account for. Fewer rows answer for fewer arrivals."""
        width = self.echogram.pulse.width
        total, explained = 1e-9, np.zeros(len(_DECOYS))
        for own, expected in zip(self.arrivals, ranges.T, strict=True):
            loudest = np.argsort(-own.power * (own.snr > _LOUD))[: min(len(ranges), _MOST_LOUD)]
            weight = np.log(np.clip(own.snr[loudest] / _LOUD, 1, 20))
            total += weight.sum()
            tried, expected = own.ranges[loudest] + width * _DECOYS, np.sort(expected)
            explained += (np.searchsorted(expected, tried + width) > np.searchsorted(expected, tried - width)) @ weight
        # Broad pulses and a dense map leave little that they would not explain by chance.
        chance = min(max(explained[1:].mean() / total - _USUAL_CHANCE, 0) / (1 - _USUAL_CHANCE), 0.9)
        return float(max(explained[0] / total - chance, 0) / (1 - chance))


def hear(echogram: Echogram, rig: Rig, farthest: float, rig_error: float = 0.001, range_doubt: float = 0.0) -> Hearing:
    """Finds the sources up to a range. See sort_echoes for the two tolerances."""
    farthest = min(farthest, echogram.end)
    arrivals = find_arrivals(echogram, _NEAREST, farthest)
    sources = sort_echoes(echogram, arrivals, rig, rig_error, range_doubt)
    return Hearing(echogram, arrivals, sources, rig.locate(sources.ranges), farthest)


def clarity(echogram: Echogram, rig: Rig, clock_is_known: bool) -> float:
    """How many loud, clean sources the arrivals sort into, plus one. It tells which wiring is the true one."""
    if not clock_is_known:
        echogram = guess_emission(echogram, rig)[0]
    sources = hear(echogram, rig, np.inf, _AS_BUILT, 0.0 if clock_is_known else GUESS_DOUBT).sources
    fit = np.exp(-0.5 * (rig.misfit(sources.ranges) / (2 * _AS_BUILT)) ** 2) / (1 + sources.unlikeness**2)
    return 1 + float(np.log(np.maximum(sources.snr / 6, 1)) @ fit)


def guess_emission(echogram: Echogram, rig: Rig, distance: float | None = None) -> tuple[Echogram, float]:
    """Moves range 0 so that the first arrival lies at `distance`; also returns by how many metres.

    With no distance given, the curvature of that arrival's wavefront gives a rough one.
    """
    first = first_arrivals(echogram)
    onset = float(np.median(first))
    if distance is None:
        differences = listen(echogram, first[None]).ranges - onset
        flatness = (rig.misfit(differences + _DISTANCES[:, None]) / 0.0015) ** 2
        distance = _DISTANCES[(np.minimum(flatness, 16) + np.log2(_DISTANCES / _USUAL_DISTANCE) ** 2).argmin()]
    return replace(echogram, start=echogram.start - onset + distance), onset - distance

"""Do the echoes sort better if the channels are taken in another order, inverted, or late?

Most arrays are not far from their own mirror image, so two swapped channels would give a mirrored room that hangs
together well enough to be believed.
"""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise, permutations

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.mixes import listed
from echo_localizer.echoes.arrivals import first_arrivals
from echo_localizer.echoes.echogram import Echogram, power_of
from echo_localizer.echoes.rig import Rig
from echo_localizer.echoes.sorting import Sound, sort_echoes

_SOURCES = 14
_CLEAR_SNR = 50.0  # that arrivals seldom reach if they are taken in the wrong order
# Clarities. Chance gives some wiring a lead, and the microphones' errors keep giving it.
_BEHIND, _BY_CHANCE, _LEAST_LEAD = 1.5, 2.6, 0.6
_ONE_SOURCES_WORTH = 2.0  # at most: of many orders, one fits the loudest echo by chance, and better than the true one
_A_VIEWS_WORTH = 6.0  # many clear sources are as good as another view
_OTHER_VIEW = 0.15  # radians by which the first arrival must turn to tell something new
_MEMORY, _FINALISTS, _FEWEST_BURSTS = 20, 3, 3
_RETEST_EVERY = 15  # bursts
_LOUD_SNR = 10.0  # of a first arrival that can tell anything
_DISTANCES = np.geomspace(0.7, 12, 8)  # to the loudspeaker, where the emission time is not known
_SAME_SHAPE = 0.001  # metres
_LAGS = (1, -1, 2, -2, 3, -3, 4, -4)  # samples


@dataclass(frozen=True)
class Wiring:
    """How the rows of the audio may differ from what the parameters say."""

    order: tuple[int, ...]  # for each microphone, the row that it is on
    inverted: tuple[int, ...] = ()  # rows
    late: tuple[int, ...] = ()  # rows,
    lag: int = 0  # and by how many samples

    @property
    def is_reordered(self) -> bool:
        return list(self.order) != sorted(self.order)

    def channels(self, config: Config) -> list[int]:
        return [config.microphone_channels[row] for row in self.order]

    def lags(self, config: Config) -> Array:
        """Seconds, beyond those in the parameters."""
        return np.isin(self.order, self.late) * self.lag / config.sample_rate

    def describe(self, config: Config) -> str:
        """The fault, and its cure."""
        if self.is_reordered:
            return f"another order of the channels fits better: try channels: {self.channels(config)}"
        return describe_lags(self.lags(config), config)

    def applied(self, echogram: Echogram) -> Echogram:
        """With its rows inverted and reordered. The lags are the rig's to allow for."""
        echogram = _flipped(echogram, np.isin(sorted(self.order), self.inverted)) if self.inverted else echogram
        return replace(echogram, baseband=echogram.baseband[list(self.order)])


class WiringTest:
    """Wirings compete over a few bursts, and those that fall behind drop out. Inverted channels are put right."""

    def __init__(self, rig: Rig, sample_length: float, with_lags: bool = False):
        """`sample_length` is in metres of sound."""
        self._rig, self._sample_length = rig, sample_length
        self._stated = Wiring(tuple(range(len(rig.microphones))))
        self.inverted = np.zeros(len(rig.microphones), bool)
        self._wirings = [Wiring(order) for order in _unlike(_orders(len(rig.microphones)), rig)]
        self._wirings += [replace(self._stated, late=rows, lag=lag) for rows in _groups(len(rig.live)) for lag in _LAGS]
        self._misfits = dict.fromkeys(self._wirings, 0.0)  # of the first arrivals, over the last few retests
        self._rested = self._asked = 0  # bursts since the last test; those in the misfits
        self.reopen(with_lags)

    def reopen(self, with_lags: bool = False, few: bool = False) -> None:
        """With `few`, only for the wirings that the first arrivals of late agree with best."""
        wirings = self._wirings if with_lags else [each for each in self._wirings if not each.late]
        if few:
            worst = self._misfits[self._stated] + _SAME_SHAPE
            fitting = (each for each in wirings[1:] if self._misfits[each] < worst)
            ranked = sorted(fitting, key=self._misfits.__getitem__)
            orders, lags = ([each for each in ranked if bool(each.late) is is_late] for is_late in (False, True))
            wirings = [self._stated, *orders[: 2 * _FINALISTS], *lags[:_FINALISTS]]
        self.clarities = dict.fromkeys(wirings, 0.0)
        self._has_lags = with_lags
        self._bursts, self._views, self._last_view = 0, 0.0, np.full(len(self.inverted), np.inf)

    def confirm(self) -> None:
        self.clarities, self._bursts = {self._stated: 0.0}, _FEWEST_BURSTS

    @property
    def is_open(self) -> bool:
        """Until the stated wiring has held."""
        lead = max(self.clarities.values()) - self.clarities[self._stated]
        return not self._bursts or lead > _LEAST_LEAD / 2 or (len(self.clarities) > 1 and self._bursts < _FEWEST_BURSTS)

    @property
    def fault(self) -> Wiring | None:
        """The wiring that fits clearly better than the stated one."""
        best = max(self.clarities, key=self.clarities.__getitem__)
        views = max(self._views, 1) * (1 + self.clarities[self._stated] / _A_VIEWS_WORTH)
        needed = max(_BY_CHANCE / views**0.5, _LEAST_LEAD)
        needed *= 2 if best.late else 1  # there are more of these, and they can make up for more
        return best if self.clarities[best] > self.clarities[self._stated] + needed else None

    def forget_arrivals(self) -> None:
        """For a robot that is followed: if the wiring changes later, what came before says nothing."""
        self._asked = 0

    def corrected(self, echogram: Echogram) -> Echogram:
        self._rested += 1
        return _flipped(echogram, self.inverted) if self.inverted.any() else echogram

    def retest(self, sound: Sound, with_lags: bool = False) -> bool:
        """For when the wiring may have changed. It takes time, and is done rarely. Returns whether it has."""
        echogram, arrivals = sound.echogram, first_arrivals(sound.echogram)
        if np.median(power_of(echogram.envelopes(arrivals)) / echogram.floor_at(arrivals)) < _LOUD_SNR:
            return False
        ranges = np.array([arrivals[list(each.order)] - self._detours(each) for each in self._wirings])
        misfits = arrival_misfits(self._rig, ranges, is_timed=False)
        self._asked += 1
        for each, misfit in zip(self._wirings, misfits, strict=True):
            self._misfits[each] += (misfit - self._misfits[each]) / min(self._asked, _RETEST_EVERY / 3)
        if self.is_open or self._rested < _RETEST_EVERY:
            return False
        self.reopen(with_lags, few=True)
        return self.review(sound) or self.fault is not None

    def review(self, sound: Sound) -> bool:
        """Takes corrected sound, with range 0 about at the emission. Returns whether the correction has changed."""
        echogram, farthest, self._rested = sound.echogram, sound.farthest, 0
        if suspects := _out_of_phase(echogram, self._rig):
            self.clarities.setdefault(replace(self._stated, inverted=suspects), self.clarities[self._stated])
        view = first_arrivals(echogram)
        view -= view.mean()
        news = float(np.clip(np.linalg.norm(view - self._last_view) / self._rig.lever / _OTHER_VIEW, 0.01, 1))
        self._bursts, self._views, self._last_view = self._bursts + 1, min(self._views + news, _MEMORY), view
        share = max(news / self._views, 1 / min(self._bursts, _MEMORY))
        means = {
            each: old + share * (self._clarity(echogram, each, farthest) - old) for each, old in self.clarities.items()
        }
        ranked = sorted(means, key=means.__getitem__, reverse=True)[: _FINALISTS * (2 if self._bursts < 2 else 1)]
        kept = [each for each in ranked if means[each] > means[ranked[0]] - _BEHIND]
        self.clarities = {each: means[each] for each in (self._stated, *kept)}
        if (fault := self.fault) and fault.inverted:
            self.inverted[list(fault.inverted)] ^= True
            self.reopen(self._has_lags)
            return True
        return False

    def clarity(self, sound: Sound, order: Array) -> float:
        return self._clarity(sound.echogram, Wiring(tuple(order)), sound.farthest)

    def _detours(self, wiring: Wiring) -> Array:
        return np.array([wiring.lag * self._sample_length * (row in wiring.late) for row in wiring.order])

    def _clarity(self, echogram: Echogram, wiring: Wiring, farthest: float) -> float:
        """How many loud, clean sources the arrivals sort into."""
        rig = self._rig
        if wiring.late:
            delays = rig.stated_delays.copy()
            delays[0] += self._detours(wiring)
            rig = Rig(rig.microphones, delays)
        found = sort_echoes(wiring.applied(echogram), rig, farthest, _SOURCES)
        return float(np.minimum(np.log1p((found.snr / _CLEAR_SNR) ** 4) / 4, _ONE_SOURCES_WORTH).sum())


def describe_lags(lags: Array, config: Config) -> str:
    """`lags` are seconds, beyond those in the parameters."""
    samples = (lags - lags.min()) * config.sample_rate
    is_late = samples > samples.max() / 2
    names = np.compress(is_late, config.microphone_channels).tolist()
    total = [float(f"{lag:.3g}") for lag in lags - lags.min() + (config.mic_lags or 0)]
    which = f"channel {names[0]} lags" if len(names) == 1 else f"channels {listed(names)} lag"
    amount = round(float(samples[is_late].mean()), 1)
    return f"{which} by {amount:g} sample{'s' * (amount != 1)}: set mic_lags: {total}"


def arrival_misfits(rig: Rig, ranges: Array, is_timed: bool) -> Array:
    """How far each row of ranges is from those of any point: its Cayley-Menger residual, as a length."""
    tried = ranges[None] if is_timed else ranges - (ranges @ rig.mean)[:, None] + _DISTANCES[:, None, None]
    flat = tried.reshape(-1, ranges.shape[1])
    errors = rig.ranges(rig.locate(flat - rig.delays[0])) - flat
    lengths = np.linalg.norm((errors - (errors @ rig.mean)[:, None]) * rig.live, axis=1)
    return np.asarray(lengths.reshape(len(tried), -1).min(0) / np.sqrt(rig.count - 3))


def hidden_swap(rig: Rig, tolerance: float) -> Wiring | None:
    """Another order in which the array has the same shape, and which no echo can tell from the stated one."""
    others = (Wiring(order) for order in _orders(len(rig.live))[1:])
    return next((each for each in others if np.abs(_shape(each.order, rig) - rig.spacings).max() < tolerance), None)


def _out_of_phase(echogram: Echogram, rig: Rig) -> tuple[int, ...]:
    """An arrival has one phase at its peak on all microphones, unless one is inverted or another echo overlaps."""
    phases = np.exp(1j * np.angle(echogram.values(first_arrivals(echogram)))) * rig.live
    signs = np.linalg.eigh(np.outer(phases, phases.conj()).real)[1][:, -1] < 0
    signs = (signs if 2 * signs.sum() + signs[0] <= len(signs) else ~signs) & rig.live
    return tuple(np.flatnonzero(signs).tolist())


def _flipped(echogram: Echogram, rows: Array) -> Echogram:
    return replace(echogram, baseband=np.where(rows[:, None], -echogram.baseband, echogram.baseband))


def _orders(count: int) -> list[tuple[int, ...]]:
    """The stated order comes first. Of many microphones' orders, only those that one slip gives are tried."""
    if count == 4:
        return list(permutations(range(count)))
    rows = tuple(range(count))
    pairs = combinations(rows, 2) if count <= 8 else pairwise(rows)
    swaps = [tuple({a: b, b: a}.get(row, row) for row in rows) for a, b in pairs]
    return [*(rows[turn:] + rows[:turn] for turn in rows), rows[::-1], *swaps]


def _shape(order: tuple[int, ...], rig: Rig) -> Array:
    """The spacings between the rows of the audio, if the microphones are on them in this order."""
    return rig.spacings[np.ix_(np.argsort(order), np.argsort(order))]


def _unlike(orders: list[tuple[int, ...]], rig: Rig) -> list[tuple[int, ...]]:
    """Of orders that a regular array makes sound alike, the first: the others would turn or mirror the robot."""
    shapes = np.array([_shape(order, rig) for order in orders])
    is_alike = np.abs(shapes[:, None] - shapes).max((2, 3)) < _SAME_SHAPE
    return [order for row, order in enumerate(orders) if is_alike[row].argmax() == row]


def _groups(count: int) -> list[tuple[int, ...]]:
    """Channels that share a converter or a cable: one alone, the right ones of each pair, a pair, or a half."""
    rows = tuple(range(count))
    groups = [*((row,) for row in rows), rows[1::2], rows[count // 2 :], *(rows[k : k + 2] for k in range(2, count, 2))]
    return list(dict.fromkeys(groups))

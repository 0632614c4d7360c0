"""Do the arrivals agree with mic_positions, and in which order of the channels?"""

from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np
from scipy.special import logsumexp

from echo_localizer.arrays import Array
from echo_localizer.cli.check.sample import Sample, first_sounds
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.config import Config
from echo_localizer.echoes.arrivals import find_arrivals
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.hearing import hear
from echo_localizer.echoes.rig import Rig
from echo_localizer.echoes.sorting import sort_echoes

Order = tuple[int, ...]  # for each microphone, the row of the audio that it is on

_DISTANCES = np.geomspace(0.4, 20, 24)  # to the loudspeaker, where the emission time is not known
_USUAL_DISTANCE = 3.0
_ERRORS = np.array([0.3, 0.5, 0.8, 1.3, 2, 3, 5, 8]) / 1e3  # of the microphones' positions
_WORST_ERROR = 0.003
_CLEAR_SNR, _MOST_CLEAR = 5.0, 16
_HALF_TRUST_SNR = 20.0
_LIKELY, _DECISIVE = 3.0, 4.0  # logs of likelihood ratios
_ENOUGH_TO_CONDEMN = 15  # sources that are more likely true than blends
_PARKED_M = 0.003
_FEWEST_SOURCES = 5


@dataclass(frozen=True)
class _Clue:
    """The clearest sources of one burst, picked with no regard to the array's shape."""

    ranges: Array  # (guesses at the emission time, sources, microphones)
    noise: Array  # of each source's ranges, metres
    trust: Array  # how likely each is one source, and not a blend of several


def judge_array(verdict: Verdict, sample: Sample, config: Config) -> None:
    microphones = config.microphones
    clues = _clues(sample, config)
    fits = {order: _fit(_rig(microphones, order), clues) for order in _orders(len(microphones))}
    stated, most = next(iter(fits)), max(evidence for evidence, _ in fits.values())
    rivals = [order for order in fits if fits[order][0] > most - _DECISIVE]
    # Of orders that fit alike, the one that takes the fewest slips of the hand.
    best = max(rivals, key=lambda order: fits[order][0] - 0.1 * np.not_equal(order, stated).sum())
    chosen = stated if stated in rivals else best
    evidence, error = fits[chosen]
    agrees = evidence > _LIKELY and error <= _WORST_ERROR

    sources = _count_sources(sample, _rig(microphones, chosen), config)
    verdict.measured("Sources", f"{sources:.0f} heard a burst" + " in the best order" * (chosen != stated))
    if agrees and chosen == stated:
        verdict.measured("Arrivals", f"agree with mic_positions to about {1e3 * error:g} mm")
    elif agrees:
        verdict.measured("Arrivals", f"agree with mic_positions only in another order, to about {1e3 * error:g} mm")
        verdict.faults.append(f"the channels are swapped or rotated: {_cure(best, sample, config)}")
    elif sum((clue.trust > 0.5).sum() for clue in clues) < _ENOUGH_TO_CONDEMN:
        verdict.measured("Arrivals", "too few clear ones to compare with mic_positions")
        verdict.notes.append(
            "mic_positions and the channels' order could not be tested: record again, driving near the loudspeaker"
        )
    else:
        verdict.measured("Arrivals", "do not agree with mic_positions")
        verdict.faults.append(
            f"the arrivals are over {1e3 * _WORST_ERROR:g} mm from what mic_positions allows, in any order of the "
            "channels: measure the microphones again, to a millimetre, and check speed_of_sound and sample_rate"
        )
    if agrees and len(rivals) > 1:
        verdict.notes.append(_doubt(chosen, rivals, config))
    if agrees and sample.inverted.any():
        which = ", ".join(map(str, np.flatnonzero(sample.inverted)))
        verdict.notes.append(f"microphone {which} is inverted; that is corrected, but its wires are best exchanged")
    if sources < _FEWEST_SOURCES and (agrees or not verdict.faults):
        verdict.faults.append(
            f"only {sources:.0f} sources are heard a burst, and {_FEWEST_SOURCES} are needed: raise the level, "
            "aim the loudspeaker at the ceiling, or move it towards bare walls"
        )


def _orders(count: int) -> list[Order]:
    """The stated order comes first. Of many microphones' orders, only those that one slip gives are tried."""
    if count <= 5:
        return list(permutations(range(count)))
    rows = tuple(range(count))
    swaps = [tuple({a: b, b: a}.get(row, row) for row in rows) for a, b in combinations(rows, 2)]
    return [*(rows[turn:] + rows[:turn] for turn in rows), rows[::-1], *swaps]


def _rig(microphones: Array, order: Order) -> Rig:
    return Rig(microphones[np.argsort(order)])


def _clues(sample: Sample, config: Config) -> list[_Clue]:
    shapeless = Rig(config.microphones)
    shapeless.spacings = np.full_like(shapeless.spacings, shapeless.aperture)
    clues, places = [], np.full((1, len(config.microphones)), np.inf)
    for burst, echogram in sample.audible:
        first = first_sounds(echogram)
        # A parked robot hears the same blends again and again, which must not count as more evidence.
        if np.abs(first - first.mean() - places).max(1).min() < _PARKED_M:
            continue
        places = np.vstack([places, first - first.mean()])
        shifts = np.zeros(1)
        if burst.uncertainty:
            echogram, shifts = _placed(echogram, _DISTANCES[-1]), _DISTANCES - _DISTANCES[-1]
        nearest = _DISTANCES[-1] - shapeless.aperture if burst.uncertainty else 0.1
        heard = sort_echoes(echogram, find_arrivals(echogram, nearest, echogram.end, 24), shapeless, shapeless.aperture)
        heard = heard[(heard.snr > _CLEAR_SNR) & (heard.unlikeness < 2)][:_MOST_CLEAR]
        noise = 1 / (np.sqrt(2 * heard.snr) * echogram.pulse.carrier)
        trust = 0.9 * heard.snr / (heard.snr + _HALF_TRUST_SNR) / (1 + heard.unlikeness**2)
        clues.append(_Clue(heard.ranges + shifts[:, None, None], noise, trust))
    return clues


def _placed(echogram: Echogram, distance: float) -> Echogram:
    """As if the first sound had come from that distance."""
    return replace(echogram, start=echogram.start - float(np.median(first_sounds(echogram))) + distance)


def _fit(rig: Rig, clues: list[_Clue]) -> tuple[float, float]:
    """How much likelier the clues are from this array than by chance, as a log; and the array's likeliest error."""
    evidence, by_chance = np.zeros(len(_ERRORS)), 0.06 * rig.aperture
    for clue in clues:
        if len(clue.trust):
            misfit = rig.misfit(clue.ranges.reshape(-1, clue.ranges.shape[2])).reshape(clue.ranges.shape[:2])
            spread = np.hypot(_ERRORS[:, None, None], clue.noise)
            ratio = by_chance / spread * np.exp(-((misfit / spread) ** 2) / 2)
            evidence += logsumexp(np.log(1 - clue.trust + clue.trust * ratio).sum(2), axis=1, b=1 / len(misfit))
    return float(evidence.max()), float(_ERRORS[evidence.argmax()])


def _count_sources(sample: Sample, rig: Rig, config: Config) -> float:
    def count(echogram: Echogram, is_exact: bool) -> int:
        echogram = echogram if is_exact else _placed(echogram, _USUAL_DISTANCE)
        sources = hear(echogram, rig, config.max_range, range_doubt=0 if is_exact else 1.5).sources
        return int((sources.snr > _CLEAR_SNR).sum())

    return float(np.median([count(echogram, not burst.uncertainty) for burst, echogram in sample.audible]))


def _channels(order: Order, config: Config) -> list[int]:
    return [config.channels[row] if config.channels else row for row in order]


def _cure(order: Order, sample: Sample, config: Config) -> str:
    if sample.interleaved:
        return f"set channels: {_channels(order, config)}"
    positions = config.microphones[np.argsort(order)].ravel().tolist()
    return f"put the audio topics in the order {list(order)}, or set mic_positions: {positions}"


def _doubt(chosen: Order, rivals: list[Order], config: Config) -> str:
    others = [order for order in rivals if order != chosen]
    listed = " or ".join(str(_channels(order, config)) for order in others[:3]) + " (and more)" * (len(others) > 3)
    spacings = _rig(config.microphones, chosen).spacings
    if all(np.abs(_rig(config.microphones, order).spacings - spacings).max() < 2 * _WORST_ERROR for order in others):
        cause, cure = "the array's symmetry hides a swap", "tap each microphone to see which channel it is on"
    else:
        cause, cure = "this recording cannot rule out a swap", "record while the robot drives and turns"
    return f"{cause}, as the order {listed} fits as well: {cure}"

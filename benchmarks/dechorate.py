"""How many echoes the detector finds of those that the authors of dEchorate annotated in a real room.

The data set is by Diego Di Carlo, Pinchas Tandeitnik, Sharon Gannot and others (github.com/Chutlhu/dEchorate).
"""

from collections.abc import Iterator
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from scipy.signal import fftconvolve

from benchmarks.figures import Figure
from benchmarks.options import Options
from benchmarks.runs import OFFICE
from echo_localizer.aliases import Array
from echo_localizer.echoes.arrivals import find_arrivals
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.echoes.signal import sweep
from echo_localizer.errors import InputError
from echo_localizer.records import Burst, window_extent

_TOLERANCES_M = (0.02, 0.05)
_SWEEP_ENDS_HZ = (13_500.0, OFFICE.sweep[1])  # the responses hold nothing above 14 kHz, but the default sweep does
_DECOYS_M = np.outer([-1, 1], np.linspace(0.15, 0.5, 36)).ravel()  # shifts that make an annotation a wrong one


def measure(options: Options) -> Iterator[Figure]:
    responses, times, rate, speed = _read(options.dechorate)
    annotated = speed * times[:, 1:]  # the first is the direct sound
    for end in _SWEEP_ENDS_HZ:
        signal = sweep(OFFICE.sweep[0], end, OFFICE.sweep[2], rate)
        found = [_detect(response, signal, rate, speed) for response in responses]
        words = []
        for tolerance in _TOLERANCES_M:
            hits = _hits(found, annotated, tolerance)
            chance = np.mean([_hits(found, annotated + shift, tolerance) for shift in _DECOYS_M]) / annotated.size
            share = hits / annotated.size
            words.append(f"{hits} within {100 * tolerance:g} cm ({100 * share:.0f} %; by chance {100 * chance:.0f} %)")
        yield Figure(
            f"dEchorate (recorded): found of {annotated.size} annotated echoes, with a sweep up to {end / 1e3:g} kHz",
            f"{', '.join(words)}, among {np.mean([len(each) for each in found]):.0f} arrivals a response",
        )


def _read(path: Path) -> tuple[Array, Array, int, float]:
    """One response and its annotated times a row, the sample rate, and the speed of sound."""
    try:
        with np.load(path) as file:
            responses, times, rate, speed = file["rir"], file["toa_annotated"], int(file["fs"]), float(file["c"])
        responses = responses.reshape(-1, responses.shape[-1])
        return responses, times.reshape(len(responses), times.shape[-1]), rate, speed
    except (KeyError, ValueError, TypeError, AttributeError, EOFError, BadZipFile) as error:
        raise InputError(
            f"{path} cannot be used: give an .npz with rir[..., sample], toa_annotated[..., arrival], fs and c"
        ) from error


def _detect(response: Array, signal: Array, rate: int, speed: float) -> Array:
    """The ranges of its arrivals. The microphones stand metres apart, so each is heard alone."""
    farthest = OFFICE.config().max_range
    before, after = (round(rate * seconds) for seconds in window_extent(OFFICE.sweep[2], 0.0, farthest / speed))
    window = np.r_[np.zeros(before), fftconvolve(response, signal)[:after]]
    echogram = MatchedFilter(signal, rate).apply(Burst(window[None], 0, before / rate), speed)
    return find_arrivals(echogram, 0.1, farthest)[0].ranges


def _hits(found: list[Array], annotated: Array, tolerance: float) -> int:
    pairs = zip(found, annotated, strict=True)
    return sum(int((np.abs(ranges - wanted[:, None]) <= tolerance).any(1).sum()) for ranges, wanted in pairs)

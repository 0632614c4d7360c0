"""Do the arrivals agree with mic_positions, and how are the channels wired?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from echo_localizer.calibration import calibrate, positions_in_array
from echo_localizer.cli.check.excerpt import Excerpt, first_sounds
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.config import Config
from echo_localizer.diagnosis.reasons import FEWEST
from echo_localizer.diagnosis.wiring import Wiring, WiringTest, arrival_misfits, describe_lags, hidden_swap
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.listening import listen
from echo_localizer.echoes.rig import Rig, rig_of
from echo_localizer.echoes.sorting import Sound, sort_echoes
from echo_localizer.evidence.constants import SPEAKER_DISTANCE

_WORST_ERROR = 0.003  # metres by which a microphone may be off
_SOURCE_SNR = 15.0
_LEAST_LAG, _SURE = 0.6, 3.0  # samples; standard deviations


def wiring_of(excerpt: Excerpt, config: Config) -> WiringTest:
    """The localizer's own test, with the lags that it tries only when it is lost."""
    test = WiringTest(rig := rig_of(config), excerpt.speed_of_sound / config.sample_rate, with_lags=True)
    for echogram in _placed(excerpt):
        if test.is_open:
            test.review(Sound(test.corrected(echogram), rig, config.max_range))
    return test


def judge_array(verdict: Verdict, excerpt: Excerpt, config: Config) -> None:
    test, rig = wiring_of(excerpt, config), rig_of(config)
    wiring, echograms = test.fault, [test.corrected(echogram) for echogram in _placed(excerpt)]
    swap = wiring if wiring and wiring.is_reordered else None
    if swap:
        echograms = [swap.applied(echogram) for echogram in echograms]
    sources = np.median([(sort_echoes(each, rig, config.max_range, 32).snr > _SOURCE_SNR).sum() for each in echograms])
    are_timed = (burst.uncertainty == 0 for burst, _ in excerpt.audible)
    misfits = [_misfit(echogram, rig, is_timed) for echogram, is_timed in zip(echograms, are_timed, strict=True)]
    error = np.percentile(misfits, 25)  # a wrong rig errs in every burst; a hidden loudspeaker only in some
    # In a narrow band, the first arrival merges with others.
    agrees = error < max(_WORST_ERROR, echograms[0].pulse.width / 8)
    verdict.measured("Sources", f"{sources:g} heard a burst" + " in the best order" * bool(swap))
    order = ", in that order" * bool(swap)
    verdict.measured("Arrivals", f"{1e3 * error:.1f} mm from what mic_positions allows{order}")
    if swap and agrees:
        verdict.faults.append(f"the channels are swapped or rotated: {_cure(swap, config)}")
    elif fault := _fault_of_calibration(excerpt, config, wiring):
        verdict.faults.append(fault)
    elif not agrees:
        verdict.faults.append(
            f"the arrivals are {1e3 * error:.0f} mm from what mic_positions allows: measure the microphones again, "
            "check speed_of_sound and sample_rate, and run echo-localizer calibrate on a drive"
        )
    elif sources < FEWEST:
        verdict.faults.append(
            f"only {sources:g} sources are heard a burst, and {FEWEST} are needed: raise the level, "
            "aim the loudspeaker at the ceiling, or move it towards bare walls"
        )
    elif hidden := hidden_swap(rig, 2 * _WORST_ERROR):
        verdict.notes.append(
            f"the array's symmetry hides a swap, as the order {hidden.channels(config)} fits as well: "
            "unless it is a board, tap each microphone to see which channel it is on"
        )
    if test.inverted.any():
        which = ", ".join(map(str, np.flatnonzero(test.inverted)))
        verdict.notes.append(f"microphone {which} is inverted; that is corrected, but its wires are best exchanged")


def _placed(excerpt: Excerpt) -> Iterator[Echogram]:
    """With range 0 at the emission, or where that usually is."""
    for burst, echogram in excerpt.audible:
        early = float(np.median(first_sounds(echogram))) - SPEAKER_DISTANCE if burst.uncertainty else 0.0
        yield replace(echogram, start=echogram.start - early)


def _misfit(echogram: Echogram, rig: Rig, is_timed: bool) -> float:
    ranges = listen(echogram, rig, first_sounds(echogram)[None], np.ones(1)).ranges
    return float(arrival_misfits(rig, ranges, is_timed)[0])


def _fault_of_calibration(excerpt: Excerpt, config: Config, wiring: Wiring | None) -> str:
    """Lags or positions that are surely off."""
    lags = wiring.lags(config) if wiring else np.zeros(len(config.microphones))
    start = replace(config, mic_lags=tuple(lags + (config.mic_lags or 0)))
    found = calibrate(start, excerpt.signal, ((burst, None) for burst in excerpt.bursts), excerpt.speed_of_sound)
    if found is None:
        return describe_lags(lags, config) if lags.any() else ""
    fitted = np.array(found.config.mic_lags) - (config.mic_lags or 0)
    if np.ptp(fitted) > max(_LEAST_LAG / config.sample_rate, _SURE * np.sqrt(2) * found.lag_errors.max()):
        # A converter is late by whole samples.
        whole = np.round((fitted - fitted.min()) * config.sample_rate) / config.sample_rate
        return describe_lags(whole if np.ptp(fitted - whole) < _LEAST_LAG / config.sample_rate else fitted, config)
    moves = np.linalg.norm(found.config.microphones - config.microphones, axis=1)
    if (moves > _WORST_ERROR + _SURE * found.position_errors).any():
        return (
            f"microphone {moves.argmax()} is about {1e3 * moves.max():.0f} mm from where mic_positions has it: "
            "run echo-localizer calibrate on a drive, or measure the microphones again"
        )
    return ""


def _cure(wiring: Wiring, config: Config) -> str:
    if config.interleaved:
        return f"set channels: {wiring.channels(config)}"
    positions = positions_in_array(config)[np.argsort(wiring.order)]
    return f"put the audio topics in the order {list(wiring.order)}, or set mic_positions: {positions.ravel().tolist()}"

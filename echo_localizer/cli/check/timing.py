"""Do the bursts come when their triggers say?"""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.cli.check.excerpt import AUDIBLE_DB, Excerpt, first_sounds
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.config import Config

_USUAL_FLIGHT_S, _LONG_FLIGHT_S, _LONGEST_FLIGHT_S = 0.01, 0.025, 0.05
_EXACT_JITTER_S = 0.0005  # what the robot's own motion can feign
_TOLERATED_SHARE = 0.2
_LAPS = (0, 1, -1, 2, 3)


def judge_timing(verdict: Verdict, stated: Excerpt, found: Excerpt, config: Config) -> bool:
    """Returns whether the windows that the triggers pick hold the bursts."""
    stamps = np.sort([burst.label_ns for burst in stated.bursts] + [miss.stamp_ns for miss in stated.misses])
    if len(found.audible) < len(stated.audible) // 2:
        found = stated  # too faint to be found unaided
    if len(found.audible) < 3 or len(stamps) < 3:
        return True
    if config.loopback_channel >= 0 and 2 * len(stated.audible) > len(found.audible):
        verdict.measured("Trigger", "the loopback channel gives the exact emission time")
        return True
    is_unaided = found is not stated and np.isin(stamps, [burst.label_ns for burst in found.bursts]).mean() > 0.5
    if is_unaided or config.trigger_source == "audio":
        verdict.measured("Trigger", "none; the bursts are found in the audio")
        return True

    delays = _delays(stamps, found)
    if len(delays) < 3:
        verdict.faults.append("the bursts and the triggers do not overlap in time: check that their clocks agree")
        return False
    delay, jitter, uncertainty = float(np.median(delays)), _jitter(delays), config.trigger_uncertainty
    distance = "" if uncertainty else f", as from a loudspeaker {delay * found.speed_of_sound:.1f} m away"
    verdict.measured("Trigger delay", f"{1e3 * (delay + config.trigger_latency):.1f} ms to the first sound{distance}")
    verdict.measured("Trigger jitter", f"{1e3 * jitter:.2f} ms")

    wider = f"trigger_uncertainty: {min(max(0.05, 4 * jitter), 0.5):.2f}"
    cure = f"set trigger_latency: {config.trigger_latency + delay - _USUAL_FLIGHT_S:.3f} and {wider}"
    is_outside = (delays < -uncertainty) | (delays > uncertainty + _LONGEST_FLIGHT_S)
    if is_outside.mean() > _TOLERATED_SHARE:
        verdict.faults.append(f"{is_outside.sum()} of {len(delays)} bursts miss the time their trigger allows: {cure}")
        return False
    if not uncertainty and jitter > _EXACT_JITTER_S:
        verdict.faults.append(f"the trigger is said to be exact, but jitters by {1e3 * jitter:.1f} ms: set {wider}")
        return False
    if delay > uncertainty + _LONG_FLIGHT_S:
        least = (delay - uncertainty) * found.speed_of_sound
        verdict.notes.append(
            f"the delay is too long unless the loudspeaker is {least:.0f} m away; if it is not, {cure}"
        )
    if stated.bursts and stated.snr_db[0].max() < AUDIBLE_DB:
        verdict.notes.append(
            "the first trigger had no burst: if the sound lags by whole periods, add them to trigger_latency"
        )
    return True


def _delays(stamps: Array, found: Excerpt) -> Array:
    """Seconds from each trigger to its burst's first sound, for the triggers that have one."""
    onsets = np.array(
        [
            (burst.label_ns - stamps[0]) / 1e9 + np.median(first_sounds(echogram)) / found.speed_of_sound
            for burst, echogram in found.audible
        ]
    )
    gaps, period = onsets - (stamps - stamps[0])[:, None] / 1e9, float(np.median(np.diff(onsets)))

    def paired(guess: float) -> Array:
        nearest = gaps[np.arange(len(gaps)), np.abs(gaps - guess).argmin(1)]
        return nearest[np.abs(nearest - guess) < period / 2]

    # A train fits any delay plus whole periods. Another than the least must show in the train's irregularities.
    least = float(np.angle(np.exp(2j * np.pi * paired(0) / period).sum())) / (2 * np.pi) * period
    if least < -_LONG_FLIGHT_S and np.abs(gaps[0] - least).min() > period / 2:  # the first trigger would have no burst
        least += period
    choices = [paired(least + lap * period) for lap in _LAPS]
    steadiest = min((delays for delays in choices if len(delays) >= 10), key=_jitter, default=choices[0])
    return steadiest if _jitter(choices[0]) > 2 * _jitter(steadiest) + _EXACT_JITTER_S / 2 else choices[0]


def _jitter(delays: Array) -> float:
    """A robust standard deviation. Second differences leave out the flight time, which changes smoothly."""
    return float(1.48 * np.median(np.abs(np.diff(delays, 2))) / np.sqrt(6)) if len(delays) > 2 else 0.0

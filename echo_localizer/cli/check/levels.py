"""Is every channel alive, loud enough, and not too loud?"""

from collections import Counter

import numpy as np

from echo_localizer.audio.bursts.sample_faults import find_fault
from echo_localizer.cli.causes import is_tolerable
from echo_localizer.cli.check.excerpt import AUDIBLE_DB, Excerpt
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.config import Config
from echo_localizer.records import Reason

_FEWEST_BURSTS = 3
_TOLERATED_SHARE = 0.1  # of the bursts, in which a microphone may be silent or clipped
_ENOUGH_DB = 20.0  # echoes are 10 dB or more under the loudest arrival
_LITTLE_HEADROOM_DB, _FAINT_DB = -1.0, -50.0
_RAIL = 0.999


def judge_levels(verdict: Verdict, excerpt: Excerpt, config: Config) -> bool:
    """Returns whether every microphone heard the bursts well enough for their arrivals to be judged."""
    total, heard = len(excerpt.bursts) + len(excerpt.misses), len(excerpt.audible)
    verdict.measured("Bursts", f"{heard} heard of {total} examined")
    lost = Counter(miss.reason for miss in excerpt.misses)
    for reason, count in lost.items():
        example = next(miss for miss in excerpt.misses if miss.reason is reason)
        finding = f"in {count} of {total} bursts, {example}"
        if is_tolerable(count, total):
            verdict.notes.append(finding)
        elif reason in (Reason.GAP, Reason.BAD_SAMPLES):
            verdict.faults.append(f"{finding}: check the driver, and record with less load on the computer")
        else:
            verdict.faults.append(finding)

    is_sound = bool(excerpt.bursts) and _judge_channels(verdict, excerpt, config)
    if not heard:
        verdict.faults.append(
            "no burst was heard: check that the loudspeaker plays, that signal_file or the sweep is what it plays, "
            "and the microphones' gain"
        )
    elif heard < _FEWEST_BURSTS:
        verdict.faults.append(f"only {heard} bursts were heard: record at least {_FEWEST_BURSTS}, and better 30")
    elif is_sound and not is_tolerable(len(excerpt.bursts) - heard, total):
        verdict.faults.append(
            f"{len(excerpt.bursts) - heard} of {total} triggers had no burst: raise the loudspeaker's level, "
            "and check that it plays at each trigger"
        )
    return is_sound and heard >= _FEWEST_BURSTS


def _judge_channels(verdict: Verdict, excerpt: Excerpt, config: Config) -> bool:
    peaks = np.array([np.abs(b.samples - b.samples.mean(1, keepdims=True)).max(1) for b in excerpt.bursts])
    peak_db, snr_db = 20 * np.log10(peaks.max(0) + 1e-8), np.median(excerpt.snr_db, axis=0)
    others_hear, is_sound = snr_db.max() > AUDIBLE_DB, True
    weak = []
    for microphone, channel in enumerate(config.microphone_channels):
        name = f"microphone {microphone}" + (f" (channel {channel})" if channel != microphone else "")
        found = [find_fault(burst.samples[[microphone]], config.sample_rate, _RAIL) for burst in excerpt.bursts]
        clipped = sum(fault is not None and fault[0] is Reason.CLIPPED for fault in found)
        verdict.measured(
            f"Microphone {microphone}",
            f"peak level {peak_db[microphone]:.1f} dBFS, signal-to-noise ratio {snr_db[microphone]:.0f} dB, "
            f"clipping in {clipped} bursts",
        )
        dropouts = np.sum((excerpt.snr_db[:, microphone] < AUDIBLE_DB) & (excerpt.snr_db.max(1) > AUDIBLE_DB + 10))
        if others_hear and dropouts > _TOLERATED_SHARE * len(excerpt.bursts):
            is_sound = False
            verdict.faults.append(
                f"{name} is silent, or hears only noise, in {dropouts} of {len(excerpt.bursts)} bursts: "
                "check its cable, its power and the parameter channels"
            )
        elif clipped > _TOLERATED_SHARE * len(excerpt.bursts):
            verdict.faults.append(f"{name} is clipped in {clipped} bursts: lower its gain or the loudspeaker's level")
        elif clipped or peak_db[microphone] > _LITTLE_HEADROOM_DB:
            verdict.notes.append(f"{name} reaches full scale at times: lower its gain by 6 dB")
        elif others_hear and peak_db[microphone] < _FAINT_DB:
            verdict.notes.append(f"{name} is very faint: raise its gain")
        if is_sound and others_hear and snr_db[microphone] < _ENOUGH_DB:
            weak.append(str(microphone))
    if weak:
        verdict.faults.append(
            f"the signal-to-noise ratio is under {_ENOUGH_DB:g} dB on microphone {', '.join(weak)}: "
            "raise the loudspeaker's level, lengthen the sweep, or shield the microphones from the motors"
        )
    return is_sound and not weak

"""All that a recording's first bursts tell without the array's shape. `run` asks too, when it went badly."""

from echo_localizer.cli.check.excerpt import MOST_BURSTS, Excerpt, take_excerpt
from echo_localizer.cli.check.levels import judge_levels
from echo_localizer.cli.check.loudspeakers import judge_loudspeakers
from echo_localizer.cli.check.spare_inputs import judge_spare_inputs
from echo_localizer.cli.check.timing import judge_timing
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.diagnosis.sound import SoundCheck
from echo_localizer.files.recording import Recording
from echo_localizer.records import Reason


def examine(verdict: Verdict, recording: Recording, bursts: int = MOST_BURSTS) -> Excerpt | None:
    """Returns the excerpt if its arrivals are worth judging. A fault that explains the later ones hides them."""
    config, faults = recording.config, len(verdict.faults)
    recording = judge_loudspeakers(verdict, recording)
    if len(verdict.faults) > faults:
        return None
    stated = found = take_excerpt(recording, bursts)
    if config.trigger_source != "audio":  # with no trigger's help, the bursts show where they really are
        found = take_excerpt(recording, bursts, unaided_until_s=stated.end_s)
    timing, levels = Verdict(), Verdict()
    best = stated if judge_timing(timing, stated, found, config) else found
    is_clear = judge_levels(levels, best, config)
    fault = SoundCheck(recording.config, recording.signal).judge(best.bursts)
    if fault and fault.reason is Reason.NO_SIGNAL and best is not found:
        fault = SoundCheck(recording.config, recording.signal).judge(found.bursts) or fault

    verdict.measurements += levels.measurements + timing.measurements
    if not judge_spare_inputs(verdict, recording, best):
        return None
    if fault and (fault.reason is not Reason.NO_SIGNAL or best.audible):
        verdict.faults.append(str(fault))
        return None
    for judged in (levels, timing) if is_clear else (levels,):  # else the timing is too unsure to base a cure on
        verdict.notes += judged.notes
        verdict.faults += judged.faults
    return best if is_clear else None

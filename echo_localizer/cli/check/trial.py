"""Does the localizer itself find a pose?"""

from echo_localizer.cli.causes import WAITING, likeliest_cause, tested_cause
from echo_localizer.cli.check.excerpt import MOST_BURSTS, PATIENCE_S
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.cli.localizing import Outcomes, localize
from echo_localizer.files.recording import Recording
from echo_localizer.floor_map import AnyMap
from echo_localizer.localizer import Localizer
from echo_localizer.records import ASK_CHECK, Miss

_ENOUGH_FIXES, _MOST_TRIED = 5, 10 * MOST_BURSTS


def try_out(recording: Recording, room_map: AnyMap | None) -> Outcomes:
    def is_enough(outcomes: Outcomes) -> bool:
        fell_silent = bool(outcomes.results) and recording.position > outcomes.position + PATIENCE_S
        return fell_silent or len(outcomes.results) >= (MOST_BURSTS if outcomes.fixes >= _ENOUGH_FIXES else _MOST_TRIED)

    return localize(recording, Localizer(recording.config, recording.signals, room_map), is_enough)


def judge_trial(verdict: Verdict, outcomes: Outcomes) -> None:
    results = outcomes.results
    verdict.measured("Poses", f"{outcomes.fixes} from the first {len(results)} bursts")
    tested, cause = tested_cause(results), likeliest_cause(results)
    if tested:
        verdict.faults.append(_words(tested))
    elif outcomes.fixes:
        if cause:
            verdict.notes.append(f"many bursts gave no pose, mostly as {_words(cause)}")
    elif cause is None or cause.reason in WAITING:
        verdict.doubt = "no pose came yet: record for longer, while the robot drives a few metres"
    else:
        verdict.doubt = f"no fault was found, but no pose came either, mostly as {_words(cause)}"


def _words(miss: Miss) -> str:
    return str(miss).replace(ASK_CHECK, "")

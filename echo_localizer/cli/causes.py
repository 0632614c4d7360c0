"""Which of a run's misses tell why it went badly."""

from collections import Counter
from collections.abc import Sequence

from echo_localizer.records import Fix, Miss, Reason

WAITING = (Reason.STARTING, Reason.NEEDS_MOTION)
# What any fault ends in. Every other reason has been tested for.
_SYMPTOMS = (
    *WAITING,
    Reason.TOO_FEW_SOURCES,
    Reason.COPLANAR,
    Reason.NO_MATCH,
    Reason.AMBIGUOUS,
    Reason.MAP_MISFIT,
    Reason.IMPRECISE,
)
_TOLERATED_SHARE, _CUT_BY_THE_ENDS = 0.1, 2


def is_tolerable(lost: int, total: int) -> bool:
    return lost <= max(_TOLERATED_SHARE * total, _CUT_BY_THE_ENDS)


def ranked_misses(results: Sequence[Fix | Miss]) -> list[tuple[Miss, int]]:
    """The last miss of each kind and how many there were; the commonest first."""
    misses = [result for result in results if isinstance(result, Miss)]
    last = {miss.reason: miss for miss in misses}
    return [(last[reason], count) for reason, count in Counter(miss.reason for miss in misses).most_common()]


def tested_cause(results: Sequence[Fix | Miss]) -> Miss | None:
    """The commonest fault that was tested for, unless it was rare."""
    causes = (miss for miss, count in ranked_misses(results) if not is_tolerable(count, len(results)))
    return next((miss for miss in causes if miss.reason not in _SYMPTOMS), None)


def likeliest_cause(results: Sequence[Fix | Miss]) -> Miss | None:
    """None for a run that went well."""
    misses = ranked_misses(results)
    if any(isinstance(result, Fix) for result in results):
        misses = [(miss, count) for miss, count in misses if miss.reason not in WAITING]
        if is_tolerable(sum(count for _, count in misses), len(results)):
            return None
    return tested_cause(results) or (misses[0][0] if misses else None)

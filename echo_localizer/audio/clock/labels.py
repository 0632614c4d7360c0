"""Bursts go in on the card's count of samples, and their results come out on the node's clock."""

from dataclasses import dataclass, replace
from statistics import median
from typing import TypeVar

from echo_localizer.records import Burst, Fix, Miss

_FIRST_FIXES = 5
_START_ERROR_NS, _USUAL_DRIFT = 25_000_000, 1e-4  # of a driver's stamps

Result = TypeVar("Result", bound=Fix | Miss)


class TriggerLead:
    """How long emissions come after their triggers, beyond what the driver's stamps may be to blame for."""

    def __init__(self, first_trigger_ns: int):
        self._since_ns = first_trigger_ns
        self._leads_ns: list[float] = []

    def believed_ns(self, trigger_ns: int, lead_ns: int) -> int:
        if len(self._leads_ns) < _FIRST_FIXES:
            blame_ns = _START_ERROR_NS + _USUAL_DRIFT * abs(trigger_ns - self._since_ns)
            self._leads_ns.append(lead_ns - min(max(lead_ns, -blame_ns), blame_ns))
        return round(median(self._leads_ns))


@dataclass(frozen=True, kw_only=True)
class LabelledBurst(Burst):
    """Between gaps, stamp_ns advances with the samples and nothing else."""

    label_ns: int  # the same instant on the node's clock
    held_to: tuple[int, TriggerLead] | None = None  # its trigger, where only that knows the node's time

    def labelled(self, result: Result) -> Result:
        """What the localizer made of this burst, stamped on the node's clock."""
        time_ns = self.label_ns + result.stamp_ns - self.stamp_ns
        if self.held_to and isinstance(result, Fix):
            trigger_ns, lead = self.held_to
            time_ns = trigger_ns + lead.believed_ns(trigger_ns, time_ns - trigger_ns)
        return replace(result, stamp_ns=time_ns, loudspeaker=self.loudspeaker)


def label_of(burst: LabelledBurst | Miss) -> int:
    return burst.stamp_ns if isinstance(burst, Miss) else burst.label_ns

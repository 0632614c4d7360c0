"""What a check has to say."""

from dataclasses import dataclass, field


@dataclass
class Verdict:
    """A fault makes the rig unfit, and a note does not. Both name their cure."""

    measurements: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    doubt: str = ""  # why a rig with no fault cannot be called fit either

    def measured(self, name: str, value: str) -> None:
        self.measurements.append(f"{name:<17}{value}")

    def __str__(self) -> str:
        findings = [f"Note: {note}." for note in self.notes] + [f"Fault: {fault}." for fault in self.faults]
        conclusion = f"The rig is {'not fit' if self.faults else 'fit'}."
        if self.doubt and not self.faults:
            conclusion = f"Could not tell whether the rig works: {self.doubt}."
        return "\n".join([*self.measurements, "", *findings, conclusion])

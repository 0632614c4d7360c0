"""What a check has to say."""

from dataclasses import dataclass, field


@dataclass
class Verdict:
    """A fault makes the rig unfit, and a note does not. Both name their cure."""

    measurements: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def measured(self, name: str, value: str) -> None:
        self.measurements.append(f"{name:<17}{value}")

    def extend(self, other: "Verdict") -> None:
        self.measurements += other.measurements
        self.notes += other.notes
        self.faults += other.faults

    def __str__(self) -> str:
        findings = [f"Note: {note}." for note in self.notes] + [f"Fault: {fault}." for fault in self.faults]
        return "\n".join([*self.measurements, "", *findings, f"The rig is {'not fit' if self.faults else 'fit'}."])

"""What the parts find, and its Markdown."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    measured: str
    target: str = ""
    met: bool | None = None  # None: there is no target, or nothing was measured

    @property
    def cells(self) -> tuple[str, ...]:
        return self.name, self.measured, self.target, "" if self.met is None else "met" if self.met else "**missed**"

    def __str__(self) -> str:
        return " | ".join(filter(None, self.cells))


@dataclass(frozen=True)
class Table:
    heading: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        lines = [f"| {' | '.join(row)} |\n" for row in (self.heading, *self.rows)]
        return "".join([lines[0], "|---" * len(self.heading) + "|\n", *lines[1:]])


def markdown(heading: str, found: Sequence[Figure | Table]) -> str:
    """One table of all the figures, then the other tables."""
    rows = [each.cells for each in found if isinstance(each, Figure)]
    tables = [Table(("figure", "measured", "target", "verdict"), rows), *(t for t in found if isinstance(t, Table))]
    return "\n".join([f"{heading}\n", *(str(table) for table in tables if table.rows)])


def ms(seconds: float) -> str:
    return _in_thousandths(seconds, "ms")


def mm(metres: float) -> str:
    return _in_thousandths(metres, "mm")


def percent(share: float) -> str:
    return f"{100 * share:.1f}".removesuffix(".0") + " %"


def of_seeds(seeds: list[int]) -> str:
    return f" (seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))})" if seeds else ""


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _in_thousandths(value: float, unit: str) -> str:
    if value != value:
        return "none"
    return f"{1e3 * value:,.{2 if value < 0.002 else 1 if value < 0.1 else 0}f} {unit}"

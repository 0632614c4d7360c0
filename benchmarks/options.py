"""The command's arguments."""

import argparse
from dataclasses import dataclass
from pathlib import Path

# Each is a module with a function measure(options), which yields figures and tables.
GROUPS = {"scenes": ("furnished", "arrays"), "speed": ("tracking", "microphones", "endurance")}
PARTS = (
    "rooms",
    "soak",
    *GROUPS["scenes"],
    *GROUPS["speed"],
    "floor",
    "floor_endurance",
    "floor_soak",
    "offline",
    "live",
    "placement",
    "noise",
    "dechorate",
)
_NEED_A_FILE = ("noise", "dechorate")


@dataclass(frozen=True)
class Options:
    parts: list[str]
    quick: bool
    out: Path
    jobs: int | None
    seeds: range | None
    bursts: int | None
    baseline: str
    bare: bool
    kidnaps: bool
    field: bool
    noise: Path | None
    dechorate: Path | None

    def length(self, usual: int, quick: int) -> int:
        """Bursts in a run."""
        return self.bursts or (quick if self.quick else usual)


def parse(description: str) -> Options:
    parser = argparse.ArgumentParser(prog="scripts/ros python -m benchmarks", description=description)
    add = parser.add_argument
    choices = "; ".join([", ".join(PARTS), *(f"{name} for {', '.join(parts)}" for name, parts in GROUPS.items())])
    add("parts", nargs="*", metavar="PART", help=f"{choices} (default: all that have their input)")
    add("--quick", action="store_true", help="short runs, which show only that the benchmark works")
    add("--out", type=Path, default=Path("build/benchmarks"), metavar="DIR", help="default: %(default)s")
    add("--jobs", type=int, metavar="N", help="processes for the parts that are not timed (default: one a core)")
    add("--seeds", type=_seed_range, metavar="FIRST-LAST", help="rooms, soak (1-100), floor_soak (1-20), scenes (1)")
    add("--bursts", type=int, metavar="N", help="in each run, in place of the part's own number")
    add(
        "--baseline", default="8b2f4b1", metavar="REV", help="tracking: a git revision or folder (default: %(default)s)"
    )
    add("--bare", action="store_true", help="rooms: with no furniture, an exact trigger and a robot that stops")
    add("--kidnaps", action="store_true", help="rooms: carry the robot off three times in every room")
    add(
        "--field", action="store_true", help="rooms: bare, with a moving robot, an uncertain trigger and a rig as built"
    )
    add("--noise", type=Path, metavar="WAV", help="noise: the recording to mix in")
    add("--dechorate", type=Path, metavar="NPZ", help="dechorate: impulse responses with annotated echoes")
    given = parser.parse_intermixed_args()

    given.parts = [part for name in given.parts for part in GROUPS.get(name, [name])]
    for part in given.parts:
        if part not in PARTS:
            parser.error(f"{part!r} is no part: choose from {choices}")
    if given.jobs is not None and given.jobs < 1:
        parser.error("--jobs must be 1 or more")
    if given.bursts is not None and given.bursts < 4:
        parser.error("--bursts must be 4 or more")
    files = {part: getattr(given, part) for part in _NEED_A_FILE}
    for part, path in files.items():
        if path is None and part in given.parts:
            parser.error(f"the part {part} needs a file: give --{part}")
        if path and not path.is_file():
            parser.error(f"--{part} {path} is not a file")
    given.parts = given.parts or [part for part in PARTS if files.get(part, True)]
    return Options(**vars(given))


def _seed_range(text: str) -> range:
    ends = text.split("-")
    if len(ends) > 2 or not all(end.isdecimal() for end in ends) or int(ends[0]) > int(ends[-1]):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a seed nor a rising range such as 101-200")
    return range(int(ends[0]), int(ends[-1]) + 1)

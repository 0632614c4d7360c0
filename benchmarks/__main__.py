"""Prints accuracy and speed beside their targets, as Markdown. Progress goes to stderr."""

import sys
import time
from importlib import import_module

from benchmarks import machine
from benchmarks.figures import Figure, Table, markdown, note
from benchmarks.options import Options, parse
from echo_localizer.errors import InputError


def run(options: Options) -> str:
    heading = f"{machine.description()}. Simulated, unless a row says otherwise."
    if options.quick:
        heading += " This is the quick form: its runs are too short to judge by."
    found: list[Figure | Table] = []
    options.out.mkdir(parents=True, exist_ok=True)
    for part in options.parts:
        began = time.monotonic()
        note(f"{part} ...")
        with machine.pinned(machine.MEASURED_CORE):
            for each in import_module(f"benchmarks.{part}").measure(options):
                found.append(each)
                if isinstance(each, Figure):
                    note(f"  {each}")
        note(f"  ({time.monotonic() - began:.0f} s)")
        # After each part, so that an interrupted run leaves what it had.
        (options.out / "figures.md").write_text(markdown(heading, found), "utf-8")
    return markdown(heading, found)


def main() -> int:
    try:
        print(run(parse(__doc__)), end="")
    except (InputError, OSError) as error:
        note(f"benchmarks: error: {error}")
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())

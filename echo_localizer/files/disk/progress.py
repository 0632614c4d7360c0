"""Showing on standard error that long work goes on."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_BAR_AFTER_S, _LINE_EVERY_S = 0.5, 1.5


@contextmanager
def progress(task: Callable[[], str], total: float, unit: str, is_long: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the amount done. `total` is 0 where it is not known.

    A terminal gets a bar. A log gets lines, and only for input that `is_long`, so that it is alike on every machine.
    """
    of_total = f" of {total:.0f} {unit}" if total else f" {unit}"
    if not sys.stderr.isatty():
        due = 0.0

        def print_line(done: float) -> None:
            nonlocal due
            if is_long and time.monotonic() >= due:
                print(f"{task()}: {done:.0f}{of_total}", file=sys.stderr, flush=True)
                due = time.monotonic() + _LINE_EVERY_S

        print_line(0)
        yield print_line
        return

    from tqdm import tqdm  # the nodes do without it

    layout = "{desc}: " + ("|{bar}| {n:.0f}" + of_total + ", {remaining} to go" if total else "{n:.0f}" + of_total)
    delay = 0 if is_long else _BAR_AFTER_S
    with tqdm(desc=task(), total=total or None, bar_format=layout, leave=False, delay=delay, miniters=0) as bar:

        def move_bar(done: float) -> None:
            bar.set_description_str(task(), refresh=False)
            bar.update(min(done, total or done) - bar.n)

        yield move_bar

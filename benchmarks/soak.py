"""Ordinary days in random rooms: does anything hurt the map, or keep the robot from finding its way back?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks import machine
from benchmarks.days import Day, live_through
from benchmarks.figures import Figure, note, of_seeds, percent
from benchmarks.options import Options
from echo_localizer.sim.catalog import named_scene

_RARE = 20  # one run in so many may be poor


def measure(options: Options) -> Iterator[Figure]:
    seeds, bursts = options.seeds or range(1, 2 if options.quick else 101), options.length(300, quick=6)
    days = machine.in_parallel(_noted_day, [(seed, bursts) for seed in seeds], options.jobs)
    (options.out / "soak.txt").write_text("".join(f"{report(day)}\n" for day in days), "utf-8")
    for figure in judge(days):
        yield replace(figure, name=f"{len(days)} ordinary days: {figure.name}")


def day_of(seed: int, bursts: int) -> Day:
    try:
        return live_through(named_scene("ordinary_day", seed, bursts))
    except Exception as error:
        raise RuntimeError(f"seed {seed} could not be run: {_command(seed, bursts)}") from error


def report(day: Day) -> str:
    return f"seed {day.scene.seed}: {day}\n  to repeat it: {_command(day.scene.seed, day.scene.bursts)}"


def is_flawless(day: Day) -> bool:
    return not day.breaches and all(day.recoveries.values())


def judge(days: Sequence[Day]) -> Iterator[Figure]:
    fixes, share = sum(len(day.score.distances) for day in days), float(np.mean([day.fix_share for day in days]))
    yield Figure("bursts with a fix", percent(share), "95 %", share >= 0.95)
    count, wrong = sum(day.score.wrong for day in days), [day.scene.seed for day in days if day.score.wrong]
    yield Figure("wrong poses", f"{count} of {fixes:,}{of_seeds(wrong)}", "none", fixes > 0 and not wrong)
    broken = [day.scene.seed for day in days if day.breaches]
    yield Figure("runs that break an invariant", f"{len(broken)}{of_seeds(broken)}", "none", not broken)
    poor = [day.scene.seed for day in days if day.fix_share < 0.8]
    yield Figure("runs under 80 %", f"{len(poor)}{of_seeds(poor)}", f"one in {_RARE}", len(poor) <= len(days) // _RARE)
    in_time = [each for day in days for each in day.recoveries.values()]
    share = sum(in_time) / max(len(in_time), 1)
    yield Figure("recoveries within five bursts", f"{percent(share)} of {len(in_time):,}", "95 %", share >= 0.95)
    share = sum(day.inside for day in days) / max(fixes, 1)
    yield Figure("true positions in the 95 % ellipsoid", percent(share), "90 to 99.5 %", 0.9 <= share <= 0.995)


def _noted_day(task: tuple[int, int]) -> Day:
    day = day_of(*task)
    note(f"seed {day.scene.seed}: {day.fix_share:.0%} fixes" if is_flawless(day) else report(day))
    return day


def _command(seed: int, bursts: int) -> str:
    return f"scripts/ros python -m benchmarks soak --seeds {seed} --bursts {bursts}"

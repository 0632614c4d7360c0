"""Random rooms, arrays, sweeps and paths: is there ever a wrong pose?"""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks import machine
from benchmarks.figures import Figure, Table, mm, of_seeds, percent
from benchmarks.options import Options
from benchmarks.outcomes import COLUMNS, Outcome, cells, visit
from benchmarks.runs import pooled
from echo_localizer.sim.catalog import SCENES, random_furnished_scene, random_scene
from echo_localizer.sim.scene import Scene

_FIELD = ("moving", "microphone_error", "true_speed_of_sound", "trigger_latency", "trigger_jitter", "blocked")
# These have no common factor, so some rooms get both.
_KIDNAPS_EVERY, _EXACT_EVERY = 4, 5
_RARE = 20  # one room in so many may fail


def measure(options: Options) -> Iterator[Figure]:
    seeds = options.seeds or range(1, 2 if options.quick else 101)
    found = machine.in_parallel(visit, [("room", scene_of(seed, options)) for seed in seeds], options.jobs)
    outcomes = dict(zip(seeds, found, strict=True))
    rows = [(str(seed), *cells([each]), each.misses) for seed, each in outcomes.items()]
    (options.out / "rooms.md").write_text(str(Table(("seed", *COLUMNS, "misses"), rows)))

    kind = "bare" if options.bare or options.field else "furnished"
    name = f"{len(seeds)} {kind} rooms" + ", kidnaps" * options.kidnaps + ", field conditions" * options.field
    yield from (replace(each, name=f"{name}: {each.name}") for each in judge(outcomes))


def scene_of(seed: int, options: Options) -> Scene:
    bursts, has_kidnaps = options.length(100, quick=6), options.kidnaps
    if options.field:
        field = {name: getattr(SCENES["field"], name) for name in _FIELD}
        scene = replace(random_scene(seed, bursts), motor_whine=True, **field)
    elif options.bare:
        scene = random_scene(seed, bursts)
    else:
        scene, has_kidnaps = random_furnished_scene(seed, bursts), has_kidnaps or seed % _KIDNAPS_EVERY == 0
        if seed % _EXACT_EVERY == 0:
            scene = replace(scene, trigger_latency=0.0, trigger_jitter=0.0)
    return replace(scene, kidnaps=[bursts * tenths // 10 for tenths in (4, 6, 8)]) if has_kidnaps else scene


def judge(outcomes: dict[int, Outcome]) -> Iterator[Figure]:
    """`outcomes` are by seed."""
    rooms, whole = outcomes.values(), pooled([each.score for each in outcomes.values()])
    fixes, few = len(whole.distances), len(outcomes) // _RARE
    wrong = [seed for seed, each in outcomes.items() if each.score.wrong]
    yield Figure("wrong poses", f"{whole.wrong} of {fixes:,}{of_seeds(wrong)}", "none", fixes > 0 and not wrong)
    yield Figure("bursts with a fix", percent(whole.fix_share), "90 %", whole.fix_share >= 0.9)
    poor = [seed for seed, each in outcomes.items() if each.score.fix_share < 0.5]
    yield Figure("rooms under half", f"{len(poor)}{of_seeds(poor)}", f"one in {_RARE}", len(poor) <= few)
    false = [seed for seed, each in outcomes.items() if each.false_walls]
    yield Figure("rooms with false walls", f"{len(false)}{of_seeds(false)}", f"one in {_RARE}", len(false) <= few)
    yield Figure("true walls found", f"{sum(each.walls for each in rooms)} of {sum(each.true_walls for each in rooms)}")
    share = sum(each.inside for each in rooms) / max(fixes, 1)
    yield Figure("true positions in the 95 % ellipsoid", percent(share), "90 to 99.5 %", 0.9 <= share <= 0.995)
    yield Figure("error", f"median {mm(whole.median)}, 95th percentile {mm(whole.percentile(95))}")

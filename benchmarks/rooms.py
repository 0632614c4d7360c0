"""Random rooms, arrays, sweeps and paths: is there ever a wrong pose?"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2

from benchmarks import machine
from benchmarks.figures import Figure, Table, mm, percent
from benchmarks.options import Options
from benchmarks.runs import WARM_UP, Run, follow, pooled
from echo_localizer.arrays import Array
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix, Miss
from echo_localizer.room_map import RoomMap
from echo_localizer.sim.catalog import SCENES, random_scene
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import Score

_FIELD_WARM_UP = 25  # the emission time takes about a metre of driving
_FIELD = ("moving", "microphone_error", "true_speed_of_sound", "trigger_latency", "trigger_jitter", "blocked")
_SAME_IMAGE_M = 0.2  # a wall that is 10 cm off moves its image by this
_MOST_NAMED = 8


@dataclass(frozen=True)
class Outcome:
    seed: int
    score: Score
    walls: int
    false_walls: int
    true_walls: int
    inside: int  # true positions in their fix's 95 % ellipsoid
    misses: str


def measure(options: Options) -> Iterator[Figure]:
    seeds = options.seeds or range(1, 3 if options.quick else 101)
    outcomes = machine.in_parallel(_visit, [(seed, options) for seed in seeds], options.jobs)
    (options.out / "rooms.md").write_text(str(_table(outcomes)))

    name = f"{len(seeds)} random rooms" + ", kidnaps" * options.kidnaps + ", field conditions" * options.field
    whole, worst = pooled([each.score for each in outcomes]), min(outcomes, key=lambda each: each.score.fix_share)
    fixes = len(whole.distances)
    yield Figure(
        f"{name}: wrong poses",
        f"{whole.wrong} of {fixes:,}{_named([each.seed for each in outcomes if each.score.wrong])}; "
        f"error {mm(whole.median)} (median), {mm(whole.percentile(95))} (95th percentile)",
        "none",
        fixes > 0 and not whole.wrong,
    )
    yield Figure(
        f"{name}: bursts with a fix",
        f"{percent(whole.fix_share)}; least {percent(worst.score.fix_share)}{_named([worst.seed])}",
        "95 %",
        whole.fix_share >= 0.95,
    )
    false = sum(each.false_walls for each in outcomes)
    yield Figure(
        f"{name}: false walls",
        f"{false}{_named([each.seed for each in outcomes if each.false_walls])}; "
        f"{sum(each.walls for each in outcomes)} of {sum(each.true_walls for each in outcomes)} true ones found",
        "none",
        not false,
    )
    share = sum(each.inside for each in outcomes) / max(fixes, 1)
    yield Figure(f"{name}: true positions in the 95 % ellipsoid", percent(share), "90 to 99.5 %", 0.9 <= share <= 0.995)


def _scene(seed: int, options: Options) -> Scene:
    scene = random_scene(seed, 15 if options.quick else 100)
    if options.kidnaps:
        scene = replace(scene, kidnaps=[scene.bursts * tenths // 10 for tenths in (4, 6, 8)])
    if options.field:
        scene = replace(scene, motor_whine=True, **{name: getattr(SCENES["field"], name) for name in _FIELD})
    return scene


def _visit(task: tuple[int, Options]) -> Outcome:
    seed, options = task
    scene = _scene(seed, options)
    try:
        run = follow(scene)
    except Exception as error:
        raise RuntimeError(f"the room of seed {seed} could not be run") from error
    score, images = run.score(_FIELD_WARM_UP if options.field else WARM_UP), Simulation(scene).mirror_points()
    walls, false_walls = count_walls(run.room_map, score.alignment, images) if run.room_map else (0, 0)
    reasons = Counter(result.reason.name.lower() for result in run.results if isinstance(result, Miss))
    misses = ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())
    return Outcome(seed, score, walls, false_walls, len(images), count_inside(run, score.alignment), misses)


def count_walls(room_map: RoomMap, alignment: Pose, true_images: Array) -> tuple[int, int]:
    """The true walls that the map holds, and its false or repeated ones."""
    images = alignment.apply(np.array([wall.mirror(room_map.speaker) for wall in room_map.walls]).reshape(-1, 3))
    gaps = squared_distances(images, true_images)
    true = len(set(gaps.argmin(1)[gaps.min(1) < _SAME_IMAGE_M**2]))
    return true, len(images) - true


def count_inside(run: Run, alignment: Pose) -> int:
    inside, limit = 0, chi2.ppf(0.95, 3)
    for result, truth in zip(run.results, run.truth, strict=True):
        if isinstance(result, Fix):
            error = alignment.inverse().apply(truth.position) - result.pose.position
            inside += int(error @ np.linalg.solve(result.covariance[:3, :3], error) <= limit)
    return inside


def _named(seeds: list[int]) -> str:
    listed = ", ".join(map(str, seeds[:_MOST_NAMED])) + " and more" * (len(seeds) > _MOST_NAMED)
    return f" (seed{'s' * (len(seeds) > 1)} {listed})" if seeds else ""


def _table(outcomes: list[Outcome]) -> Table:
    rows = [
        (
            str(each.seed),
            percent(each.score.fix_share),
            str(each.score.wrong),
            mm(each.score.median),
            f"{each.walls} of {each.true_walls}",
            str(each.false_walls),
            f"{each.inside} of {len(each.score.distances)}",
            each.misses,
        )
        for each in outcomes
    ]
    return Table(("seed", "fixes", "wrong", "median error", "walls", "false walls", "in the ellipsoid", "misses"), rows)

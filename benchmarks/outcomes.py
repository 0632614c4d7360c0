"""One drive, judged against the truth, and tables of such drives."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import machine
from benchmarks.figures import Table, mm, note, percent
from benchmarks.options import Options
from benchmarks.runs import count_inside, follow, in_words, pooled
from echo_localizer.aliases import Array
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Miss
from echo_localizer.room_map import RoomMap
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import Score

COLUMNS = "fixes", "wrong poses", "median error", "95th percentile", "in the 95 % ellipsoid", "walls", "false walls"
_SAME_IMAGE_M = 0.2  # a wall that is 10 cm off moves its image by this
_NONE = np.zeros((0, 3))


@dataclass(frozen=True)
class Outcome:
    score: Score
    walls: int
    false_walls: int
    true_walls: int
    inside: int  # true positions in their fix's 95 % ellipsoid
    misses: str


def visit(task: tuple[str, Scene]) -> Outcome:
    name, scene = task
    try:
        simulation = Simulation(scene)
        run = follow(scene, simulation.bursts())
    except Exception as error:
        raise RuntimeError(f"{name} could not be run with seed {scene.seed}") from error
    score, images, faces = run.score(), simulation.mirror_points(), simulation.furniture_mirror_points()
    walls, false_walls = count_walls(run.room_map, score.alignment, images, faces) if run.room_map else (0, 0)
    reasons = Counter(result.reason.name.lower() for result in run.results if isinstance(result, Miss))
    misses = ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())
    note(f"  {name}, seed {scene.seed}: {in_words(score)}; misses: {misses or 'none'}")
    return Outcome(score, walls, false_walls, len(images), count_inside(run, score.alignment), misses)


def count_walls(
    room_map: RoomMap, alignment: Pose, true_images: Array, furniture_images: Array = _NONE
) -> tuple[int, int]:
    """The true walls that the map holds, and its false or repeated ones. A face of furniture is neither."""
    images = alignment.apply(np.array([wall.mirror(room_map.speaker) for wall in room_map.walls]).reshape(-1, 3))
    gaps = squared_distances(images, true_images)
    is_wall = gaps.min(1) < _SAME_IMAGE_M**2
    is_face = (squared_distances(images, furniture_images) < _SAME_IMAGE_M**2).any(1)
    true = len(set(gaps.argmin(1)[is_wall]))
    repeated = (is_wall & ~is_face).sum() - len(set(gaps.argmin(1)[is_wall & ~is_face]))
    return true, int((~is_wall & ~is_face).sum() + repeated)


def cells(outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    """COLUMNS, for these drives together."""
    whole = pooled([each.score for each in outcomes])
    fixes = len(whole.distances)
    return (
        percent(whole.fix_share),
        f"{whole.wrong} of {fixes:,}",
        mm(whole.median),
        mm(whole.percentile(95)),
        percent(sum(each.inside for each in outcomes) / fixes) if fixes else "none",
        f"{sum(each.walls for each in outcomes)} of {sum(each.true_walls for each in outcomes)}",
        str(sum(each.false_walls for each in outcomes)),
    )


def table_of(heading: str, scenes: Mapping[str, Scene], options: Options) -> Table:
    """A row for each scene, over all the seeds."""
    seeds, bursts = options.seeds or [1], options.length(100, quick=6)
    names = list(scenes)[: 1 if options.quick else None]
    tasks = [(name, replace(scenes[name], seed=seed, bursts=bursts)) for name in names for seed in seeds]
    outcomes = iter(machine.in_parallel(visit, tasks, options.jobs))
    return Table((heading, *COLUMNS), [(name, *cells([next(outcomes) for _ in seeds])) for name in names])

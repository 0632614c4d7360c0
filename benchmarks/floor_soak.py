"""Random floors, half of them with events: is any pose wrong, and how much of the way is covered?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import machine
from benchmarks.figures import Figure, mm, note, of_seeds, percent
from benchmarks.options import Options
from benchmarks.runs import Run, count_inside, pooled
from echo_localizer.floor.watch import MOVED
from echo_localizer.geometry.room import Room
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.sim import events
from echo_localizer.sim.days import ordinary_day
from echo_localizer.sim.floors import with_loudspeakers
from echo_localizer.sim.furnished_scenes import random_furnished_scene
from echo_localizer.sim.partitions import Partition
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.rigs import rounded
from echo_localizer.sim.route import Route
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import Score, score

_STREAM = 300  # apart from those of the simulation, the random rooms and the days
_SLOT_S = 0.5
_FROM_WALLS, _FROM_THE_WAY = 0.4, 0.8  # m that a loudspeaker keeps
_TO_A_JAMB = 0.42  # m from the middle of a doorway, with some to spare


@dataclass(frozen=True)
class FloorDay:
    scene: Scene
    bursts: int  # that were found, of all loudspeakers
    score: Score
    covered: float  # of the half seconds of the run's second half
    inside: int  # true positions in their fix's 95 % ellipsoid
    faults: list[str]

    def __str__(self) -> str:
        scene = self.scene
        return (
            f"seed {scene.seed}: {self.covered:.0%} covered, {self.score.wrong} wrong of {len(self.score.distances)}, "
            f"at worst {mm(self.score.percentile(100))} ({len(scene.neighbours) + 1} rooms, "
            f"{len(scene.microphones)} microphones, {len(scene.events)} events, odometry: {scene.odometry})"
            + "".join(f"\n  {fault}" for fault in self.faults)
        )


def measure(options: Options) -> Iterator[Figure]:
    seeds, bursts = options.seeds or range(1, 2 if options.quick else 21), options.length(360, quick=6)
    days = machine.in_parallel(_noted_day, [(seed, bursts) for seed in seeds], options.jobs)
    (options.out / "floor_soak.txt").write_text("".join(f"{day}\n" for day in days), "utf-8")
    name, whole = f"{len(days)} random floors", pooled([day.score for day in days])
    wrong, fixes = [day.scene.seed for day in days if day.score.wrong], len(whole.distances)
    heard = f"{whole.wrong} of {fixes:,}, from {sum(day.bursts for day in days):,} bursts{of_seeds(wrong)}"
    yield Figure(f"{name}: wrong poses", heard, "none", fixes > 0 and not wrong)
    faulty = [day.scene.seed for day in days if day.faults]
    yield Figure(f"{name}: runs with a false alarm or an error", f"{len(faulty)}{of_seeds(faulty)}", "none", not faulty)
    share = sum(day.inside for day in days) / max(fixes, 1)
    yield Figure(f"{name}: true positions in the 95 % ellipsoid", percent(share), "90 % or more", share >= 0.9)
    yield Figure(f"{name}: median error", mm(whole.median))
    for kind in sorted(set(map(_kind, days))):
        shares = [day.covered for day in days if _kind(day) == kind]
        yield Figure(f"{name}: covered, {len(shares)} {kind}", percent(float(np.mean(shares))))


def random_floor(seed: int, bursts: int) -> Scene:
    """Two or four rooms, with the rig and the surfaces of a random room. One in five has no odometry."""
    rng, usual = np.random.default_rng([seed, _STREAM]), random_furnished_scene(seed, bursts)
    is_ring = rng.random() < 0.5
    size = rng.uniform([8.0, 8.0 if is_ring else 4.2], [12.0, 10.0 if is_ring else 5.5])
    centre, radii = size / 2 + rng.uniform(-0.3, 0.3, 2), np.minimum(rng.uniform(2.0, 2.6, 2), size / 2 - 1.1)
    # The way wavers by a tenth of the radius, and the array must still pass the doorways.
    radii = np.minimum(radii, 10 * (_TO_A_JAMB - np.linalg.norm(np.array(usual.microphones)[:, :2], axis=1).max()))
    walls = [Partition("xy"[k], centre[k], centre[1 - k] + np.array([-0.9, 0.9]) * radii[1 - k]) for k in (0, 1)]
    scene = replace(
        usual,
        room=Room.box(*size, usual.room.height),
        partitions=walls[: 1 + is_ring],
        boxes=(),
        pieces=tuple(usual.pieces) * (1 + is_ring),
        speaker=(1.0, 1.0, 1.0),
        speaker_axis=(0.0, 0.0, 1.0),
        loop_centre=tuple(centre),
        loop_radii=tuple(radii),
        speed=rng.uniform(0.5, 0.7),
        clock_drift=rng.uniform(-8e-5, 8e-5),
    )
    spots = rng.uniform([_FROM_WALLS, _FROM_WALLS, 0.9], [*size - _FROM_WALLS, 2.0], (400, 3))
    from_the_way = np.linalg.norm((spots[:, None] - Route(scene, rng).lane())[..., :2], axis=2).min(1)
    spots = spots[(from_the_way > _FROM_THE_WAY) & (np.abs(spots[:, :2] - centre).min(1) > _FROM_WALLS)]
    _, firsts = np.unique((spots[:, :2] > centre) @ [1, 2 * is_ring], return_index=True)
    first, *others = map(rounded, spots[firsts])
    scene = with_loudspeakers(replace(scene, speaker=first), others)
    return replace(
        _eventful(scene, rng) if seed % 2 else scene,
        odometry=seed % 5 > 0,
        odometry_drift=rng.uniform(-0.015, 0.015),
    )


def live_through(scene: Scene) -> FloorDay:
    simulation, localizer = Simulation(scene), Localizer(scene.config(), scene.signals())
    results, emissions, faults = [], [], set()
    for burst, emission in simulation.bursts():
        result = localizer.process(burst, simulation.odometry_at(burst.stamp_ns / 1e9) if scene.odometry else None)
        if isinstance(result, Miss) and result.reason is Reason.INTERNAL_ERROR:
            faults.add(str(result))
        elif isinstance(result, Miss) and result.reason is Reason.MAP_MISFIT:
            faults |= {str(finding) for finding in localizer.findings() if finding.words == MOVED}
        results.append(result)
        emissions.append(emission)
    truth = [each.pose.flattened() if scene.two_d_mode else each.pose for each in emissions]
    judged, slots = score(zip(results, truth, strict=True)), round(scene.bursts * scene.period / _SLOT_S)
    times = np.array([each.time for each, result in zip(emissions, results, strict=True) if isinstance(result, Fix)])
    covered = float(np.isin(np.arange(slots // 2, slots), times[~judged.is_wrong] // _SLOT_S).mean())
    inside = count_inside(Run(results, truth, None), judged.alignment)
    return FloorDay(scene, len(results), judged, covered, inside, sorted(faults))


def _eventful(scene: Scene, rng: np.random.Generator) -> Scene:
    """An ordinary day, on which each neighbour's player also stumbles once and is restarted once."""

    def mishaps() -> tuple[events.Seam, events.SpeakerOff]:
        seam, off = rng.integers(1, scene.bursts, 2).tolist()
        return events.Seam(seam, rng.uniform(0, 0.2)), events.SpeakerOff(
            off, int(rng.integers(2, 20)), rng.random() / 5
        )

    day = ordinary_day(replace(scene, seed=scene.seed + 1))  # an even seed also draws the faults of wheels
    return replace(
        day,
        seed=scene.seed,
        events=tuple(event for event in day.events if not isinstance(event, events.Away)),
        neighbours=tuple(replace(each, events=mishaps()) for each in scene.neighbours),
        triggers=False,
    )


def _kind(day: FloorDay) -> str:
    return "without odometry" if not day.scene.odometry else "with events" if day.scene.seed % 2 else "quiet"


def _noted_day(task: tuple[int, int]) -> FloorDay:
    day = live_through(random_floor(*task))
    note(str(day))
    return day

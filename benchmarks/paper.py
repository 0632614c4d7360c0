"""The localizer against the paper's steps as written, on the same arrivals and in the same map."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks import paper_steps
from benchmarks.figures import Figure, ms
from benchmarks.options import Options
from benchmarks.runs import OFFICE, learnt_map, timed
from echo_localizer.arrays import Array
from echo_localizer.echoes.arrivals import Arrivals
from echo_localizer.echoes.hearing import hear
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.echoes.rig import Rig
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scoring import Score, errors

_FEW = 12  # arrivals a microphone
_EVERY = 10  # with all their arrivals, the paper's steps get only every tenth burst

Attempt = tuple[Pose | None, Pose, float]  # found, true, seconds


def measure(options: Options) -> Iterator[Figure]:
    room_map = learnt_map(20 if options.quick else 100)
    known = np.array([source.position for source in room_map.sources])
    scene = replace(OFFICE, bursts=2 if options.quick else 50, speed=1.0)
    config = scene.config(update_map=False)
    localizer, matched = Localizer(config, scene.signal()), MatchedFilter(scene.signal(), scene.sample_rate)
    ours: list[Attempt] = []
    with_all: list[Attempt] = []
    with_few: list[Attempt] = []
    counts = []
    for index, (burst, emission) in enumerate(Simulation(scene).bursts()):
        localizer.reset(room_map)  # the paper's steps know nothing of the last pose either
        result, seconds = timed(localizer, burst)
        ours.append((result.pose if isinstance(result, Fix) else None, emission.pose, seconds))
        arrivals = hear(matched.apply(burst, scene.speed_of_sound), Rig(config.microphones), config.max_range).arrivals
        with_few.append(_attempt(config.microphones, _clearest(arrivals), known, emission.pose))
        if index % _EVERY == 0 and not options.quick:
            with_all.append(_attempt(config.microphones, [each.ranges for each in arrivals], known, emission.pose))
            counts += [len(each.ranges) for each in arrivals]

    name, target = "sorting and matching against the paper's steps as written", "50 times faster"
    if with_all:
        ratio, words = _compared(ours[::_EVERY], with_all)
        yield Figure(f"{name}, on the same {np.mean(counts):.0f} arrivals a microphone", words, target, ratio >= 50)
    else:
        yield Figure(name, "not in the quick form", target)
    yield Figure(f"the same, with the paper's steps given only the {_FEW} clearest", _compared(ours, with_few)[1])


def _clearest(arrivals: list[Arrivals]) -> list[Array]:
    return [np.sort(each.ranges[np.argsort(-each.snr)[:_FEW]]) for each in arrivals]


def _attempt(microphones: Array, ranges: list[Array], known: Array, truth: Pose) -> Attempt:
    began = time.process_time()
    pose = paper_steps.locate(microphones, ranges, known)
    return pose, truth, time.process_time() - began


def _compared(ours: Sequence[Attempt], papers: Sequence[Attempt]) -> tuple[float, str]:
    (fast, our_words), (slow, paper_words) = _summary(ours), _summary(papers)
    return slow / fast, f"{slow / fast:.3g} times as fast on {len(ours)} bursts: {our_words} against {paper_words}"


def _summary(attempts: Sequence[Attempt]) -> tuple[float, str]:
    found, true = [pose for pose, _, _ in attempts if pose], [truth for pose, truth, _ in attempts if pose]
    wrong = Score(Pose.identity(), *errors(found, true, Pose.identity()), fix_share=0).wrong
    seconds = float(np.median([spent for _, _, spent in attempts]))
    return seconds, f"{ms(seconds)} ({len(found) - wrong} right, {wrong} wrong)"

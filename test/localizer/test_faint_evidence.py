"""What is heard may pass for more than it is: a fit by chance, a young map, or an edge in the loudspeaker's place."""

from dataclasses import replace

import numpy as np
import pytest
from driving import Drive, scene
from free_field import CONFIG, MICROPHONES, SIGNAL, burst_from, ranges_to
from replaying import Tape

from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix
from echo_localizer.sim.catalog import random_furnished_scene
from echo_localizer.sim.images import ImageModel
from echo_localizer.sim.render import Simulation

LEVEL = [[6, 3, 1.5], [0.5, 3.5, 1.5], [4, -2.5, 1.5], [5, 8, 1.5], [-2, -3, 1.5], [11, 0, 1.5], [-6, 5, 1.5]]


def among(sources_at, office, room_map=None):
    """The office's drive, on which only the sources that `sources_at` gives for each burst's number are heard."""
    simulation, localizer, rng = Simulation(office), Localizer(CONFIG, SIGNAL, room_map), np.random.default_rng(0)
    emissions = list(simulation.emissions())
    ranges = [ranges_to(sources_at(each.index), each.pose.apply(MICROPHONES)) for each in emissions]
    results = [localizer.process(burst_from(heard, rng, index)) for index, heard in enumerate(ranges)]
    return Drive(simulation, localizer, results, emissions)


def test_a_fit_that_chance_can_reach_gives_no_pose_where_the_echoes_fade():
    run = Tape(replace(random_furnished_scene(4, 100), kidnaps=[40])).play()
    assert run.score().wrong == 0
    assert len(run.fixes) >= 10


def test_a_map_that_replaces_a_vague_one_is_not_believed_at_its_first_luck():
    """For over three metres the sources lie in one plane. Then one more makes any young map seem sharp."""
    office, lucky = scene(bursts=80), 36
    run = among(lambda index: LEVEL + [[5, 3, 5.3]] * (index >= lucky), office)
    first = next(index for index, result in enumerate(run.results) if isinstance(result, Fix))
    assert (first - lucky) * office.period * office.speed > 1.0
    judged = run.score(70)
    assert judged.wrong == 0 and judged.fix_share == 1, str(judged)


@pytest.mark.parametrize("edge", [0.2, -0.2], ids=["behind a screen", "on a desk"])
def test_a_loudspeaker_that_is_heard_only_over_an_edge_gets_its_height_from_its_images(edge):
    office = scene(bursts=40, speaker=(1.75, 3.65, 0.85))
    speaker = np.array(office.speaker)
    images = ImageModel(office.room, speaker).heard_at(speaker[None])
    heard = np.vstack([np.add(speaker, [0, 0, edge]), images.positions[np.isin(images.orders, [1, 2])]])
    run = among(lambda _: heard, office)
    saved, frame = run.localizer.room_map(), run.score().alignment
    assert frame.apply(saved.speaker) == pytest.approx(speaker, abs=0.01)
    true_walls, false_walls = run.walls()
    assert true_walls >= 4 and false_walls == 0

    again = among(lambda _: heard, replace(office, bursts=8, seed=2), saved)
    loaded = again.localizer.room_map()
    assert again.score(0, frame).fix_share == 1
    assert loaded.speaker == pytest.approx(saved.speaker, abs=0.005)
    assert [source.order for source in loaded.sources].count(0) == 1

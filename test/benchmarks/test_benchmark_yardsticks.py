"""What the benchmarks measure against is itself right."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[2]))  # benchmarks/ is not installed

from benchmarks import paper_steps
from benchmarks.noise import direct_level
from benchmarks.rooms import count_inside, count_walls
from benchmarks.runs import OFFICE, Run, office_images
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix
from echo_localizer.room_map import Wall
from echo_localizer.sim.images import ImageModel
from echo_localizer.sim.render import Simulation

pytest.importorskip("pyroomacoustics")

MICROPHONES = np.array(OFFICE.microphones)
TURNED = Pose.identity().stepped(np.array([1.0, 2.0, 0.3, 0.0, 0.0, np.pi / 2]))


def test_the_papers_steps_give_the_pose_from_exact_ranges(monkeypatch):
    for name in ("RANGE_TOLERANCE", "DISTANCE_TOLERANCE"):
        monkeypatch.setattr(paper_steps, name, 1e-7)
    known = np.random.default_rng(1).uniform(-6, 6, (9, 3))
    ranges = np.sort(np.sqrt(squared_distances(TURNED.apply(MICROPHONES), known[2:])))
    pose = paper_steps.locate(MICROPHONES, list(ranges), known)
    assert np.allclose(pose.position, TURNED.position) and np.allclose(pose.rotation, TURNED.rotation)
    assert paper_steps.locate(MICROPHONES, list(ranges), known[:5]) is None


def test_the_true_map_is_the_simulators():
    rendered = ImageModel(OFFICE.room, np.array(OFFICE.speaker)).heard_at(MICROPHONES)
    positions, orders = office_images(4)
    gaps = squared_distances(positions, rendered.positions)
    assert len(positions) == len(rendered.positions) and gaps.min(1).max() < 1e-8
    assert (orders == rendered.orders[gaps.argmin(1)]).all()


def test_shifted_and_repeated_walls_are_false():
    simulation = Simulation(OFFICE)
    room = simulation.surveyed_map()
    first, *others = room.walls
    flawed = replace(room, walls=(Wall(first.normal, first.offset + 0.15), others[0], *others))
    assert count_walls(room, Pose.identity(), simulation.mirror_points()) == (6, 0)
    assert count_walls(flawed, Pose.identity(), simulation.mirror_points()) == (5, 2)


def test_the_ellipsoid_lies_in_the_maps_frame():
    fix = Fix(0, Pose.identity(), np.diag([0.01, 0.001, 0.001, 1, 1, 1]) ** 2, (), np.zeros(0), 0.0)
    for offset, inside in (([0.027, 0, 0], 1), ([0.029, 0, 0], 0), ([0, 0.004, 0], 0)):
        truth = TURNED @ Pose(np.eye(3), np.array(offset))
        assert count_inside(Run([fix], [truth], np.zeros(1), None), TURNED) == inside


def test_the_direct_level_leaves_the_echoes_out():
    scene = replace(OFFICE, bursts=1, ideal_speaker=True)
    burst, emission = next(Simulation(scene).bursts())
    distance = np.linalg.norm(emission.pose.apply(MICROPHONES[0]) - scene.speaker)
    hiss = burst.samples[:, :500].std()  # 20 dB under the direct sound at 3 m
    assert direct_level(scene) == pytest.approx(hiss * 10 * 3 / distance, rel=0.15)

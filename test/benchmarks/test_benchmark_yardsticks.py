"""What the benchmarks measure against is itself right."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.baseline import source_tree
from benchmarks.noise import direct_level
from benchmarks.options import parse
from benchmarks.outcomes import Outcome, count_walls
from benchmarks.rooms import judge, scene_of
from benchmarks.runs import OFFICE, Run, count_inside
from benchmarks.timing import timed
from benchmarks.tracking import faster
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Fix
from echo_localizer.room_map import Wall
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scoring import Score

pytest.importorskip("pyroomacoustics")

MICROPHONES = np.array(OFFICE.microphones)
TURNED = Pose.identity().stepped(np.array([1.0, 2.0, 0.3, 0.0, 0.0, np.pi / 2]))


def test_shifted_and_repeated_walls_are_false_but_furniture_is_not():
    simulation = Simulation(OFFICE)
    room, images, no_faces = simulation.surveyed_map(), simulation.mirror_points(), np.zeros((0, 3))
    first, *others = room.walls
    shifted = Wall(first.normal, first.offset - 0.15)
    flawed = replace(room, walls=(shifted, others[0], *others))
    assert count_walls(room, Pose.identity(), images, no_faces) == (6, 0)
    assert count_walls(flawed, Pose.identity(), images, no_faces) == (5, 2)
    assert count_walls(flawed, Pose.identity(), images, shifted.mirror(room.speaker)[None]) == (5, 1)


def test_rooms_that_fail_are_named():
    def outcome(error=0.001, share=1.0, false_walls=0):
        return Outcome(Score(Pose.identity(), np.array([error]), np.zeros(1), share), 6, false_walls, 6, 1, "")

    outcomes = {seed: outcome() for seed in range(20)}
    outcomes |= {3: outcome(error=0.11), 5: outcome(share=0.4), 7: outcome(false_walls=2), 8: outcome(false_walls=1)}
    found = {figure.name: (figure.measured, figure.met) for figure in judge(outcomes)}
    assert found["wrong poses"] == ("1 of 20 (seed 3)", False)
    assert found["rooms under half"] == ("1 (seed 5)", True)
    assert found["rooms with false walls"] == ("2 (seeds 7, 8)", False)


def test_a_fixed_share_of_rooms_has_kidnaps_or_an_exact_trigger(monkeypatch):
    monkeypatch.setattr(sys, "argv", [""])
    scenes = [scene_of(seed, parse("")) for seed in (1, 4, 5, 20)]
    assert all(scene.furnished for scene in scenes)
    assert [len(scene.kidnaps) for scene in scenes] == [0, 3, 0, 3]
    assert [scene.config().trigger_uncertainty == 0 for scene in scenes] == [False, False, True, True]


def test_less_time_than_the_baseline_is_faster():
    assert faster("", 0.01, 0.02, 1.5, "").met and not faster("", 0.02, 0.01, 1.5, "").met


def test_the_baseline_runs_its_own_committed_source(tmp_path, capfd):
    source = tmp_path / "echo_localizer/__init__.py"
    source.parent.mkdir()
    source.write_text("raise SystemExit('as committed')")
    for command in ("init", "add .", "-c user.name=a -c user.email=a@example.org commit --no-gpg-sign -m a"):
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    source.write_text("")
    with source_tree("HEAD", tmp_path) as tree, pytest.raises(InputError, match="stopped"), timed(OFFICE, tree) as run:
        run.hear(Burst(np.zeros((4, 10)), 0, 0.0))
    assert "as committed" in capfd.readouterr().err


def test_the_ellipsoid_lies_in_the_maps_frame():
    fix = Fix(0, Pose.identity(), np.diag([0.01, 0.001, 0.001, 1, 1, 1]) ** 2, (), np.zeros(0), 0.0)
    for offset, inside in (([0.027, 0, 0], 1), ([0.029, 0, 0], 0), ([0, 0.004, 0], 0)):
        truth = TURNED @ Pose(np.eye(3), np.array(offset))
        assert count_inside(Run([fix], [truth], None), TURNED) == inside


def test_the_direct_level_leaves_the_echoes_out():
    scene = replace(OFFICE, bursts=1, ideal_speaker=True)
    burst, emission = next(Simulation(scene).bursts())
    distance = np.linalg.norm(emission.pose.apply(MICROPHONES[0]) - scene.speaker)
    hiss = burst.samples[:, :500].std()  # 20 dB under the direct sound at 3 m
    assert direct_level(scene) == pytest.approx(hiss * 10 * 3 / distance, rel=0.15)

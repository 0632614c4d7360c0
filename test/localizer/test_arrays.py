"""Arrays of other shapes and sizes, and microphones that die."""

from dataclasses import replace

import numpy as np
import pytest
from driving import drive, scene
from replaying import BLAMING, Tape

from echo_localizer.config import Config
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.sim.rigs import random_sphere

OCTAHEDRON = tuple(map(tuple, 0.12 * np.vstack([np.eye(3), -np.eye(3)]) + [0, 0, 0.2]))
FIVE = random_sphere(5, np.random.default_rng(5))
SIXTEEN = random_sphere(16, np.random.default_rng(16))


def assert_right(judged, median=0.005):
    assert judged.wrong == 0 and judged.fix_share == 1 and judged.median < median, str(judged)


@pytest.mark.parametrize("microphones", [OCTAHEDRON, SIXTEEN], ids=["octahedron", "sixteen"])
def test_more_than_four_microphones_give_poses(microphones):
    run = drive(scene(bursts=12, microphones=microphones))
    assert_right(run.score())
    assert not BLAMING.intersection(run.reasons())


def test_a_named_board_gives_the_pose_of_the_base_and_not_its_own():
    config = Config(array="respeaker_6", array_pose=(0.2, -0.1, 0.15, 0, 0, np.pi / 2), trigger_uncertainty=0.0)
    turns = 0.0463 * np.exp(1j * np.radians(210 + 60 * np.arange(6)))
    tape = Tape(scene(bursts=12, microphones=tuple((0.2 + z.real, z.imag - 0.1, 0.15) for z in turns)))
    run = tape.play(Localizer(config, tape.scene.signal(), tape.simulation.surveyed_map()))
    assert_right(run.score(3, Pose.identity()), 0.02)


@pytest.mark.parametrize("microphones", [FIVE, OCTAHEDRON], ids=["five", "octahedron"])
def test_a_microphone_that_is_dead_from_the_start_costs_no_pose(microphones):
    assert_right(drive(scene(bursts=14, microphones=microphones, dead_microphones=[2])).score(7))


@pytest.mark.parametrize("hiss", [0.0, 0.002])
def test_a_microphone_that_dies_on_the_way_costs_no_pose(hiss):
    rng = np.random.default_rng(0)

    def deafened(burst):
        samples = burst.samples.copy()
        samples[1] = hiss * rng.standard_normal(samples.shape[1])
        return replace(burst, samples=samples)

    assert_right(Tape(scene(bursts=18, microphones=FIVE)).play(alter=deafened, since=10).score())

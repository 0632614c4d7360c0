"""Lookups in TF's static transforms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from fake_driver import make_config
from test_odometry_buffer import vector

from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.robot.static_tf import StaticFrames


def frames_of(*links):
    """Each link is a parent, a child, a position and a quaternion."""
    frames = StaticFrames()
    for parent, child, position, quaternion in links:
        transform = SimpleNamespace(translation=vector(*position), rotation=vector(*quaternion))
        stamped = SimpleNamespace(header=SimpleNamespace(frame_id=parent), child_frame_id=child, transform=transform)
        frames.add(SimpleNamespace(transforms=[stamped]))
    return frames


@pytest.mark.parametrize("seed", range(10))
def test_any_two_frames_of_a_tree_whatever_the_order_of_its_links(seed):
    random = np.random.default_rng(seed)
    poses = [Pose.from_quaternion(random.normal(size=3), random.normal(size=4)) for _ in range(8)]
    links = []
    for child in random.permutation(np.arange(1, 8)):
        parent = random.integers(child)
        step = poses[parent].inverse() @ poses[child]
        links.append(("/" * (child % 2) + f"f{parent}", "/" * (seed % 2) + f"f{child}", step.position, step.quaternion))
    frames = frames_of(*links)
    for target, source in np.ndindex(8, 8):
        assert frames.lookup(f"f{target}", f"/f{source}").is_near(poses[target].inverse() @ poses[source], 1e-9, 1e-6)
    assert frames.lookup("f1", "elsewhere") is None


def test_the_latest_valid_transform_counts_and_a_loop_ends():
    level = (0, 0, 0, 1)
    frames = frames_of(
        ("a", "b", (1, 0, 0), level),
        ("a", "b", (2, 0, 0), level),
        ("a", "b", (np.nan, 0, 0), level),
        ("a", "b", (3, 0, 0), (0, 0, 0, 0)),
        ("b", "a", (-2, 0, 0), level),
    )
    assert frames.lookup("a", "b").position.tolist() == [2, 0, 0] and frames.lookup("a", "c") is None


@pytest.mark.parametrize("quaternion", [(0.1, -0.5, 0.3, 0.8), (0.5, 0.5, -0.5, 0.5)], ids=["askew", "pitched upright"])
def test_array_frame_overrules_array_pose(quaternion):
    config = make_config(array_frame="board", array_pose=(1, 1, 1, 0, 0, 0))
    frames, pose = (
        frames_of(("base_link", "board", (0.1, 0, 0.3), quaternion)),
        Pose.from_quaternion((0.1, 0, 0.3), quaternion),
    )
    assert frames.place_array(config).microphones == pytest.approx(pose.apply(make_config().microphones), abs=1e-7)
    with pytest.raises(InputError, match=r"from base_link to array_frame bored \(its frames: base_link, board\)"):
        frames.place_array(replace(config, array_frame="bored"))

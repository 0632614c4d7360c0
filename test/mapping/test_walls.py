"""Walls and the loudspeaker's place, from sources as furniture and a flat array leave them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from echo_localizer.mapping.loudspeaker import find_loudspeaker
from echo_localizer.mapping.survey import completed
from echo_localizer.mapping.walls import Constellation, wall_between
from echo_localizer.room_map import RoomMap, Source

CEILING, ARRAY = 2.7, 0.4
WAY = np.array([[1.0, 2, ARRAY], [2, 3, ARRAY], [0.5, 3.5, ARRAY]])


def heard(points, is_flat=False, way=WAY):
    """In the room's frame, with the floor at z = 0. The first point passes for the loudspeaker."""
    points = np.array(points, float)
    alike = {"errors": np.full(len(points), 0.01), "clarities": np.full(len(points), 5.0)}
    robot = {"up": np.eye(3)[2], "height": ARRAY, "is_grounded": True, "is_folded": is_flat}
    return Constellation(points - points[0], levels=np.zeros(len(points)), visited=way - points[0], **alike, **robot)


def stack(height, surface):
    """The images, by way of the ceiling, of a loudspeaker just over a surface."""
    first = 2 * CEILING - height
    return [[0, 0, first], [0, 0, first + 2 * (height - surface)], [0, 0, first + 2 * CEILING]]


@pytest.mark.parametrize("seems", [0.72, 1.25], ids=["folded", "folded and bent"])
def test_a_flat_array_finds_a_loudspeaker_on_the_floor_and_its_walls(seems):
    plan = np.array([[0, 0, 0], [4, 0, 0], [0, -1, 0], [4, -1, 0]])
    low = plan + np.outer([seems, seems + 0.2, seems, seems + 0.3], [0, 0, 1])
    sources = heard([*low, *(plan[:, None] + stack(0.08, 0)).reshape(-1, 3)], True)
    offset = find_loudspeaker(sources)
    assert offset == pytest.approx([0, 0, 0.08 - seems])
    assert sources.about(offset).orders()[:4] == [0, 1, 1, 2]


def test_a_desk_is_not_taken_for_the_floor():
    assert find_loudspeaker(heard([[0, 0, 0.84], *stack(0.84, 0.75)], True)) == pytest.approx(np.zeros(3))
    assert find_loudspeaker(heard([[0, 0, 0.84], *stack(0.84, 0.75)[:2]], True)) is None


def test_a_loudspeaker_that_its_stack_belies_is_not_placed():
    assert find_loudspeaker(heard([[0, 0, 0.87], *stack(0.08, 0)[::2]], True)) is None
    assert find_loudspeaker(heard([[0, 0, 0.87], *stack(0.87, 0)], True)) == pytest.approx(np.zeros(3))


def test_a_base_frame_above_the_floor_moves_no_loudspeaker():
    on_a_desk = replace(heard([[0, 0, 0.84], *stack(0.84, 0.75)], True), height=0.1)
    assert find_loudspeaker(on_a_desk) == pytest.approx(np.zeros(3))


def test_a_folded_loudspeaker_is_not_put_on_a_low_table_by_a_base_frame_above_the_floor():
    on_the_floor = heard([[0, 0, 2 * ARRAY - 0.08], *stack(0.08, 0)], True)
    assert find_loudspeaker(on_the_floor) == pytest.approx([0, 0, 2 * (0.08 - ARRAY)])
    assert find_loudspeaker(replace(on_the_floor, height=0.1)) is None


def test_a_deck_at_the_height_of_the_base_frame_is_not_the_floor():
    sources = replace(heard([[0, 0, 1], [0, 0, -0.6], [0, 0, -1]]), height=0.2, clarities=np.array([9.0, 6, 5]))
    assert sources.orders()[1] is None


def test_a_loudspeaker_that_is_heard_by_way_of_the_wall_behind_it_stands_under_the_nearest_stack():
    sources = heard([[0, -0.8, 1.0], [0, -0.8, 4.4], [0, 0, 4.4]])
    louder = replace(sources, clarities=np.array([5.0, 4, 6]))
    assert find_loudspeaker(louder) == pytest.approx([0, 0.8, 0])


@pytest.mark.parametrize(("depth", "order"), [(1.0, 1), (0.7, None)])
def test_an_image_at_the_depth_of_the_robots_floor_needs_no_witness(depth, order):
    assert heard([[0, 0, 1], [0, 0, -depth]]).orders() == [0, order]


def test_what_comes_by_way_of_an_unheard_wall_at_the_loudspeakers_back_is_no_wall():
    """The near wall's own image, at y = -0.5, is too faint. The far wall's, mirrored in it, is not."""
    beside = [[x, 0, z] for x, z in product((0, 5), (1, 4.4, -1))]
    twice = [[x, -10.5, z] for x, _, z in beside]
    behind = [[x, -0.5, z] for x, _, z in beside[1:]]
    assert heard(beside + twice).orders()[len(beside)] == 1
    assert heard(beside + twice + behind).orders()[len(beside)] != 1


def test_the_image_across_a_corner_is_no_wall_although_neither_of_its_walls_is_proven():
    """Of each wall's stack, one image is heard."""
    across = [[x, y, z] for (x, y), z in product([(0, 0), (-1.8, -2.1)], (1, 4.4, -1))] + [
        [2.1, -1.8, 1],
        [0.3, -3.9, 1],
    ]
    assert heard(across).orders()[3] == 1
    with_sides = heard([*across, [-1.8, 0, 6], [0, -2.1, 7]])
    with_sides.clarities[-2:] *= 1.5
    assert with_sides.orders()[3] != 1


def test_a_ghost_just_above_a_low_loudspeaker_does_not_hide_the_ceiling():
    """It would stand for a surface between the loudspeaker and the robot."""
    points, clarities = [[0, 0, 0], [-0.06, 0.09, 0.09], [0, 0, 5], [2, 0, 0], [2, 0, 5]], np.array([7, 1.5, 6, 5, 4])
    for height, order in (0.3, 1), (-0.3, None):
        sources = heard(points, way=np.array([[-2.0, 0, height], [-2, 1, height]]))
        assert replace(sources, clarities=clarities).orders()[2] == order


def test_a_wall_whose_image_a_flat_array_heard_too_high_is_not_doubled_by_loading():
    speaker, measured = np.array([0, 0, 0.1]), 1e-4 * np.eye(3)
    sources = Source(0, np.array([0, 0, 0.7]), measured, 0), Source(1, np.array([4, 0, 0.9]), measured, 1)
    saved, added = (wall_between(speaker, np.array(image)) for image in ([4, 0, 0.1], [0, 3, 0.1]))
    assert [source.order for source in completed(RoomMap(speaker, sources, (saved,))).sources] == [0, 1]
    assert [source.order for source in completed(RoomMap(speaker, sources, (saved, added))).sources] == [0, 1, 1]

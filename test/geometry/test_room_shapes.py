import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from echo_localizer.errors import InputError
from echo_localizer.geometry.enclosure import Enclosure
from echo_localizer.geometry.room import Room

L_SHAPE = ((0, 0), (8, 0), (8, 3), (4, 3), (4, 6), (0, 6))


@pytest.mark.parametrize("corners", [L_SHAPE, L_SHAPE[::-1]])
def test_an_l_shape_in_either_direction(corners):
    room = Room(corners, 3)
    assert (room.volume, room.surface) == (108, 156)
    points = np.array([[1, 2, 1.5], [3.7, 2.6, 1.5], [6, 5, 1.5], [2, 2, 2.9], [2, 2, -1]])
    assert room.clearance(points) == pytest.approx([1, 0.5, -2, 0.1, -1])
    normals, offsets = room.planes()
    assert sorted(offsets - normals @ [1, 2, 0.5]) == [0.5, 1, 1, 2, 2.5, 3, 4, 7]


def test_walls_in_one_plane_count_once():
    assert len(Room(((0, 0), (2, 0), (5, 0), (5, 4), (0, 4)), 3).planes()[1]) == 6


@pytest.mark.parametrize(
    ("corners", "height", "words"),
    [
        (L_SHAPE[:2], 3, "3 to 64 corners"),
        (L_SHAPE, 2700, "give metres"),
        (L_SHAPE, float("nan"), "give metres"),
        (((0, 0), (4, 0), (4, 0), (0, 4)), 3, "repeats"),
        (((0, 0), (4, 0), (0, 3), (5, 4)), 3, "cross"),
        (((0, 0), (1, 1), (2, 2)), 3, "cross"),
    ],
)
def test_an_impossible_room_is_refused(corners, height, words):
    with pytest.raises(InputError, match=words):
        Room(corners, height)


def test_an_enclosure_ends_at_its_walls_or_just_past_the_known_point():
    normals, offsets = Room.box(6, 4, 3).planes()
    inside = np.array([1.0, 1.5, 0.5])
    assert np.ravel(Enclosure(normals, offsets, inside).bounds) == pytest.approx([0, 0, 0, 6, 4, 3])
    assert np.ravel(Enclosure(normals[:-1], offsets[:-1], inside).bounds) == pytest.approx([0, 0, 0, 6, 4, 1.0])


def test_a_turned_enclosure_is_closed_opposite_its_lone_wall():
    normals, offsets = Room.box(6, 4, 3).planes()
    turn = Rotation.from_euler("z", 0.3)
    space = Enclosure(turn.apply(normals[1:]), offsets[1:], turn.apply([1.0, 1.5, 1.0]))
    assert space.open_sides == pytest.approx(turn.apply(normals[:1]))
    assert space.clearance(turn.apply([[5.0, 0.8, 1.5], [5.0, 1.3, 1.5]])) == pytest.approx([-0.2, 0.3])

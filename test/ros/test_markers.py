from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from visualization_msgs.msg import Marker

from echo_localizer.floor_map import FloorMap, Part
from echo_localizer.room_map import RoomMap, Source, Wall
from echo_localizer.ros.outputs.markers import floor_markers, map_markers, no_markers
from echo_localizer.ros.runtime.messages import header

SPEAKER = np.array([1.0, 1.0, 1.0])
BOX = tuple(Wall(sign * np.eye(3)[axis], size * (sign > 0)) for axis, size in enumerate([6, 4, 3]) for sign in (1, -1))
SOURCES = (Source(0, SPEAKER, order=0), Source(4, np.array([-1.0, 1, 1]), order=1), Source(7, np.array([1.0, -1, 1])))
MAP = RoomMap(SPEAKER, SOURCES, BOX)


def draw(room_map, heard=()):
    return {marker.ns: marker for marker in map_markers(header(1, "map"), room_map, heard).markers}


def points(marker):
    return np.array([[point.x, point.y, point.z] for point in marker.points])


def area(marker):
    first, second, third = points(marker).reshape(-1, 3, 3).swapaxes(0, 1)
    return np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2


def test_sources_heard_just_now_stand_out():
    drawn = draw(MAP, {0, 7})
    assert points(drawn["heard"]).tolist() == [[1, -1, 1]]
    assert points(drawn["not_heard"]).tolist() == [[-1, 1, 1]]
    assert points(drawn["first_order"]).tolist() == [[1, 1, 1], [-1, 1, 1]]
    assert drawn["heard"].scale.x > drawn["not_heard"].scale.x and drawn["heard"].color != drawn["not_heard"].color


def test_what_is_removed_vanishes():
    before, after = draw(MAP, {7}), draw(replace(MAP, sources=SOURCES[:2], walls=()), {7})
    assert {name for name in before if after[name].action == Marker.DELETE} == {"heard", "walls", "wall_edges"}
    assert {(m.ns, m.id) for m in no_markers(header(1, "map")).markers} == {(m.ns, m.id) for m in before.values()}


def test_walls_end_where_they_meet():
    assert area(draw(MAP)["walls"]) == pytest.approx(2 * (6 * 4 + 6 * 3 + 4 * 3))


def test_a_wall_that_meets_no_other_is_drawn_near_the_loudspeaker():
    walls = draw(replace(MAP, walls=BOX[:1]))["walls"]
    assert area(walls) == pytest.approx(64) and np.allclose(points(walls)[:, 0], 6)


@pytest.mark.parametrize(("rooms", "side"), [(1, 8), (2, 3)])
def test_on_a_floor_such_a_wall_does_not_reach_into_the_next_room(rooms, side):
    floor = FloorMap((Part(replace(MAP, walls=BOX[:1])),) * rooms, ())
    drawn = floor_markers(header(1, "map"), floor, SimpleNamespace(loudspeaker=0, source_ids=())).markers
    assert [area(each) for each in drawn if each.ns == "walls"] == pytest.approx([side**2] * rooms)

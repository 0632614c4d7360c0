"""No saved map is lost, and the copies do not pile up."""

import numpy as np
import pytest

from echo_localizer.errors import InputError
from echo_localizer.files import map_saver
from echo_localizer.files.map import read_map, write_map
from echo_localizer.files.map_saver import MOST_COPIES, MapSaver
from echo_localizer.room_map import RoomMap, Source

SURVEY = "format: 1\nspeaker: [1, 2, 1.5]\nwalls:\n- {normal: [1, 0, 0], offset: 4}\n"


def room(sources, mark=0):
    return RoomMap(np.array([mark, 0.0, 0.0]), tuple(Source(n, np.array([n, 1.0, 2.0])) for n in range(sources)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "office.yaml"


def copies(path):
    """The size and the mark of each, oldest first."""
    found = sorted(path.parent.glob("office.*.yaml"), key=lambda copy: int(copy.suffixes[0][1:]))
    return [(len(kept.sources), kept.speaker[0]) for kept in map(read_map, found)]


def test_a_map_that_grows_and_wavers_leaves_no_copy(path):
    write_map(path, room(10))
    saver = MapSaver(path)
    for mark, sources in enumerate([12, 11, 14, 12, 13, 12, 20]):
        saver.save(path, room(sources, mark))
    assert list(path.parent.iterdir()) == [path] and len(read_map(path).sources) == 20


def test_a_much_poorer_map_keeps_the_old_file_once(path, caplog):
    saver = MapSaver()
    for mark, sources in enumerate([40, 36, 2, 2, 3]):
        saver.save(path, room(sources, mark))
    assert copies(path) == [(40, 0), (36, 1)] and "office.2.yaml" in caplog.text


@pytest.mark.parametrize("restarts", [False, True])
def test_a_slow_decay_keeps_the_richest_version(path, restarts):
    saver = MapSaver()
    for sources in [18, 19, *range(20, 11, -1)]:
        saver = MapSaver(path) if restarts else saver
        saver.save(path, room(sources))
    assert copies(path) == [(20, 0)]


def test_what_was_copied_over_the_file_is_kept_byte_for_byte_and_once(path):
    saver = MapSaver()
    for _ in range(3):
        saver.save(path, room(8))
        path.write_text(SURVEY)
    assert [copy.read_text() for copy in path.parent.glob("office.*.yaml")] == [SURVEY]


def test_a_file_that_changes_during_the_save_is_left(path, monkeypatch):
    write_map(path, room(8))
    saver, size = MapSaver(path), map_saver._size

    def slow_size(room_map):
        if len(room_map.sources) == 8:
            path.write_text(SURVEY)
        return size(room_map)

    monkeypatch.setattr(map_saver, "_size", slow_size)
    with pytest.raises(InputError, match="save again"):
        saver.save(path, room(9))
    assert path.read_text() == SURVEY


def test_many_runs_leave_the_first_the_richest_the_loaded_and_the_newest(path):
    for mark in range(25):
        MapSaver(path.with_name("office.3.yaml")).save(path, room(9 if mark == 5 else 4, mark))
    assert [mark for _, mark in copies(path)] == [0, 2, 5, *range(24 - MOST_COPIES + 3, 24)]


def test_only_unedited_copies_of_saved_maps_are_ever_deleted(path):
    for number in (1, 2):
        write_map(path.with_name(f"office.{number}.yaml"), room(1, -number))
    path.write_text(SURVEY)
    for mark in range(20):
        MapSaver().save(path, room(4, mark))
        if mark == 4:
            with path.with_name("office.6.yaml").open("a") as file:
                file.write("# the good one\n")
    assert copies(path)[:5] == [(1, -1), (1, -2), (0, 1), (4, 0), (4, 2)] and len(copies(path)) == MOST_COPIES + 4


def test_a_map_that_cannot_be_kept_is_not_replaced(tmp_path):
    path = tmp_path / f"{'a' * 250}.yaml"  # a copy's name would be too long
    path.write_text(SURVEY)
    with pytest.raises(InputError, match="cannot be written"):
        MapSaver().save(path, room(4))
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == SURVEY


def test_a_damaged_file_is_refused(path):
    path.write_text("format: 2\n")
    with pytest.raises(InputError, match="will not be overwritten"):
        MapSaver().save(path, room(4))
    assert path.read_text() == "format: 2\n"

import signal
import subprocess
import sys
from dataclasses import MISSING, asdict, fields, replace

import numpy as np
import pytest
import yaml

from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.files.map import read_map, starting_map, write_map
from echo_localizer.room_map import ArrayPlane, RoomMap, Source, Wall

SPEAKER = np.array([1.0, 2.0, 1 / 3])
COVARIANCE = np.array([[4e-6, 1e-7, 0], [1e-7, 1e-5, 0], [0, 0, 1e-12]])
ROOM = RoomMap(
    SPEAKER,
    (
        Source(7, np.array([7.0, 2.0, 1 / 3]), COVARIANCE, 1, 0.875, 42.5, 0.015),
        Source(0, SPEAKER, order=0),
        Source(3, -SPEAKER),
    ),
    (Wall(np.array([1.0, 0, 0]), 4.0),),
    survey_error=0.02,
    scale_error=0.003,
    array_plane=ArrayPlane(np.array([0.0, 0.6, 0.8]), 0.45, 0.4),
)
SURVEY = "format: 1\nspeaker: [1, 2, 1.5]\nwalls:\n- {normal: [1, 0, 0], offset: 4}\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "room.yaml"


def test_every_field_comes_back(path):
    for record in (ROOM, ROOM.sources[0]):
        unset = [f.name for f in fields(record) if f.default is not MISSING and getattr(record, f.name) is f.default]
        assert not unset, "give the new field a value in ROOM"
    write_map(path, ROOM)
    np.testing.assert_equal(asdict(read_map(path)), asdict(ROOM))


def test_other_programs_read_it_as_plain_yaml(path):
    write_map(path, ROOM)
    document = yaml.safe_load(path.read_text())
    assert (document["format"], document["speaker"]) == (1, SPEAKER.tolist())
    assert document["walls"] == [{"normal": [1, 0, 0], "offset": 4}]
    assert document["sources"][0]["covariance"] == COVARIANCE.tolist()


@pytest.mark.parametrize("wall", ["[1, 0, 0], offset: 4", "[-1, 0, 0], offset: -4", "[-2.5, 0, 0], offset: -10"])
@pytest.mark.parametrize("sources", ["", "sources:", "sources: []"])
def test_a_surveyed_wall_may_have_any_normal(path, wall, sources):
    path.write_text(f"format: 1\nspeaker: [1, 2, 1.5]\nwalls:\n- {{name: east, normal: {wall}}}\n{sources}")
    room = read_map(path)
    assert (room.sources, room.survey_error) == ((), 0.01)
    assert (room.walls[0].normal.tolist(), room.walls[0].offset) == ([1, 0, 0], 4)


@pytest.mark.parametrize(("third", "is_flat"), [("[-1, 0, 0]", True), ("[0, 0, -1]", False)])
def test_starting_from_a_map_in_one_plane_is_warned_of(path, caplog, third, is_flat):
    path.write_text(f"{SURVEY}- {{normal: [0, 1, 0], offset: 5}}\n- {{normal: {third}, offset: 0}}\n")
    config = Config(mic_positions=(0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1), map_file=str(path))
    assert len(starting_map(config).walls) == 3
    assert ("one plane" in caplog.text) == is_flat


def test_sources_may_be_bare_points(path):
    path.write_text(SURVEY + "sources: [[1, 2, 1.5], [7, 2, 1.5]]\nsurvey_error: 0,03")
    room = read_map(path)
    assert [(source.id, source.position[0], source.covariance) for source in room.sources] == [
        (0, 1, None),
        (1, 7, None),
    ]
    assert room.survey_error == 0.03


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SURVEY.replace("format: 1", "format: 2"), "newer"),
        ("format: 2\nthings: unknown yet", "newer"),
        (SURVEY.replace("format: 1", ""), "format: 1"),
        ("image: floor.pgm\nresolution: 0.05", "another kind"),
        ("format: 1\nspeaker: [1, 2, 1]", "neither walls nor sources"),
        (SURVEY.replace("walls", "wall"), "did you mean walls"),
        (SURVEY.replace(", offset: 4", ""), r"walls\[0\] lacks `offset`"),
        (SURVEY.replace("[1, 0, 0]", "[0, 0, 0]"), "zero"),
        (SURVEY.replace("offset: 4", "offset: 1"), "through the loudspeaker"),
        (SURVEY.replace("offset: 4", "offset: 4000"), "millimetres"),
        (SURVEY.replace("offset: 4", "offset: 4,5"), "decimal"),
        (SURVEY.replace("1.5", ".nan"), "speaker .* finite"),
        (SURVEY.replace(", 1.5", ""), "speaker has 2 numbers"),
        (SURVEY + "survey_error: -1", "survey_error"),
        (SURVEY + "array_plane: {normal: [0, 0, 1], offset: 0.4}", "array_plane lacks `mounted_at`"),
        (SURVEY + "sources: [{id: 1, position: [0, 0, 0]}, [1, 1, 1]]", "same id"),
        (SURVEY + "sources: [{position: [0, 0, 0], covariance: [[-1, 0, 0], [0, 1, 0], [0, 0, 1]]}]", "covariance"),
        pytest.param(SURVEY + f"sources: {[0] * 1001}", "limit of 1000", id="too many"),
        ("\0" * 100, "damaged"),
    ],
)
def test_an_unfit_file_is_refused_by_name_and_never_overwritten(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=rf"room\.yaml.*{cause}"):
        read_map(path)
    with pytest.raises(InputError, match=r"room\.yaml.*not be overwritten"):
        write_map(path, ROOM)
    assert path.read_text() == text


def test_a_file_cut_anywhere_is_refused(path):
    write_map(path, ROOM)
    text = path.read_text().rstrip()
    for length in range(len(text)):
        path.write_text(text[:length])
        with pytest.raises(InputError, match=r"room\.yaml"):
            read_map(path)


def test_a_map_that_could_not_be_loaded_does_not_replace_a_good_one(path):
    path.write_text(SURVEY)
    with pytest.raises(InputError, match="not written"):
        write_map(path, replace(ROOM, speaker=np.full(3, np.nan)))
    assert path.read_text() == SURVEY


@pytest.mark.parametrize(("on_limit", "status"), [("SIG_IGN", 1), ("SIG_DFL", -signal.SIGXFSZ)], ids=["full", "killed"])
def test_a_save_that_stops_half_way_leaves_the_old_file(path, on_limit, status):
    """At the limit on a file's size, the kernel either fails the write or kills the process."""
    path.write_text(SURVEY)
    program = f"""
import resource, signal, sys
from echo_localizer.files.map import read_map, starting_map, write_map
signal.signal(signal.SIGXFSZ, signal.{on_limit})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
write_map(sys.argv[1], read_map(sys.argv[1]))
"""
    ended = subprocess.run([sys.executable, "-B", "-c", program, path], capture_output=True, text=True)
    assert ended.returncode == status
    assert path.read_text() == SURVEY
    if status == 1:
        assert "room.yaml cannot be written" in ended.stderr
        assert list(path.parent.iterdir()) == [path]


def test_saving_keeps_a_link_and_the_permissions(path):
    path.write_text(SURVEY)
    path.chmod(0o640)
    link = path.with_name("latest.yaml")
    link.symlink_to(path)
    write_map(link, ROOM)
    assert link.is_symlink()
    assert (len(read_map(path).sources), path.stat().st_mode & 0o777) == (3, 0o640)

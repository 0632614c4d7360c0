"""Parameters, triggers and trajectories, as people save them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.files.map import read_map
from echo_localizer.files.parameters import read_parameters, write_parameters
from echo_localizer.files.tables.points import read_point_pairs
from echo_localizer.files.tables.triggers import read_triggers
from echo_localizer.files.tum import read_tum, write_tum
from echo_localizer.geometry.pose import Pose

MICS = "[0.19, 0.02, 0.1, -0.08, 0.16, 0.13, -0.11, -0.14, 0.08, 0, -0.02, 0.36]"
BODY = f"  ros__parameters:\n    mic_positions: {MICS}\n    speed_of_sound: 344.5\n"
PARAMETERS = f"# Büro\n/**:\n{BODY}"
CONFIG = Config(mic_positions=yaml.safe_load(MICS), speed_of_sound=344.5)
TRIGGERS = "# Büro\n0.25\n0.450001\n12\n"
TIMES = [0.25, 0.450001, 12]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "saved.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", " \t\n\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_change_nothing(saved, encoding, line_end):
    assert read_parameters(saved(PARAMETERS.replace("\n", line_end).encode(encoding))) == CONFIG
    assert read_triggers(saved(TRIGGERS.replace("\n", line_end).encode(encoding))).tolist() == TIMES


@pytest.mark.parametrize(
    "text",
    [
        f"echo_localizer:\n{BODY}",
        f"/robot/echo_localizer:\n{BODY}",
        f"/**/echo_localizer:\n{BODY}",
        f"renamed:\n{BODY}",
        "robot:\n  echo_localizer:\n" + BODY.replace("  ", "    "),
        f"echo_localizer:\n{BODY}/**:\n  ros__parameters:\n    speed_of_sound: 300\n",
        f"{PARAMETERS}ekf:\n  ros__parameters:\n    map_frame: other\n",
        f"mic_positions: {MICS}\nspeed_of_sound: 344.5",
        PARAMETERS.replace("  ", "\t"),
        PARAMETERS.replace(".", ","),
        PARAMETERS.replace(",", ";").replace(".", ","),
        PARAMETERS.replace("344.5", "3445e-1"),
        PARAMETERS.replace("344.5", '"344.5"'),
        PARAMETERS.replace("-", "\N{MINUS SIGN}"),
        f"{PARAMETERS}    odom_frame:\n    use_sim_time: true\n    publish_tf: True\n    max_range: 025\n",
    ],
)
def test_parameters_in_other_spellings(saved, text):
    assert read_parameters(saved(text)) == CONFIG


def test_an_array_of_integers_with_no_spaces_is_not_taken_for_decimal_commas(saved):
    config = read_parameters(saved("mic_positions: [0,0,0, 1,0,0, 0,1,0, 0,0,1]\nchannels: [3,2,1,0]"))
    assert np.array_equal(config.microphones, np.vstack([np.zeros(3), np.eye(3)]))
    assert config.channels == (3, 2, 1, 0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no parameters"),
        ("- a\n- b", "no parameters"),
        (PARAMETERS.replace("ros__", "ros_"), "two underscores"),
        (PARAMETERS.replace("  ros__parameters:\n", ""), "ros__parameters:` is missing"),
        (PARAMETERS.replace("    ", "  "), "indented"),
        (PARAMETERS.replace("speed_of_sound", "sped_of_sound"), "did you mean speed_of_sound"),
        (PARAMETERS + "    speed_of_sound: 340\n", "line 6.*speed_of_sound.* twice"),
        (PARAMETERS.replace("]", ""), "line 5"),
        (f"left:\n{BODY}right:\n{BODY}", "several"),
        ("a: !!python/object/apply:os.getcwd []", "not YAML"),
        ("a: !!bool perhaps", "not YAML"),
        pytest.param("[" * 2000, "not YAML", id="nested"),
        (b"RIFF\0\0\0\0WAVE", "not text"),
        pytest.param("#" * 5_000_000, "limit", id="huge"),
    ],
)
def test_bad_parameter_files_are_refused_by_name_and_cause(saved, content, cause):
    with pytest.raises(InputError, match=rf"saved\.txt.*{cause}"):
        read_parameters(saved(content))


def test_a_named_board_marks_the_localizers_section_as_mic_positions_does(saved):
    board = "ears:\n  ros__parameters:\n    array: respeaker_6\n"
    assert read_parameters(saved(board + "lidar:\n  ros__parameters:\n    rate: 10\n")) == Config(array="respeaker_6")
    with pytest.raises(InputError, match="ros__parameters:` is missing"):
        read_parameters(saved(board.replace("  ros__parameters:\n", "")))


def test_relative_paths_lie_beside_the_parameter_file(saved, tmp_path):
    config = read_parameters(saved(PARAMETERS + "    signal_file: a/b.wav\n    map_file: /maps/m.yaml\n"))
    assert (config.signal_file, config.map_file, config.map_save_file) == (f"{tmp_path}/a/b.wav", "/maps/m.yaml", "")


def test_written_parameters_read_back_from_another_folder_and_suit_ros(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = replace(CONFIG, signal_file="it's: #1 ü.wav", trigger_latency=1e-5, odom_frame="no", base_frame="null")
    write_parameters("out/p.yaml", config)
    assert read_parameters("out/p.yaml") == replace(config, signal_file=str(tmp_path / config.signal_file))
    values = yaml.safe_load((tmp_path / "out/p.yaml").read_bytes())["/**"]["ros__parameters"]
    assert {type(value) for value in values["mic_positions"]} == {float}
    assert [] not in values.values()


@pytest.mark.parametrize(
    "text",
    [
        ",time,note\n0,0.25,\n1,0.450001,loud\n2,12,\n",
        "burst;Time (s)\n1;0,25\n2;0,450001\n3;12\n",
        "time\n0.25\n0.450001\n12",
        "Run 3\n\nZeit (s)\n0,25\n0,450001\n12,0\n",
        '"time";\n"0,25";\n"0,450001";\n12;\n;\n',
        "  2.5e-1  # first\n+.450001,\n1.2E+01\n",
        "#NOTE! all are from run 3\n######\n0.25\n#0.35\n0.450001 #N/A at first\n12",
        "time,level\n0.25,#N/A\n0.450001\n12,3",
        "0.250000\t0.250000\t1\n0.450001\t0.460000\tburst #2, loud\n\\\t2000.0\t18000.0\n12.000000\t12.000000\t\n",
        "0,250000\t0,250000\t\n0,450001\t0,450001\t\n12,000000\t12,000000\t\n",
        "level\ttime\n0.5\t0.25\n0.6\t0.450001\n0.7\t12.0\n",
    ],
)
def test_triggers_in_other_spellings(saved, text):
    assert read_triggers(saved(text)).tolist() == TIMES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time\n", "no triggers"),
        ("0.25\nnan\n", "line 2: expected one time"),
        ("nan\n0.25\n", "line 1: expected one time"),
        ("0.25\n#N/A\n0.65\n", "line 2: expected one time.*#N/A"),
        ("#VALUE!\n0.45\n", "line 1: expected one time"),
        ("time;n\n0,25;1\n#DIV/0!;2\n0,65;3\n", "line 3: expected one time"),
        ('time\n0.25\n""\n0.65\n', "line 3: expected one time"),
        ("n;time\n1;0,25\n2;\n3;4,5\n", "line 3: expected one time"),
        ("n;time\n1;0,25\n2\n3;4,5\n", "line 3: expected one time"),
        ("0.25s\n0.45\n", "line 1: expected one time"),
        ("1,0.25\n2,0.45\n", "line 1: expected one time"),
        ("a,b\n1,25\n2,45\n", "2 columns"),
        ("time\nabout 0.25\n0.45\n", "line 2: expected one time"),
        ("1 0.25\n", "line 1: expected one time"),
        ("0.25\n\n0.25\n", "line 3: .* not later"),
        ("0.25\n0.251\n", "line 2: .* 100 triggers a second"),
        ("1e999\n", "line 1: .* too large"),
    ],
)
def test_bad_triggers_are_refused_by_line(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_triggers(saved(text))


def test_a_long_table_shows_progress_and_counts_its_lines(saved, capsys):
    text = "".join(f"{number / 5:.9f}\n" for number in range(150_000))
    with pytest.raises(InputError, match="line 150001: 7 is not later"):
        read_triggers(saved(text + "7"))
    assert "saved.txt: 0 of 2 MB" in capsys.readouterr().err


def test_tum_keeps_every_nanosecond(tmp_path):
    stamps = [-5, 0, 1, 1_797_727_597_123_456_789]
    poses = [Pose(turn, np.array([1.5, -2, 1e-3])) for turn in Rotation.random(4, 0).as_matrix()]
    write_tum(tmp_path / "t.tum", zip(stamps, poses, strict=True))
    rows = [line.split(" ") for line in (tmp_path / "t.tum").read_text().splitlines()]
    assert [row[0] for row in rows] == ["-0.000000005", "0.000000000", "0.000000001", "1797727597.123456789"]
    assert np.allclose(np.array(rows[0][1:], float), [1.5, -2, 1e-3, *poses[0].quaternion])
    for (stamp, found), expected, pose in zip(read_tum(tmp_path / "t.tum"), stamps, poses, strict=True):
        assert stamp == expected
        assert np.allclose(found.rotation, pose.rotation, atol=1e-8)


@pytest.mark.parametrize("row", ["1.5,2,3,4.5,0,0,0,1", "1.5, 2, 3, 4.5, 0, 0, 0, 1", "1,5;2;3;4,5;0;0;0;1"])
def test_tum_from_a_spreadsheet(saved, row):
    [(stamp, pose)] = read_tum(saved(f"t x y z qx qy qz qw\n{row}\n"))
    assert (stamp, pose.position.tolist()) == (1_500_000_000, [2, 3, 4.5])


@pytest.mark.parametrize(("row", "cause"), [("1 2 3 4 0 0 1", "expected time x y z"), ("1 2 3 4 0 0 0 0", "unit")])
def test_bad_tum_is_refused(saved, row, cause):
    with pytest.raises(InputError, match=f"line 1: .*{cause}"):
        read_tum(saved(row))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_parameters, PARAMETERS),
        (read_triggers, TRIGGERS),
        (read_triggers, "0.25\t0.25\tone\n0.45\t0.5\ttwo\n"),
        (read_point_pairs, "# here, there\n0 0 0 1.5 2 0\n"),
        (read_tum, "1.5 2 3 4.5 0 0 0 1\n"),
        (read_map, "format: 1\nspeaker: [1, 2, 1]\nwalls:\n- {normal: [1, 0, 0], offset: 4}\nsources: [[7, 2, 1]]"),
    ],
)
def test_mangled_files_raise_nothing_but_input_errors(saved, read, text):
    rng, pieces, accepted = np.random.default_rng(0), [*":-[]{},&*!?#'\"\n e9.\x07", "", "1e999", "~", "<<: "], 0
    for _ in range(200):
        letters = list(text)
        for place in rng.integers(len(letters), size=rng.integers(1, 4)):
            letters[place] = pieces[rng.integers(len(pieces))]
        with suppress(InputError):
            read(saved("".join(letters)))
            accepted += 1
    assert 0 < accepted < 200


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "absent.yaml", tmp_path):
        with pytest.raises(InputError, match=f"{path} cannot be read"):
            read_parameters(path)


def test_a_spreadsheets_blank_row_under_a_title_is_no_missing_trigger(tmp_path):
    (path := tmp_path / "triggers.csv").write_text('First drive\n""\ntime\n0.105\n0.305\n')
    assert read_triggers(path).tolist() == [0.105, 0.305]

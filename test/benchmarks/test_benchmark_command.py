"""The quick form runs, and prints its rows. Nothing here judges a time."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from float_wav import write_wav

ROOT = Path(__file__).parents[2]
pytest.importorskip("pyroomacoustics")


@pytest.fixture
def benchmark(tmp_path, monkeypatch, capsys):
    """Returns the exit status, the tables and the notes."""
    from benchmarks.__main__ import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["", "--quick", "--jobs", "1", "--out", str(tmp_path), *map(str, arguments)])
        return main(), *capsys.readouterr()

    return run


def test_rooms_and_scenes(benchmark, tmp_path):
    status, tables, _ = benchmark("rooms", "scenes", "--bursts", 4)
    assert status == 0 and (tmp_path / "figures.md").read_text() == tables
    for row in ("1 furnished rooms: wrong poses | 0 of", "| `living_room` |", "| `respeaker_xvf3800` at 16 kHz"):
        assert row in tables
    assert (tmp_path / "rooms.md").read_text().splitlines()[2].startswith("| 1 |")


def test_the_soak(benchmark, tmp_path):
    status, tables, _ = benchmark("soak", "--seeds", "3", "--bursts", 4)
    assert status == 0
    for row in ("with a fix", "wrong poses | 0 of", "runs under 80 %", "within five bursts", "95 % ellipsoid"):
        assert row in tables
    assert (tmp_path / "soak.txt").read_text().endswith("soak --seeds 3 --bursts 4\n")


def test_speed_against_a_folder(benchmark):
    status, tables, _ = benchmark("tracking", "--baseline", ROOT)
    assert status == 0
    for name in ("median fix, `office`", "median fix, `two_rooms`"):
        assert re.search(rf"{name} \| [\d.]+ times as fast", tables), name
    assert re.search(r"all bursts, `two_rooms` \| [\d.]+ times the median fix", tables)


def test_speed_against_itself(benchmark):
    status, tables, _ = benchmark("microphones", "endurance")
    assert status == 0
    for row in (r"against four, `office` \| [\d.]+ times", r"time a burst \| [\d.]+ times", r"at most [\d.]+ MB"):
        assert re.search(row, tables), row


def test_recorded_parts(benchmark, tmp_path):
    rng = np.random.default_rng(1)
    write_wav(tmp_path / "noise.wav", rng.standard_normal(16000) / 10, 16000)
    responses = 1e-3 * rng.standard_normal((2, 6000))
    responses[:, [300, 700, 1100]] = 1.0, 0.5, 0.4
    annotated = np.tile([300, 700, 1100, 5000], (2, 1)) / 48000  # the last lies beyond the range listened to
    np.savez(tmp_path / "echoes.npz", rir=responses, toa_annotated=annotated, fs=48000, c=343.0)
    files = "--noise", tmp_path / "noise.wav", "--dechorate", tmp_path / "echoes.npz"
    _, tables, _ = benchmark("noise", "dechorate", *files)
    assert re.search(r"level of the direct sound \| .* 0 wrong", tables)
    assert re.search(r"of 6 annotated echoes.* \| 4 within 2 cm \(67 %", tables)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["tracking", "--baseline", "no-such"], "full clone"), (["dechorate", "--dechorate", __file__], "give an .npz")],
)
def test_bad_input_names_the_cure(benchmark, arguments, message):
    status, _, notes = benchmark(*arguments)
    assert status == 2 and message in notes


def test_a_random_floor_and_a_long_drive_on_one(benchmark, tmp_path):
    status, tables, _ = benchmark("floor_soak", "floor_endurance", "--seeds", "3", "--bursts", 4)
    assert status == 0
    for row in (r"wrong poses \| 0 of", "covered, 1 with events", r"`small_flat`, .*time a burst \| [\d.]+ times"):
        assert re.search(row, tables), row
    assert (tmp_path / "floor_soak.txt").read_text().startswith("seed 3: ")


def test_a_floor_against_one_room(benchmark):
    status, tables, _ = benchmark("floor", "--bursts", 4)
    assert status == 0
    for row in ("against `living_room`", "sixteen listed against its four"):
        assert re.search(rf"{row}: time a second \| [\d.]+ times", tables), row


def test_a_wide_array_passes_the_doorways_of_its_random_floor():
    from benchmarks.floor_soak import live_through, random_floor

    day = live_through(random_floor(9014, 2))
    assert len(day.scene.neighbours) == 3 and day.bursts > 0 and not day.faults

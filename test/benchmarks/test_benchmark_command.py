"""The quick form runs, and prints its rows. Nothing here judges a time."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from float_wav import write_wav

ROOT = Path(__file__).parents[2]

pytest.importorskip("pyroomacoustics")


def benchmark(out, *arguments):
    command = [sys.executable, "-m", "benchmarks", "--quick", "--jobs", "1", "--out", out, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)


def figures(done):
    """Each row's name with its measurement, its target and its verdict."""
    assert done.returncode == 0, done.stderr
    rows = [line[2:-2].split(" | ") for line in done.stdout.split("\n\n")[1].splitlines()[2:]]
    assert all(len(row) == 4 and row[3] in ("met", "**missed**", "") for row in rows)
    return "\n".join(" | ".join(row) for row in rows)


def test_simulated_parts(tmp_path):
    parts = "tracking recovery paper offline endurance oracle rooms placement limits"
    done = benchmark(tmp_path, *parts.split())
    rows = figures(done)
    for expected in (
        r"tracking, uncertain trigger \| median [\d.]+ ms",
        r"bare matched-filter FFTs \| \d+ times",
        r"200 sources, exact trigger .*found 1 of 1 times, 0 wrong",
        r"12 clearest .*\(2 right, 0 wrong\) against",
        r"offline run.*times real time",
        r"memory \| at most [\d.]+ MB",
        r"true map and associations \| [\d.]+ times",
        r"2 random rooms: wrong poses \| 0 of [1-9]",
        r"`place` rates good",
    ):
        assert re.search(expected, rows), expected
    assert "| bandwidth (kHz) | **12**: " in done.stdout
    assert (tmp_path / "figures.md").read_text() == done.stdout
    assert (tmp_path / "limits.png").read_bytes().startswith(b"\x89PNG")


def test_recorded_parts(tmp_path):
    rng = np.random.default_rng(1)
    write_wav(tmp_path / "noise.wav", rng.standard_normal(16000) / 10, 16000)
    responses = 1e-3 * rng.standard_normal((2, 6000))
    responses[:, [300, 700, 1100]] = 1.0, 0.5, 0.4
    annotated = np.tile([300, 700, 1100, 5000], (2, 1)) / 48000  # the last lies beyond the range listened to
    np.savez(tmp_path / "echoes.npz", rir=responses, toa_annotated=annotated, fs=48000, c=343.0)
    files = "--noise", tmp_path / "noise.wav", "--dechorate", tmp_path / "echoes.npz"
    rows = figures(benchmark(tmp_path, "noise", "dechorate", *files))
    assert re.search(r"level of the direct sound \| .* 0 wrong", rows)
    assert re.search(r"of 6 annotated echoes.* \| 4 within 2 cm \(67 %", rows)


@pytest.mark.skipif(not (find_spec("rclpy") and find_spec("audio_common_msgs")), reason="needs ROS 2")
def test_live_part(tmp_path):
    rows = figures(benchmark(tmp_path, "live"))
    for expected in (r"load \| [\d.]+ % of a core", r"poses of 3\)", r"20 bursts a second", r"overload.* dropped"):
        assert re.search(expected, rows), expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["noise"], "give --noise"), (["dechorate", "--dechorate", __file__], "give an .npz")],
)
def test_bad_input_names_the_cure(tmp_path, arguments, message):
    done = benchmark(tmp_path, *arguments)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr

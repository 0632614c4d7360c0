"""Ordinary mishaps, which `run` and `check` must name alike."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from music import with_music
from scipy.signal import resample_poly
from stand_in_card import StandInCard, needs_alsa

from echo_localizer.cli.causes import likeliest_cause
from echo_localizer.files.map import write_map
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.room_map import RoomMap, Wall
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

NO_TRIGGERS = {"triggers": None, "trigger_uncertainty": 0.05}


@pytest.mark.parametrize(
    ("spoil", "changes", "cause"),
    [
        (lambda audio: audio[[0, 0, 0, 0]], {}, "channels 0, 1, 2 and 3 are copies of each other"),
        (lambda audio: np.vstack([audio.mean(0), audio, 0 * audio[0]]), {}, "set channels: [1, 2, 3, 4]"),
        (lambda audio: np.vstack([0 * audio, audio]), NO_TRIGGERS, "set channels: [4, 5, 6, 7]"),
        (lambda audio: np.roll(np.vstack([audio, 0 * audio[:2]]), 4, 0), {}, "set channels: [4, 5, 0, 1]"),
        (lambda audio: resample_poly(audio, 147, 160, axis=1), NO_TRIGGERS, "likely run at 44100 Hz"),
        (lambda audio: audio, {"sweep_start": 18000.0, "sweep_end": 2000.0, **NO_TRIGGERS}, "it is a linear sweep"),
        (lambda audio: with_music(0 * audio), {}, "no burst was heard"),
        (lambda audio: with_music(0 * audio), NO_TRIGGERS, "no burst was heard"),
    ],
    ids=[
        "mono",
        "a mix first",
        "idle inputs",
        "shifted",
        "card's rate",
        "falling sweep",
        "only music",
        "music, no triggers",
    ],
)
def test_both_commands_name_the_cause(command, recording, office, tmp_path, spoil, changes, cause):
    words = recording(spoil(office.audio), **changes)
    ran, checked = command("run", *words, "--out", tmp_path / "out"), command("check", *words)
    assert (ran.status, checked.status) == (1, 1)
    [fault] = re.findall(r"Fault: (.*)\.\n", checked.out)
    first = ran.out.splitlines()[0]
    assert first.startswith("Likely cause") and cause in first and cause in fault
    assert "raise the" not in ran.out + checked.out
    assert cause in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_run_measures_a_latency_that_hides_the_bursts(command, recording, office, tmp_path):
    ran = command("run", *recording(triggers=office.times - 0.11), "--out", tmp_path / "out")
    assert float(re.match(r"Likely cause .* set trigger_latency: (\S+)", ran.out)[1]) == pytest.approx(0.11, abs=0.01)


def test_music_does_not_upset_exact_triggers(command, recording, office):
    ran = command("check", *recording(with_music(office.audio)))
    assert ran.status == 0
    assert float(re.search(r"Trigger jitter +(\S+)", ran.out)[1]) < 0.1


def test_a_tested_fault_leads_though_its_symptoms_are_commoner():
    def cause(fixes, **misses):
        fix = Fix(0, Pose.identity(), np.eye(6), (), np.zeros(0), 0.0)
        miss = likeliest_cause([Miss(0, Reason[name]) for name, n in misses.items() for _ in range(n)] + [fix] * fixes)
        return miss and miss.reason.name

    assert cause(10, NO_MATCH=60, CLIPPED=30) == "CLIPPED"
    assert cause(10, NO_MATCH=85, CLIPPED=5) == "NO_MATCH"
    assert cause(0, NEEDS_MOTION=50, GAP=1) == "NEEDS_MOTION"
    assert cause(60, NEEDS_MOTION=35, NO_MATCH=5) is None


def test_a_parked_robot_with_no_clock_is_not_called_fit(command, recording):
    audio = Simulation(Scene(bursts=8, parked_bursts=8)).audio()
    ran = command("check", *recording(audio, **NO_TRIGGERS))
    assert ran.status == 1
    assert ran.out.splitlines()[-1].startswith("Could not tell")


def test_a_rig_that_finds_no_pose_in_its_map_is_not_called_fit(command, recording, tmp_path):
    walls = tuple(Wall(normal, offset) for normal, offset in zip(np.eye(3), (7.9, 5.3, 3.7), strict=True))
    write_map(tmp_path / "other.yaml", RoomMap(np.zeros(3), walls=walls))
    ran = command("check", *recording(), "--map", tmp_path / "other.yaml")
    assert ran.status == 1
    assert "0 from the first 16 bursts" in ran.out
    assert "echo-localizer check" not in ran.out


def test_check_draws_the_matched_sources_on_the_echoes(command, recording, tmp_path):
    from matplotlib.image import imread

    assert command("check", *recording(), "--echogram", tmp_path / "echoes.png").status == 0
    red, _, blue = imread(tmp_path / "echoes.png")[50:, :, :3].transpose(2, 0, 1)
    assert (red - blue > 0.5).sum() > 1000 and (blue - red > 0.15).sum() > 5000
    assert "must end in" in command("check", *recording(), "--echogram", tmp_path / "echoes.wav").err


@needs_alsa
def test_check_listens_to_a_card_and_plays_on_it(recording, office, tmp_path):
    card = StandInCard(tmp_path, 32767 * np.vstack([office.audio.mean(0), office.audio])[:, 9600:-14400])
    words = ["check", *recording(triggers=None)[1:], "--device", "stand_in", "--seconds", "1.5", "--play"]
    program = [sys.executable, "-B", "-m", "echo_localizer.cli.main"]
    ended = subprocess.run([*program, *words, "--output-channel", "2"], env=card.env, capture_output=True, text=True)
    assert ended.returncode == 2 and "--output-channel is 2: it must be from 0 to 1" in ended.stderr
    ended = subprocess.run([*program, *words, "--output-channel", "1"], env=card.env, capture_output=True, text=True)
    assert "Listening to stand_in for 1.5 s" in ended.stderr
    assert "set channels: [1, 2, 3, 4]" in ended.stdout
    left, right = card.played()[1]
    assert np.abs(right).max() > 0.1 and not left.any()


def test_a_card_and_a_recording_exclude_each_other(command, recording):
    words = recording(triggers=None)
    for unfit in (words[1:], [*words, "--device", "USB"], [*words, "--play"], [*words, "--output-channel", 1]):
        ran = command("check", *unfit)
        assert ran.status == 2 and "--device" in ran.err


def test_a_long_recording_shows_progress_and_check_gives_up_on_its_silence(command, recording, office, survey):
    words = recording(**NO_TRIGGERS)
    soundfile.write(words[0], office.audio.T, 48000, "PCM_16")
    os.truncate(words[0], 5 * 10**9)  # a sparse file, and a header that was never finished
    ran = command("check", *words, *survey)
    assert ran.status == 0
    assert "Examining: 0 of 13021 s" in ran.err
    assert max(map(int, re.findall(r"(\d+) of 13021 s", ran.err))) < 40


def test_a_missing_library_is_named_in_one_line(recording, tmp_path):
    (tmp_path / "bag").mkdir()
    program = "import sys; sys.modules['rosbags'] = None; from echo_localizer.cli.main import main; sys.exit(main())"
    words = ["run", tmp_path / "bag", *recording(triggers=None)[1:], "--out", tmp_path / "out"]
    ended = subprocess.run([sys.executable, "-B", "-c", program, *words], capture_output=True, text=True)
    assert ended.returncode == 2
    assert re.fullmatch("echo-localizer: error: .*pip install rosbags.*\n", ended.stderr)

import csv
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import yaml
from bag_maker import BagMaker
from fake_driver import EPOCH_NS, chop, triggers

from echo_localizer.files.map import read_map, write_map
from echo_localizer.files.parameters import read_parameters
from echo_localizer.files.tum import read_tum, write_tum
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.sim.bag import write_bag
from echo_localizer.sim.scoring import align, errors

PROGRAM = [sys.executable, "-B", "-m", "echo_localizer.cli.main"]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new" / "out"


def distances(path, office, aligned=True):
    stamped = read_tum(path)
    bursts = [np.abs(office.times - stamp / 1e9).argmin() for stamp, _ in stamped]
    assert np.allclose([stamp / 1e9 for stamp, _ in stamped], office.times[bursts], atol=1e-4)
    found, true = [pose for _, pose in stamped], [office.truth[burst][1] for burst in bursts]
    return errors(found, true, align(found, true) if aligned else align([], []))[0]


def test_a_run_writes_all_its_results(command, recording, office, out, tmp_path):
    ran = command("run", *recording(), "--out", out, "--truth", tmp_path / "truth.tum")
    assert (ran.status, ran.err) == (0, "")
    live = distances(out / "trajectory.tum", office)
    assert len(live) >= 11
    assert live.max() < 0.01
    assert distances(out / "trajectory_smoothed.tum", office).max() < 0.01
    first = read_tum(out / "trajectory.tum")[0]
    speaker = dict(office.truth)[min(dict(office.truth), key=lambda stamp: abs(stamp - first[0]))].inverse()
    assert np.allclose(first[1].position, 0, atol=1e-6)
    saved = yaml.safe_load((out / "map.yaml").read_text())
    assert np.allclose(saved["speaker"], speaker.apply(np.array(office.simulation.scene.speaker)), atol=0.03)
    assert read_parameters(out / "resolved_params.yaml") == office.config
    assert f"{len(live)} of 16 bursts" in ran.out
    assert re.search(rf"Position error +{1e3 * np.median(live):.1f} mm", ran.out)
    assert f"{1e3 * np.median(live):.1f} mm" in (out / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def processed(monkeypatch):
    """Each burst's odometry and result, as the real localizer gets and gives them."""
    calls, process = [], Localizer.process

    def watched(localizer, burst, odometry):
        calls.append((odometry, process(localizer, burst, odometry)))
        return calls[-1][1]

    monkeypatch.setattr(Localizer, "process", watched)
    return calls


def test_the_table_of_bursts_has_each_outcome_and_covariance(command, recording, office, out, processed):
    ran = command("run", *recording(triggers=[0.001, *office.times]), "--out", out)
    assert ran.out.startswith("Fixes")
    header, gap, *rows = csv.reader((out / "bursts.csv").read_text().splitlines())
    assert header[:9] == ["time", "outcome", "sources", "xx", "xy", "xz", "yy", "yz", "zz"]
    assert gap[:9] == ["0.001000000", "GAP", "0", *[""] * 6]
    assert [row[0] for row in rows if row[1] == "FIX"] == (out / "trajectory.tum").read_text().split()[::8]
    fix = processed[-1][1]
    assert (len(rows), rows[-1][1:3]) == (16, ["FIX", str(len(fix.source_ids))])
    assert np.array(rows[-1][3:9], float) == pytest.approx(
        fix.covariance[[0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]], abs=0, rel=1e-6
    )


def test_odometry_comes_from_a_file(command, recording, office, out, tmp_path, processed):
    def wheels(time):
        return Pose.from_quaternion([0.4 * time + 9 * (time > 1.43), 0, 0], [0, 0, np.sin(time / 4), np.cos(time / 4)])

    times = np.arange(0, 2.1, 0.05)
    write_tum(tmp_path / "wheels.tum", [(round(time * 1e9), wheels(time)) for time in times])
    words = ["run", *recording(triggers=office.times[:12]), "--out", out, "--odometry", tmp_path / "wheels.tum"]
    assert command(*words).err == ""
    assert [burst for burst, (odometry, _) in enumerate(processed) if odometry is None] == [6, 10, 11]
    odometry, time = processed[4][0], office.times[4]
    assert odometry.pose.is_near(wheels(time), 1e-6, 1e-6)
    assert odometry.velocity == pytest.approx([0.4 * np.cos(time / 2), -0.4 * np.sin(time / 2), 0, 0, 0, 0.5], abs=1e-6)
    write_tum(tmp_path / "wheels.tum", [(round((time + 1.7e9) * 1e9), wheels(time)) for time in times])
    assert "covers none of the bursts' times" in command(*words).err


def test_a_drifting_cards_poses_and_odometry_are_on_the_bags_clock(
    command, recording, office, out, tmp_path, processed
):
    times = office.times / 1.0025
    pieces = chop(office.audio[:4], ppm=2500) + triggers(times)
    bag = BagMaker().add_pieces(pieces).write(tmp_path / "bag")
    wheels = [(EPOCH_NS + n * 10**8, Pose.from_quaternion([n / 10, 0, 0], [0, 0, 0, 1])) for n in range(50)]
    write_tum(tmp_path / "wheels.tum", wheels)
    words = [bag, *recording(triggers=None, sample_format="F32LE")[1:], "--out", out]
    command("run", *words, "--odometry", tmp_path / "wheels.tum")
    assert [odometry.pose.position[0] for odometry, _ in processed] == pytest.approx(times, abs=1e-6)
    counted = np.diff([result.stamp_ns for _, result in processed]) / 1e9
    assert counted.sum() == pytest.approx(np.ptp(office.times), abs=1e-4)
    assert command("run", *words).status == 0
    for name in ("trajectory.tum", "trajectory_smoothed.tum"):
        stamps = [(stamp - EPOCH_NS) / 1e9 for stamp, _ in read_tum(out / name)]
        assert stamps[-8:] == pytest.approx(times[-8:], abs=1e-4)


def test_untidy_files_give_the_poses_of_clean_ones(command, recording, office, out, tmp_path):
    audio = np.round(office.audio * 32767) / 32768
    assert command("run", *recording(audio), "--out", out).status == 0
    clean = np.loadtxt(out / "trajectory.tum")

    burst = np.pad(office.simulation.scene.signal(), (0, 24000)) / 2
    soundfile.write(tmp_path / "burst.wav", np.c_[burst, burst], 48000, "PCM_24")
    words = recording(signal_file=tmp_path / "burst.wav", channels=(4, 3, 2, 1))
    words[0] = tmp_path / "six.flac"
    soundfile.write(words[0], np.pad(audio[::-1], ((1, 1), (0, 0))).T, 48000, "PCM_24")
    words[-1].write_text("time\r\n" + words[-1].read_text().replace(".", ",").replace("\n", "\r\n"), "utf-16")
    assert command("run", *words, "--out", out).status == 0
    assert np.allclose(np.loadtxt(out / "trajectory.tum"), clean, atol=1e-3)


def test_a_bag_brings_its_own_triggers_and_truth(command, recording, office, out, tmp_path):
    write_bag(tmp_path / "bag", office.simulation)
    words = ["run", tmp_path / "bag", *recording(triggers=None)[1:], "--out", out]
    ran = command(*words)
    assert ran.status == 0
    assert float(re.search(r"Position error +([\d.]+) mm", ran.out)[1]) < 4
    refused = command(*words, "--trigger-topic", "/absent")
    assert refused.status == 2
    assert re.search("/absent.*/speaker/trigger", refused.err)


def test_a_surveyed_map_gives_room_coordinates_from_the_first_burst(command, recording, office, out, tmp_path):
    write_map(tmp_path / "survey.yaml", office.simulation.surveyed_map())
    assert command("run", *recording(), "--out", out, "--map", tmp_path / "survey.yaml").status == 0
    gaps = distances(out / "trajectory.tum", office, aligned=False)
    assert len(gaps) == 16
    assert gaps.max() < 0.03


def test_the_output_map_may_be_the_input_and_is_rewritten_only_if_it_changed(command, recording, office, out):
    write_map(out / "map.yaml", office.simulation.surveyed_map())
    text = (out / "map.yaml").read_text() + "# measured with a tape\n"
    (out / "map.yaml").write_text(text)
    assert command("run", *recording(update_map=False), "--out", out, "--map", out / "map.yaml").status == 0
    assert (out / "map.yaml").read_text() == text
    assert command("run", *recording(), "--out", out, "--map", out / "map.yaml").status == 0
    assert read_map(out / "map.yaml").sources
    assert not (out / "map.1.yaml").exists()


def test_a_map_that_the_run_did_not_load_is_kept_and_a_rerun_adds_no_copy(command, recording, office, out):
    write_map(out / "map.yaml", office.simulation.surveyed_map())
    earlier = (out / "map.yaml").read_text()
    assert "kept as" in command("run", *recording(), "--out", out).err
    assert "kept as" not in command("run", *recording(), "--out", out).err
    assert [path.read_text() for path in out.glob("map.*.yaml")] == [earlier]


@pytest.mark.parametrize("text", ["format: 1\nspeaker: [1, 2", "format: 2\n"], ids=["damaged", "newer"])
@pytest.mark.parametrize("is_input", [True, False])
def test_an_unfit_map_in_the_folder_stops_the_run_before_anything_is_written(command, recording, out, text, is_input):
    out.mkdir(parents=True)
    (out / "map.yaml").write_text(text)
    ran = command("run", *recording(), "--out", out, *["--map", out / "map.yaml"] * is_input)
    assert ran.status == 2
    assert str(out / "map.yaml") in ran.err
    assert {path.name: path.read_text() for path in out.iterdir()} == {"map.yaml": text}


def test_noise_gives_status_1_a_reason_and_no_stale_poses(command, recording, office, out):
    out.mkdir(parents=True)
    (out / "trajectory.tum").write_text("0 0 0 0 0 0 0 1\n")
    noise = 0.01 * np.random.default_rng(0).standard_normal(office.audio.shape)
    ran = command("run", *recording(noise), "--out", out)
    assert ran.status == 1
    assert "the burst was not heard" in ran.out
    assert (out / "trajectory.tum").read_text() == ""
    assert not (out / "map.yaml").exists()
    assert "No pose." in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "words", "cause"),
    [
        ({}, ["--params", "absent.yaml"], "absent.yaml cannot be read"),
        ({}, ["--triggers", "audio.wav"], "audio.wav is damaged or is not text"),
        ({}, ["--out", "audio.wav"], "is a file"),
        ({}, ["--out", "audio.wav/out"], "cannot be written"),
        ({}, ["--map", "params.yaml"], "params.yaml is refused as a map"),
        ({"sample_rate": 44100}, [], "sample_rate"),
        ({"signal_file": "absent.wav"}, [], "signal_file"),
        ({"update_map": False}, [], "update_map"),
        ({"triggers": None}, [], "--triggers"),
        ({"array_frame": "head"}, [], "set array_pose"),
        ({}, ["--odometry", "triggers.txt"], "expected time x y z"),
    ],
)
def test_bad_input_gives_status_2_and_one_line(command, recording, out, tmp_path, monkeypatch, changes, words, cause):
    monkeypatch.chdir(tmp_path)
    ran = command("run", *recording(**changes), "--out", out, *words)
    assert (ran.status, ran.out) == (2, "")
    assert re.fullmatch(f"echo-localizer: error: .*{cause}.*\n", ran.err)
    assert not out.exists()


def test_the_truth_is_not_overwritten(command, recording, tmp_path):
    words = recording()
    truth = (tmp_path / "truth.tum").rename(tmp_path / "trajectory.tum")
    assert command("run", *words, "--out", tmp_path, "--truth", truth).status == 2
    assert len(read_tum(truth)) == 16


def test_a_full_disk_gives_one_line_and_leaves_the_old_map(recording, office, out):
    write_map(out / "map.yaml", office.simulation.surveyed_map())
    before = (out / "map.yaml").read_bytes()
    four_kilobytes_a_file = ["sh", "-c", 'ulimit -f 8 && exec "$@"', "sh"]
    ended = subprocess.run([*four_kilobytes_a_file, *PROGRAM, "run", *recording(), "--out", out], capture_output=True)
    assert ended.returncode == 2
    assert re.fullmatch(rb"echo-localizer: error: .*map.yaml cannot be written.*\n", ended.stderr)
    assert (out / "map.yaml").read_bytes() == before
    assert not list(out.glob(".*"))


def test_ctrl_c_gives_no_traceback(recording, out, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    words = [*PROGRAM, "run", *recording(), "--out", out, "--triggers", tmp_path / "pipe"]
    # A shell that runs the tests in the background leaves SIGINT ignored.
    process = subprocess.Popen(words, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL))
    with open(tmp_path / "pipe", "w"):  # returns once the command is waiting for its triggers
        process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60)[1] == b"echo-localizer: interrupted\n"
    assert process.returncode == 130


@pytest.mark.parametrize("name", ["run", "check", "align", "signal", "place", "simulate"])
def test_every_command_has_help(command, capsys, name):
    with pytest.raises(SystemExit, match="0"):
        command(name, "--help")
    assert f"usage: echo-localizer {name} " in capsys.readouterr().out


def test_numpy_is_not_imported_before_its_threads_are_limited():
    program = "import sys, echo_localizer.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0

"""From a faulty driver to poses: no wrong one, and tracking carries on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from bag_maker import BagMaker
from fake_driver import RATE, assembler_for, chop, feed, misses, piece_at, seconds, triggers
from float_wav import write_wav

from echo_localizer.files.recording import open_recording
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Burst, Fix, Reason
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import score

SCENE = Scene(bursts=24, loopback=True)
EXACT = SCENE.config(loopback_channel=-1, sample_format="F32LE")
UNCERTAIN = replace(EXACT, trigger_uncertainty=0.05)


@cache
def rendered():
    simulation = Simulation(SCENE)
    return simulation, simulation.audio(), np.array([emission.time for emission in simulation.emissions()])


def locate(windows, config, room_map=None):
    localizer = Localizer(config, SCENE.signal(), room_map)
    return [each.labelled(localizer.process(each)) if isinstance(each, Burst) else each for each in windows]


def run(pieces, config, room_map=None):
    assembler = assembler_for(config)
    return locate(feed(assembler, pieces) + assembler.finish(), config, room_map)


def assert_tracked(results, skipped=(), alignment=None):
    simulation, _, emitted = rendered()
    outcome = score(zip(results, map(simulation.pose_at, emitted), strict=True), alignment=alignment)
    assert outcome.wrong == 0
    assert outcome.median < 0.01
    assert {place for place in misses(results) if place >= 6} == set(skipped)


def test_every_fault_in_one_run():
    _, audio, emitted = rendered()
    audio, starts = audio[:4].copy(), np.round(emitted * RATE).astype(int)
    audio[1, starts[13] + 900] = np.nan
    audio[0, starts[15] : starts[16]] = np.clip(40 * audio[0, starts[15] : starts[16]], -1, 1)
    audio[0, starts[16] - 1000 : starts[16]] /= 40
    audio[3, starts[17] - 1000 : starts[20] - 1000] = 0
    pieces = chop(audio, (480, 512, 441, 960))
    pieces.remove(piece_at(pieces, 0, emitted[7] + 0.02))
    piece_at(pieces, 1, emitted[9] + 0.02).arrival += 0.1
    halved = piece_at(pieces, 2, emitted[11] + 0.02)
    halved.data = halved.data[:-2]
    pieces.append(piece_at(pieces, 3, emitted[21] + 0.02))
    results = run(pieces + triggers(emitted), EXACT)

    expected = {7: Reason.GAP, 9: Reason.GAP, 11: Reason.GAP, 13: Reason.BAD_SAMPLES, 15: Reason.CLIPPED}
    expected |= dict.fromkeys([17, 18, 19], Reason.SILENT_MICROPHONE)
    assert_tracked(results, expected)
    assert {place: results[place].reason for place in expected} == expected


@pytest.mark.parametrize("triggered", [True, False])
def test_jitter_drift_and_a_lost_chunk_in_a_known_map(triggered):
    simulation, audio, emitted = rendered()
    pieces = chop(audio[:4], jitter=0.004, ppm=1000)
    pieces.remove(piece_at(pieces, 2, emitted[10] + 0.02))
    results = run(pieces + triggers(emitted - 0.02) * triggered, UNCERTAIN, simulation.surveyed_map())
    assert_tracked(results, [10], Pose.identity())


def test_a_loopback_needs_neither_trigger_nor_map():
    assert_tracked(run(chop(rendered()[1], jitter=0.004), replace(UNCERTAIN, loopback_channel=4)))


def test_a_second_lap_gives_the_same_poses():
    _, audio, emitted = rendered()
    lap = chop(audio[:4]) + triggers(emitted)
    results = run(lap + [replace(piece, arrival=piece.arrival + 6) for piece in lap], EXACT)
    first, second = results[: len(emitted)], results[len(emitted) :]
    assert_tracked(second)
    for one, two in zip(first[6:], second[6:], strict=True):
        assert two.pose.position == pytest.approx(one.pose.position, abs=0.02)


def test_live_bag_and_wav_give_the_same_poses(tmp_path):
    _, audio, emitted = rendered()
    emitted = emitted[:12]
    pieces = chop(audio[:4, : 3 * RATE], 1024) + triggers(emitted)
    live = [fix for fix in run(pieces, EXACT) if isinstance(fix, Fix)]
    assert [seconds(fix) for fix in live[-6:]] == pytest.approx(emitted[-6:])
    write_wav(tmp_path / "a.wav", audio, RATE)
    for path, times in [(tmp_path / "a.wav", emitted), (BagMaker().add_pieces(pieces).write(tmp_path / "bag"), None)]:
        with open_recording(path, EXACT, SCENE.signal(), times) as recording:
            fixes = [fix for fix in locate((window for window, _ in recording), EXACT) if isinstance(fix, Fix)]
        for ours, theirs in zip(fixes, live, strict=True):
            assert ours.pose.position == pytest.approx(theirs.pose.position, abs=1e-9)

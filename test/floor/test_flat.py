"""Two simulated rooms with a loudspeaker in each, from the sound on."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from echo_localizer.cli.report import FloorNotes, write_report
from echo_localizer.files.map import read_map, write_map
from echo_localizer.floor.watch import SILENT
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Reason
from echo_localizer.sim.catalog import named_scene
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scoring import align, errors


def follow(localizer, bursts):
    return [(localizer.process(burst, odometry), truth) for burst, odometry, truth in bursts]


def distances(results, alignment):
    fixes = [(result.pose, truth.pose) for result, truth in results if isinstance(result, Fix)]
    return errors(*zip(*fixes, strict=True), alignment)[0]


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    scene = named_scene("small_flat", 1, 130)
    simulation, localizer = Simulation(scene), Localizer(scene.config(), scene.signals())
    bursts = [(burst, simulation.odometry_at(truth.time), truth) for burst, truth in simulation.bursts()]
    results, path = follow(localizer, bursts), tmp_path_factory.mktemp("flat") / "map.yaml"
    write_map(path, localizer.room_map())
    fixes = [(result, truth) for result, truth in results if isinstance(result, Fix)]
    return SimpleNamespace(
        config=scene.config(),
        signals=scene.signals(),
        bursts=bursts,
        results=results,
        fixes=fixes,
        findings=localizer.findings(),
        saved=read_map(path),
        alignment=align([fix.pose for fix, _ in fixes], [truth.pose for _, truth in fixes]),
    )


def test_one_drive_maps_both_rooms_in_one_frame(flat):
    counts = np.bincount([fix.loudspeaker for fix, _ in flat.fixes])
    assert counts.min() > 15 and len(counts) == 2
    assert distances(flat.results, flat.alignment).max() < 0.06
    assert [finding.words for finding in flat.findings] == ["is mapped and tied"] * 2
    passed_over = sum(getattr(result, "reason", None) is Reason.ELSEWHERE for result, _ in flat.results)
    in_vain = len(flat.results) - len(flat.fixes) - passed_over
    assert len(flat.fixes) > 120 and in_vain < 30 < passed_over


def test_the_second_map_gives_a_pose_within_a_metre(flat):
    own = [(result, truth) for result, truth in flat.results if result.loudspeaker == 1]
    first = next(index for index, (result, _) in enumerate(own) if isinstance(result, Fix))
    begun = max(index for index, (result, _) in enumerate(own[:first]) if result.reason is Reason.ELSEWHERE) + 1
    assert own[begun][1].pose.is_near(own[first][1].pose, 0.9, np.inf)


@pytest.mark.parametrize("loudspeaker", [0, 1])
def test_switched_on_in_either_room_it_has_a_pose_within_three_bursts(flat, loudspeaker):
    along = np.array([truth.pose.position[0] for _, _, truth in flat.bursts[:-3]])
    start = int(along.argmax() if loudspeaker else along.argmin())  # farthest from the wall between them
    bursts = [(burst, None, truth) for burst, _, truth in flat.bursts[start : start + 3]]
    assert distances(follow(Localizer(flat.config, flat.signals, flat.saved), bursts), flat.alignment).max() < 0.06


def test_put_down_in_the_other_room_it_is_heard_at_once(flat):
    along = np.array([truth.pose.position[0] for _, _, truth in flat.bursts[:-6]])
    here, there = (flat.bursts[start : start + 6] for start in (along.argmin(), along.argmax()))
    localizer, shift_ns = Localizer(flat.config, flat.signals, flat.saved), here[-1][0].stamp_ns - there[0][0].stamp_ns
    follow(localizer, [(burst, None, truth) for burst, _, truth in here])
    own = [(burst, truth) for burst, _, truth in there if burst.loudspeaker == 1][:2]
    later = [(replace(burst, stamp_ns=burst.stamp_ns + shift_ns + 10**8), None, truth) for burst, truth in own]
    assert distances(follow(localizer, later), flat.alignment).max() < 0.06


def test_a_loudspeaker_that_is_unplugged_is_named_and_keeps_its_map(flat, caplog):
    localizer = Localizer(replace(flat.config, update_map=False), flat.signals, flat.saved)
    start = [i for i, (fix, _) in enumerate(flat.results) if isinstance(fix, Fix) and fix.loudspeaker == 1][8]
    follow(localizer, flat.bursts[start : start + 4])
    follow(localizer, [each for each in flat.bursts[start + 4 : start + 36] if each[0].loudspeaker == 0])
    assert [finding.words == SILENT for finding in localizer.findings()] == [False, True]
    assert "loudspeaker 1 (" in caplog.text
    assert len(localizer.room_map().sources) == len(flat.saved.sources)


def test_the_report_shows_the_floor_and_keeps_a_files_name_as_text(flat, tmp_path):
    findings = [replace(flat.findings[0], name="<b>.wav"), flat.findings[1]]
    notes = FloorNotes(findings, [(burst.stamp_ns, odometry.pose) for burst, odometry, _ in flat.bursts])
    write_report(tmp_path / "report.html", [fix for fix, _ in flat.fixes], flat.saved, [], flat.config, floor=notes)
    page = (tmp_path / "report.html").read_text()
    assert all(
        f'class="{style}"' in page
        for style in ("dots heard voice0", "dots heard voice1", "dots covered voice1", "wall")
    )
    assert "&lt;b&gt;.wav is mapped and tied" in page

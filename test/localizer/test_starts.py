"""What a young map must show for a pose, and when it is given up."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from driving import drive, scene
from replaying import Tape
from scipy.spatial.transform import Rotation

from echo_localizer.atlas import draft, submap
from echo_localizer.atlas.submap import Submap
from echo_localizer.diagnosis.reasons import lacks_parallax
from echo_localizer.mapping import layout
from echo_localizer.mapping.self_similarity import turns_into_itself
from echo_localizer.records import Fix, Reason


@pytest.mark.parametrize(
    ("extent", "emission", "lacks"), [(0.5, 0.05, True), (1.0, 0.25, False), (1.0, 0.4, True), (5.0, 0.4, True)]
)
def test_a_first_pose_needs_both_a_way_and_a_known_emission(extent, emission, lacks):
    mapper = SimpleNamespace(extent=extent, doubt=SimpleNamespace(emission=emission), is_timed=False)
    assert lacks_parallax(mapper) is lacks


def test_a_draft_that_lacks_only_the_first_margin_is_kept_until_that_has_waned(monkeypatch):
    monkeypatch.setattr(draft, "FIRST_MARGIN", 1000.0)
    run = drive(scene("driving", 66, speed=0.5))
    assert set(run.reasons(5)) == {Reason.IMPRECISE}
    assert run.score(62).fix_share == 1


@pytest.mark.parametrize(("slips", "is_kept"), [(False, True), (True, False)])
def test_a_vague_draft_is_kept_if_its_echoes_have_held_it_all_the_way(monkeypatch, slips, is_kept):
    monkeypatch.setattr(Submap, "is_safe", lambda *_: False)
    if slips:
        monkeypatch.setattr(draft, "is_tied", lambda *_: False)
    run = drive(scene("driving", 50, speed=0.5))
    assert (set(run.reasons(5)) == {Reason.IMPRECISE}) is is_kept


@pytest.mark.parametrize(("one_has_failed", "fixes"), [(False, 2), (True, 0)])
def test_where_a_map_has_failed_two_sharp_bursts_on_a_vague_way_begin_no_frame(monkeypatch, one_has_failed, fixes):
    tape, lucky = Tape(scene("driving", 44, speed=0.5)), (40, 41)
    localizer, results = tape.localizer(), []
    for index, burst in enumerate(tape.bursts):
        error = np.diag([0.002 if index in lucky else 0.04, 0, 0]) ** 2
        monkeypatch.setattr(submap, "lasting_error", lambda *_, error=error: (error, 0.0))
        if index == 15 and one_has_failed:
            localizer._estimator.draft.start_afresh()
        results.append(localizer.process(burst))
    assert sum(isinstance(result, Fix) for result in results) == fixes


def test_a_draft_that_starts_over_hears_only_a_few_bursts_again(monkeypatch):
    monkeypatch.setattr(draft, "not_ready", lambda *_: Reason.STARTING)
    tape = Tape(scene("driving", 30, speed=0.5))
    localizer, weigh, calls = tape.play(stop=16).localizer, Submap.weigh, []
    first = localizer._estimator.draft.submap
    monkeypatch.setattr(
        Submap, "weigh", lambda self, burst: None if self is first else calls.append(weigh(self, burst))
    )
    for burst in tape.bursts[16:]:
        localizer.process(burst)
        if calls:
            break
    assert 0 < len(calls) <= 6  # three, and each once more as the first of a map


@pytest.mark.parametrize(("emission", "is_mapped"), [(0.1, True), (0.42, False)])
def test_a_map_whose_emission_time_is_open_takes_no_robot_back_far_from_its_way(emission, is_mapped):
    tape = Tape(scene("driving", 44, speed=0.5))
    localizer = tape.play(stop=12).localizer
    localizer.update_map()
    mapper = localizer._estimator.reference.submap.mapper
    mapper.doubt, before = replace(mapper.doubt, emission=emission), mapper.bursts
    results = [localizer.process(burst) for burst in tape.bursts[36:]]
    assert (mapper.bursts > before) is is_mapped
    assert any(isinstance(result, Fix) for result in results) is is_mapped


@pytest.mark.parametrize(("axis", "stands"), [("z", True), ("x", False)])
def test_a_refuted_symmetry_that_would_tip_the_robot_costs_no_pose(monkeypatch, axis, stands):
    askew = Rotation.from_euler(axis, 0.7).as_matrix()
    localizer = drive(scene("driving", 20, speed=0.5)).localizer
    monkeypatch.setattr(layout, "turns_into_itself", lambda *_: iter([askew]))
    localizer._estimator.reference.submap.layout.revise()
    assert localizer.is_symmetric() is stands


def test_images_whose_partners_lead_back_to_no_turn_are_no_symmetry():
    # The fourth is as vague in height as a flat array leaves it, so its image in the ceiling can pass for it.
    offsets = np.array([[0, 0, 0], [-4.5, 10.4, 0.1], [0.3, -0.6, 0], [-13.7, -6, -0.1], [4.7, 2, 0], [-13.6, -6, 5.5]])
    errors = np.array([[0, 0, 0], [1, 1, 4], [0, 1, 1], [2, 3, 256], [1, 1, 4], [11, 11, 32]]) / 100
    is_first_order = np.array([False, True, True, True, True, False])
    assert not list(turns_into_itself(offsets, errors[:, None] ** 2 * np.eye(3), is_first_order))

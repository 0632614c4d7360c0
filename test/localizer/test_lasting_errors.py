"""What one fit must own up to beyond its noise, and what may not be held against the map."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from driving import drive, scene
from replaying import Tape

from echo_localizer.atlas.lasting import LastingError
from echo_localizer.diagnosis.map_fit import MapTest
from echo_localizer.mapping.sources import Sources
from echo_localizer.records import Reason
from echo_localizer.tracking.unaided import Provenance, bursts_worth, error_if_standing, is_plainly_tied, lasting_error

TIMED, UNTIMED = 1e-8, 1.0  # variances of the emission


@pytest.fixture(scope="module")
def localizer():
    return drive(scene("driving", 12)).localizer


@pytest.fixture
def track(localizer):
    return localizer._estimator.reference.track


def lasting(track, of_beat, is_chosen=None, inherited=0.0, bends=0.0):
    count = len(track.fit.ratios)
    is_chosen = np.ones(count, bool) if is_chosen is None else is_chosen
    shifts = np.broadcast_to(inherited, (count, 3, 3))
    provenance = Provenance(is_chosen, np.zeros(count, bool), shifts, np.full((count, 4), bends))
    return lasting_error(track.fit, None, of_beat, provenance)[0]


def to_one_side(track):
    rays = track.fit.landmarks.positions - track.fit.state.pose.position
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    heard = rays[track.fit.presence > 0.5]
    return max((rays @ ray > np.cos(0.6) for ray in heard), key=lambda near: near @ track.fit.presence)


def test_with_no_beat_sources_to_one_side_hardly_tell_their_distance(track):
    assert lasting(track, UNTIMED).trace() < 1.5 * lasting(track, TIMED).trace()
    assert lasting(track, UNTIMED, to_one_side(track)).trace() > 3 * lasting(track, TIMED, to_one_side(track)).trace()


def test_a_pose_has_the_error_that_all_its_sources_have_inherited(track):
    root, rotation = np.diag([0.03, 0.01, 0.0]), track.fit.state.pose.rotation
    added = lasting(track, TIMED, inherited=root) - lasting(track, TIMED)
    assert rotation @ added @ rotation.T == pytest.approx(root**2, abs=1e-6)


def test_a_source_keeps_the_error_of_the_surest_place_that_it_was_heard_from():
    sources = Sources()
    ids = sources.add(position=np.zeros((2, 3)))
    sources.inherit(ids[1:], 0.03 * np.eye(3), known_ids=1)
    for metres in (0.02, 0.04):
        sources.inherit(ids, metres * np.eye(3), known_ids=2)
    assert sources["inherited"][:, 0, 0].tolist() == [0.0, 0.02]


def test_sound_from_a_shadow_errs_more(localizer, track):
    lit, half, deep = localizer._estimator.reference.submap.mapper.model.bends(np.log([1.5, 5.75, 100]))
    assert not lit.any() and half == pytest.approx(deep / 4, rel=0.01) and deep[0] == pytest.approx(0.004**2)
    assert lasting(track, TIMED, bends=deep[0]).trace() > 2 * lasting(track, TIMED).trace()


@pytest.mark.parametrize(("vague", "millimetres"), [(1, 17), (20, 34)])
def test_one_vague_burst_is_soon_forgotten_and_a_vague_way_is_not(vague, millimetres):
    of_late = LastingError()
    for index, metres in enumerate([0.005] * 20 + [0.5] * vague + [0.005] * 3):
        epoch, error = SimpleNamespace(stamp_ns=index * 200_000_000), np.diag([metres**2, 0, 0])
        of_late.note(last := SimpleNamespace(epoch=epoch, lasting_error=error, follows_on=index > 0))
    of_late.carry_to(last)
    assert 1e3 * last.lasting_error.trace() ** 0.5 == pytest.approx(millimetres, abs=1)


def test_faint_peaks_do_not_tie_a_robot_that_was_lost(track):
    fit, every = track.fit, np.ones(len(track.fit.ratios), bool)
    all_but_two_faint = np.where(fit.ratios >= np.sort(fit.ratios)[-2], fit.ratios, np.minimum(fit.ratios, 6))
    assert is_plainly_tied(fit, None, UNTIMED, every)
    assert not is_plainly_tied(replace(fit, ratios=all_but_two_faint), None, UNTIMED, every)


def test_nor_do_a_stack_and_one_clear_echo_beside_it_which_may_be_its_own_twin(track):
    fit = track.fit
    stack = fit.stacks(None)[fit.ratios.argmax()]
    is_heard = stack | (np.arange(len(stack)) == (fit.ratios * ~stack).argmax())
    assert not is_plainly_tied(fit, None, 0.001**2, is_heard)


def test_echoes_that_barely_beat_chance_only_shorten_the_trial_after_a_break_in_a_new_map(track):
    fit = track.fit
    loudest = np.argsort(-fit.ratios)
    chosen = (np.isin(np.arange(len(loudest)), loudest[:count]) for count in range(1, len(loudest)))
    worths = [bursts_worth(fit, None, 0.001**2, each, is_loaded=False) for each in chosen]
    assert worths[0] == 1 and 2 <= min(worth for worth in worths if worth > 1) < 4 < worths[-1]


def test_a_fast_turn_blurs_the_attitude_until_it_is_known_whether_the_robot_stops_to_listen(track):
    turning = 3.0 * np.eye(6)[5]
    assert not error_if_standing(track.fit, None, turning, 1.0).any()
    # Half of 3 rad/s, for the 10 to 40 ms that the echoes take.
    assert 0.015 < error_if_standing(track.fit, None, turning, 0.5)[5, 5] ** 0.5 < 0.06


def test_a_robot_that_is_switched_on_may_be_driving(localizer):
    tape = Tape(scene("driving", 12))
    started = tape.localizer(localizer.room_map())
    started.process(tape.bursts[5])
    track = started._estimator.reference.submap.hypotheses.tracks[0]
    at_rest = replace(track, belief=replace(track.belief, covariance=1e-6 * np.eye(14)))
    prior = next(at_rest.transitions(replace(track.epoch, stamp_ns=tape.bursts[6].stamp_ns))).prior
    assert 3 * prior.covariance[0, 0] ** 0.5 > 0.15  # as far as it gets at 0.75 m/s


@pytest.mark.parametrize(("share", "is_sharp", "is_blamed"), [(1, True, True), (0.3, True, False), (1, False, False)])
def test_the_map_is_not_blamed_for_one_burst_or_at_its_edge(localizer, track, share, is_sharp, is_blamed):
    test, submap = MapTest(), localizer._estimator.reference.submap
    for each in (1.0, share):
        test.confirm(replace(track, fit=replace(track.fit, log_likelihood=300 * each)), is_sharp)
    moved = replace(track, fit=replace(track.fit, shifted=20.0), was_moved=True, weight=-20.0, weight_if_moved=0.0)
    nothing = SimpleNamespace(ranges=np.zeros((0, 4)), snr=np.zeros(0))
    sound = SimpleNamespace(detections=nothing, echogram=localizer._estimator.echogram, rig=submap.rig)
    hypotheses = replace(submap.hypotheses, tracks=[moved])
    reasons = [test.reason(hypotheses, sound, has_searched=True) for _ in range(2)]
    assert [each is Reason.MAP_MISFIT for each in reasons] == [False, is_blamed]

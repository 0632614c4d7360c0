"""Each event does to the sound, the truth and the odometry what it says, and nothing else."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from echo_localizer.cli.main import main
from echo_localizer.errors import InputError
from echo_localizer.files.parameters import read_parameters
from echo_localizer.geometry.pose import Pose
from echo_localizer.sim import events
from echo_localizer.sim.catalog import SCENES, ordinary_day
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

RATE, UPRIGHT = 48000, Pose.identity()
ANECHOIC = Scene(bursts=6, ideal_speaker=True, absorption=1.0, furniture=0, air_loss=0.0, snr_db=120, clock_drift=0.0)
DRIVING = Scene(bursts=60, moving=True, clock_drift=0.0)


def simulated(scene, *happenings, **changes):
    return Simulation(replace(scene, events=happenings, **changes))


def times(simulation):
    return np.array([emission.time for emission in simulation.emissions()])


def levels(simulation):
    """A row for each burst, and a column for each microphone."""
    return np.array([burst.samples.std(1) for burst, _ in simulation.bursts()])


def matched(simulation, burst):
    return np.array([np.correlate(row, simulation.scene.signal()) for row in burst.samples])


def assert_heard_from(simulation, lean=UPRIGHT):
    """The direct sound comes when the true pose and the true emission say."""
    scene = simulation.scene
    for burst, emission in simulation.bursts():
        arrivals = burst.stamp_ns / 1e9 - burst.lead + matched(simulation, burst).argmax(1) / RATE
        distances = np.linalg.norm((emission.pose @ lean).apply(np.array(scene.microphones)) - scene.speaker, axis=1)
        assert (arrivals - emission.time) * 343 == pytest.approx(distances, abs=0.004)


def crest(sound):
    """The loudest sample against the 20 ms that follow it."""
    peak = np.abs(sound).argmax()
    return abs(sound[peak]) / sound[peak:][:960].std()


def steps(poses):
    return np.array([(before.inverse() @ after).as_step() for before, after in pairwise(poses)])


def counted_and_true(simulation):
    """The steps from burst to burst."""
    counted = [simulation.odometry_at(time).pose for time in times(simulation)]
    return steps(counted), steps([emission.pose for emission in simulation.emissions()])


@pytest.mark.parametrize(
    ("event", "late"),
    [
        (events.Seam(3, 0.087), [0, 0, 0, 0.087, 0.087, 0.087]),
        (events.LostSamples(2, 0.01), [0, 0, -0.01, -0.01, -0.01, -0.01]),
        (events.PaceChange(3, 400), [0, 0, 0, 80e-6, 160e-6, 240e-6]),
    ],
    ids=str,
)
def test_the_beat_steps_or_changes_its_pace(event, late):
    simulation = simulated(ANECHOIC, event)
    assert times(simulation) - times(Simulation(ANECHOIC)) == pytest.approx(late, abs=1e-9)
    assert_heard_from(simulation)


def test_lost_samples_are_cut_out_of_the_sound_that_rings():
    scene = replace(ANECHOIC, absorption=0.25, bursts=4)
    whole, cut = Simulation(scene).audio(), simulated(scene, events.LostSamples(2, 0.005, phase=0.1)).audio()
    at = int(np.flatnonzero(np.abs(whole[:, :30000] - cut[:, :30000]).max(0) > 1e-4)[0])
    assert at / RATE == pytest.approx(0.45 + 0.02, abs=0.001)
    assert np.abs(np.delete(whole, slice(at, at + 240), axis=1)[:, :45000] - cut[:, :45000]).max() < 1e-4


def test_a_loudspeaker_that_is_off_is_silent_and_comes_back_late():
    simulation = simulated(ANECHOIC, events.SpeakerOff(1, 3, 0.073))
    assert (levels(simulation).min(1) > 1e-4).tolist() == [True, False, False, False, True, True]
    assert np.diff(times(simulation))[3:] == pytest.approx([0.273, 0.2])


def test_a_change_of_volume_lasts_until_the_next_and_a_hand_covers_one_microphone():
    happenings = events.VolumeChange(4, 0), events.VolumeChange(2, -6), events.CoveredMicrophone(3, 2, microphone=1)
    expected = np.outer([1, 1, 0.501, 0.501, 1, 1], np.ones(4))
    expected[3:5, 1] *= 0.05
    assert levels(simulated(ANECHOIC, *happenings)) / levels(Simulation(ANECHOIC)) == pytest.approx(expected, rel=0.01)


def test_a_din_has_its_level_and_its_time():
    scene = replace(ANECHOIC, snr_db=30, silent=range(6))
    hiss, simulation = Simulation(scene).audio(), simulated(scene, events.Din(2, 2, decibels=14))
    din = simulation.audio() - hiss
    first, last = np.flatnonzero(din[0])[[0, -1]]
    assert np.array([first, last]) / RATE == pytest.approx(times(simulation)[[2, 4]], abs=0.002)
    assert 20 * np.log10(din[:, first:last].std() / hiss.std()) == pytest.approx(14, abs=0.2)


def test_a_kidnap_is_that_of_the_scenes_field():
    assert np.array_equal(simulated(ANECHOIC, events.Kidnap(3)).audio(), simulated(ANECHOIC, kidnaps=[3]).audio())


def test_a_lifted_robot_rises_tilts_and_is_put_down_while_its_wheels_stand_still():
    simulation = simulated(ANECHOIC, events.Lifted(2, 20, height=0.6, tilt=0.25), bursts=25)
    poses = [emission.pose for emission in simulation.emissions()]
    assert [poses[index].position[2] for index in (1, 12, 22)] == pytest.approx([0.3, 0.9, 0.3])
    assert [np.arccos(poses[index].rotation[2, 2]) for index in (1, 12, 22)] == pytest.approx([0, 0.25, 0], abs=1e-6)
    counted, true = counted_and_true(simulation)
    assert np.abs(counted[2:21]).max() < 1e-9 and np.abs(true[2:21]).max(1).min() > 0.03
    assert counted[22:] == pytest.approx(true[22:], abs=1e-9)
    assert_heard_from(simulation)


@pytest.mark.parametrize("name", ["living_room", "slanted"])
def test_a_robot_that_is_away_hears_only_faint_diffuse_sound(name):
    scene = replace(SCENES[name], bursts=42, snr_db=80, period=0.4)
    simulation = simulated(scene, events.Away(2, 38))
    bursts = list(simulation.bursts())
    assert scene.room.clearance(np.array([emission.pose.position for _, emission in bursts])).min() < 0
    before, outside, after = (matched(simulation, bursts[index][0])[0] for index in (1, 21, 41))
    assert 0.003 < np.abs(outside).max() / np.abs(before).max() < 0.1
    assert crest(outside) < 5 < min(crest(before), crest(after))


@pytest.mark.parametrize("event", [events.Away(5, 40), events.Lifted(5, 40)], ids=str)
def test_off_its_route_the_robot_moves_smoothly_at_the_stated_velocity(event):
    simulation = simulated(DRIVING, event)
    for time in np.arange(1.01, 10, 0.11):
        step = steps([simulation.pose_at(time), simulation.pose_at(time + 0.11)])[0]
        assert np.linalg.norm(step[:3]) < 0.11 * 1.1
        if isinstance(event, events.Away):
            assert simulation.odometry_at(time + 0.055).velocity == pytest.approx(step / 0.11, abs=0.03)


def test_odometry_drifts():
    counted, true = counted_and_true(simulated(DRIVING, odometry_drift=0.02))
    driven = np.linalg.norm(true[:, :3], axis=1).sum()
    assert np.linalg.norm(counted[:, :3], axis=1).sum() / driven == pytest.approx(1.02, abs=0.001)
    assert (counted - true)[:, 5].sum() / driven == pytest.approx(0.02, abs=0.001)


def test_odometry_is_reset_slips_and_freezes():
    simulation = simulated(
        DRIVING, events.OdometryReset(10), events.OdometrySlip(20, 5, 0.3), events.OdometryFreeze(40, 5)
    )
    counted, true = counted_and_true(simulation)
    at = [simulation.odometry_at(time) for time in times(simulation)]
    assert np.linalg.norm(at[10].pose.position) < 0.04 < 0.5 < np.linalg.norm(at[9].pose.position)
    assert (counted - true)[19:25, 0].sum() == pytest.approx(0.3, abs=0.01)
    assert at[22].velocity - Simulation(DRIVING).odometry_at(times(simulation)[22]).velocity == pytest.approx(
        [0.3, 0, 0, 0, 0, 0]
    )
    assert np.abs(counted[40:44]).max() < 1e-9 and not at[42].velocity.any()
    sound = np.r_[0:9, 10:19, 25:39, 45:59]
    assert counted[sound] == pytest.approx(true[sound], abs=1e-9)


def test_a_leaning_array_changes_the_sound_but_neither_the_truth_nor_the_parameters():
    simulation = simulated(ANECHOIC, array_lean=(0.0, 0.2))
    assert_heard_from(simulation, Pose.identity().stepped(np.array([0, 0, 0, 0, 0.2, 0])))
    assert simulation.pose_at(1.0).rotation[2] == pytest.approx([0, 0, 1])
    assert simulation.scene.config() == ANECHOIC.config()


def test_with_no_triggers_the_bursts_are_found_in_the_audio():
    simulation = simulated(ANECHOIC, events.SpeakerOff(2, 2, 0.05), triggers=False, bursts=7, snr_db=30)
    found = list(simulation.bursts())
    assert [emission.index for _, emission in found] == [0, 1, 4, 5, 6]
    assert all(0 < abs(burst.stamp_ns / 1e9 - emission.time) < burst.uncertainty for burst, emission in found)
    assert_heard_from(simulation)


def test_refurnishing_changes_its_share_and_keeps_the_changes_of_a_smaller_one():
    def faces(share, day=0):
        scene = replace(SCENES["living_room"], pieces=["carton", "screen", "bookcase"] * 2, refurnished=share, day=day)
        return {tuple(point) for point in Simulation(scene).furniture_mirror_points() if abs(point[2] - 1.3) < 1e-9}

    first, some, more, every = (faces(share) for share in (0, 1 / 3, 2 / 3, 1))
    assert first > first & some > first & more > first & every == set()
    assert set() < some - first < more - first
    assert len(first & some) / len(first) == pytest.approx(2 / 3, abs=0.17)
    assert faces(1 / 3, day=4) == some


def test_drawn_days_hold_every_event_and_set_up():
    days = [ordinary_day(Scene(seed=seed, bursts=300)) for seed in range(20)]
    kinds = {kind for kind in vars(events).values() if isinstance(kind, type) and issubclass(kind, events.Event)}
    assert {type(event) for day in days for event in day.events} == kinds - {events.Event, events.Spell}
    for field in ("triggers", "odometry", "two_d_mode"):
        assert {getattr(day, field) for day in days} == {False, True}
    assert all(any(day.array_lean) == day.two_d_mode == day.config().two_d_mode for day in days)
    assert 4 < np.mean([len(day.events) for day in days]) < 8
    assert ordinary_day(Scene(seed=3, bursts=900)).events[: len(days[3].events)] == days[3].events


def test_the_bag_of_a_day_with_no_triggers_has_none(tmp_path):
    assert main(["simulate", "--out", str(tmp_path), "--scene", "ordinary_day", "--bursts", "3"]) == 0
    assert read_parameters(tmp_path / "params.yaml").trigger_source == "audio"
    with AnyReader([tmp_path / "bag"]) as reader:
        assert "/ground_truth" in reader.topics and "/speaker/trigger" not in reader.topics


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: events.Seam(3, -0.1), "seconds must be a number from 0"),
        (lambda: events.Away(2.5, 3), "burst must be a whole number"),
        (lambda: events.Din(2, 0, 10), "bursts must be"),
        (lambda: simulated(ANECHOIC, "seam"), "such as Seam"),
        (lambda: simulated(ANECHOIC, events.LostSamples(2, 0.15)), "lose less"),
        (lambda: simulated(ANECHOIC, events.CoveredMicrophone(2, 1, 4)), "from 0 to 3"),
        (lambda: simulated(ANECHOIC, events.Lifted(2, 9, height=2), altitude=0.5), "lower its height"),
        (lambda: simulated(ANECHOIC, array_lean=(3, 0)), "radians"),
        (lambda: simulated(ANECHOIC, array_lean=0.05), "two angles"),
        (lambda: simulated(ANECHOIC, refurnished=50), "from 0 to 1"),
    ],
)
def test_an_impossible_event_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()

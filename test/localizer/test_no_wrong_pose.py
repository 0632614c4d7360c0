"""Cases that invite a wrong pose."""

from dataclasses import replace

import numpy as np
import pytest
from driving import drive, scene
from free_field import CONFIG, MICROPHONES, SIGNAL, burst_from, ranges_to

from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.room import Room
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Reason
from echo_localizer.sim.catalog import random_scene
from echo_localizer.sim.render import Simulation

CUBE_CENTRE = scene(room=Room.box(4, 4, 4), speaker=(2, 2, 2), loop_centre=(2, 2), loop_radii=(1.2, 1.2), kidnaps=(20,))
FLAT = [[3, 1, 1.2], [-2.5, 1.5, 1.2], [1, -4.5, 1.2], [2, 6, 1.2], [-5, -5, 1.2], [8, -2, 1.2], [-9, 3, 1.2]]


def free_field_run(sources, bursts=15, first=None):
    rng, localizer = np.random.default_rng(0), Localizer(CONFIG, SIGNAL)
    results = []
    for index in range(bursts):
        heard = first if first is not None and index == 0 else sources
        ranges = ranges_to(heard, MICROPHONES + np.array([0.06, 0.02, 0]) * index)
        results.append(localizer.process(burst_from(ranges, rng, index)))
    return results


@pytest.mark.parametrize(
    ("sources", "reason"), [([], Reason.NO_SIGNAL), (FLAT[:1], Reason.TOO_FEW_SOURCES), (FLAT, Reason.COPLANAR)]
)
def test_too_little_to_go_on_gives_no_pose_and_the_reason(sources, reason):
    results = free_field_run(sources)
    assert not any(isinstance(result, Fix) for result in results)
    assert [result.reason for result in results[3:]] == [reason] * 12


def test_the_papers_fewest_sources_suffice():
    last = free_field_run([*FLAT[:3], [2, 1, 5]])[-2:]
    assert last[1].pose.position - last[0].pose.position == pytest.approx([0.06, 0.02, 0], abs=0.001)


def test_a_poor_first_map_is_replaced():
    results = free_field_run([*FLAT, [2, 1, 5]], first=np.random.default_rng(1).uniform(-6, 6, (8, 3)))
    assert all(isinstance(result, Fix) for result in results[4:])


@pytest.mark.parametrize(("value", "reason"), [(0.0, Reason.NO_SIGNAL), (np.nan, Reason.BAD_SAMPLES)])
def test_audio_without_sound(value, reason):
    burst = burst_from(ranges_to(FLAT), np.random.default_rng(0))
    assert Localizer(CONFIG, SIGNAL).process(replace(burst, samples=burst.samples * value)).reason is reason


def test_the_centre_of_a_cube_is_ambiguous():
    run = drive(CUBE_CENTRE)
    assert run.score().wrong == 0
    assert run.localizer.is_symmetric()
    assert run.reasons(12) == [Reason.AMBIGUOUS] * 18


def test_a_hint_settles_a_symmetric_room_until_the_track_breaks():
    simulation = Simulation(CUBE_CENTRE)
    localizer = Localizer(CUBE_CENTRE.config(), CUBE_CENTRE.signal(), simulation.surveyed_map())
    localizer.hint(simulation.pose_at(0.25).stepped(np.array([0.2, -0.2, 0, 0, 0, 0.2])))
    run = drive(CUBE_CENTRE, localizer=localizer)
    assert run.score(0, Pose.identity()).wrong == 0
    assert run.reasons(0, 20) == []
    assert run.reasons(20) == [Reason.AMBIGUOUS] * 10


def test_a_wrong_hint_is_overruled():
    office = scene(bursts=4)
    localizer = Localizer(office.config(), office.signal(), Simulation(office).surveyed_map())
    localizer.hint(Pose(np.diag([-1.0, -1, 1]), np.array([0.5, 0.5, 2.0])))
    assert drive(office, localizer=localizer).score(0, Pose.identity()).fix_share == 1


@pytest.mark.parametrize("name", ["office", "cube", "late_trigger", "field"])
def test_it_finds_itself_within_three_bursts_of_a_kidnap_or_a_silence(name):
    run = drive(scene(name, 50, kidnaps=(22,), silent=range(30, 45)))
    assert run.score().wrong == 0
    assert run.reasons(24, 30) == run.reasons(47) == []
    assert run.reasons(30, 45) == [Reason.NO_SIGNAL] * 15


@pytest.mark.parametrize("shift", [(0.3, 0, 0), (0, -1.5, 0), (0, 0, 0.15), (0.5, -0.4, 0), (0.9, -0.7, 0.3)])
def test_a_moved_loudspeaker_is_told_and_leaves_the_map_unharmed(shift):
    office = scene(bursts=40)
    moved = drive(replace(office, moved_speaker=tuple(np.add(office.speaker, shift))))
    assert len(moved.reasons(20)) == 20
    assert moved.reasons(25).count(Reason.MAP_MISFIT) >= 14
    before = moved.localizer.room_map()
    assert np.allclose(moved.score().alignment.apply(before.speaker), office.speaker, atol=0.01)
    assert drive(scene(bursts=5), localizer=moved.localizer).reasons(2) == []


def test_a_loudspeaker_moved_along_a_corridor_is_not_taken_for_a_step():
    corridor = random_scene(26, 60)
    assert drive(replace(corridor, moved_speaker=tuple(np.add(corridor.speaker, (-0.2164, 0, 0))))).score().wrong == 0


def test_a_loudspeaker_lifted_while_the_robot_drives_with_no_clock():
    hall = replace(random_scene(422, 60), moving=True, trigger_latency=0.036, trigger_jitter=0.002)
    run = drive(replace(hall, moved_speaker=tuple(np.add(hall.speaker, (0, 0, 0.1934)))))
    assert len(run.reasons(30)) == 30


def test_a_loudspeaker_on_the_middle_plane_with_the_direct_sound_blocked():
    hidden = replace(random_scene(12, 40), kidnaps=(8, 20), blocked=(8, 9, *range(20, 25)))
    run = drive(hidden)
    assert run.score().wrong == 0
    assert run.reasons(27) == []


@pytest.mark.parametrize(("seed", "speed"), [(1, 2.0), (3, 2.4), (4, 2.8)])
def test_a_racing_robot_is_not_put_in_a_repeat_of_the_room(seed, speed):
    judged = drive(scene(bursts=40, seed=seed, speed=speed, moving=True)).score()
    assert judged.wrong == 0
    assert judged.fix_share > 0.6


@pytest.mark.parametrize(("seed", "height"), [(102, 0.183), (121, 0.093), (131, 0.084)])
def test_a_loudspeaker_on_the_floor_does_not_pass_for_an_inverted_microphone(seed, height):
    room = random_scene(seed, 40)
    run = drive(replace(room, speaker=(*room.speaker[:2], height)))
    assert (run.score().wrong, run.walls()[1]) == (0, 0)
    assert run.score().fix_share > 0.8


@pytest.mark.parametrize("order", [(1, 0, 2, 3), (0, 1, 3, 2), (1, 2, 3, 0), (1, 2, 0, 3)])
@pytest.mark.parametrize("name", ["office", "late_trigger"])
def test_channels_out_of_order_give_no_pose_and_the_reason(name, order):
    office = scene(name, 10)
    stated = np.array(office.microphones)[list(order)]
    assert drive(office, mic_positions=tuple(stated.ravel().tolist())).reasons(1) == [Reason.RIG_MISFIT] * 9


@pytest.mark.parametrize(("seed", "length"), [(427, 10.7515), (447, 10.3764)])
def test_a_symmetric_corridor_of_which_one_end_was_mapped(seed, length):
    corridor = replace(
        random_scene(seed, 45),
        room=Room.box(length, 2.2, 2.8),
        speaker=(length / 2, 1.1, 1.82),
        loop_centre=(length / 2, 1.1),
        loop_radii=(0.3 * length, 0.55),
        altitude=0.2,
        climb=0,
        tilt=0,
        kidnaps=(8, 20, 31),
    )
    assert drive(corridor).score().wrong == 0


@pytest.mark.parametrize("seed", [104, 116])
def test_a_narrow_band(seed):
    judged = drive(replace(random_scene(seed, 35), sample_rate=48000, sweep=(17000.0, 23000.0, 0.02))).score()
    assert judged.wrong == 0
    assert judged.fix_share > 0.8

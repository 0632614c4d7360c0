"""The simulator against physics. An ideal loudspeaker lets a plain correlation measure each arrival."""

import sys
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import signal

from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.catalog import SCENES, random_scene
from echo_localizer.sim.images import ImageModel
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

ANECHOIC = Scene(bursts=3, ideal_speaker=True, absorption=1.0, furniture=0, air_loss=0.0, snr_db=120)


def heard(scene):
    return list(Simulation(scene).bursts())


def microphones(scene, emission):
    return emission.pose.apply(np.array(scene.microphones))


def strongest(scene, burst):
    """The delay and the level of each channel's loudest arrival."""
    matched = signal.correlate(burst.samples, scene.signal()[None], "valid")
    fine = signal.resample(matched, 64 * matched.shape[1], axis=1)
    return fine.argmax(1) / 64 / scene.sample_rate - burst.lead, fine.max(1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sample_rate": 44100, "true_speed_of_sound": 350.0, "tilt": 0.3, "climb": 0.2, "altitude": 1.0},
        {"sample_rate": 96000, "sweep": (38000, 20000, 0.005), "room": SCENES["slanted"].room},
        {"trigger_latency": 0.2, "trigger_jitter": 0.003},
        {"trigger_latency": -0.03},
    ],
)
def test_the_direct_sound_has_the_delay_and_the_level_of_its_distance(changes):
    scene = replace(ANECHOIC, **changes)
    for burst, emission in heard(scene):
        distances = np.linalg.norm(microphones(scene, emission) - scene.speaker, axis=1)
        delays, levels = strongest(scene, burst)
        flight = delays + burst.stamp_ns / 1e9 - emission.time
        assert flight * (scene.true_speed_of_sound or 343) == pytest.approx(distances, abs=1e-4)
        assert levels * distances == pytest.approx((levels * distances).mean(), rel=0.005)
        assert abs(burst.stamp_ns / 1e9 - emission.time) <= burst.uncertainty + 1e-9


@pytest.mark.parametrize("room", [Room.box(6.1, 4.5, 2.7), Room(((0, 0), (6.1, 0), (6.1, 4.5), (-0.001, 4.5)), 2.7)])
def test_the_echoes_are_those_of_pyroomacoustics_own_impulse_response(room):
    import pyroomacoustics

    scene = replace(ANECHOIC, room=room, absorption=0.4, scattering=0.0, sweep=(2000, 12000, 0.01))
    burst, emission = heard(scene)[0]
    reference = pyroomacoustics.Room.from_corners(
        room.outline.T, fs=48000, max_order=4, materials=pyroomacoustics.Material(0.4)
    )
    reference.extrude(2.7, materials=pyroomacoustics.Material(0.4))
    reference.add_source(scene.speaker)
    reference.add_microphone(microphones(scene, emission)[0])
    reference.compute_rir()
    expected = np.convolve(reference.rir[0][0], scene.signal())[40:1000]  # it delays by 40 samples
    got = burst.samples[0, round(burst.lead * 48000) :][:960]
    assert np.corrcoef(got, expected)[0, 1] > 0.99


def test_a_moving_microphone_hears_the_sweep_from_where_it_is_at_each_instant():
    scene = replace(ANECHOIC, moving=True, speed=1.0)
    simulation = Simulation(scene)
    burst, emission = next(simulation.bursts())
    times = np.arange(burst.samples.shape[1]) / 48000 - burst.lead
    velocity = (simulation.pose_at(emission.time + 1e-4).apply(np.array(scene.microphones))[0]) * 1e4
    velocity -= microphones(scene, emission)[0] * 1e4

    def likeness(velocity):
        places = microphones(scene, emission)[0] + np.outer(times, velocity)
        sent = times - np.linalg.norm(places - scene.speaker, axis=1) / 343
        fine = signal.resample(scene.signal(), 480 * 64)
        return np.corrcoef(burst.samples[0], np.interp(sent * 48000 * 64, np.arange(480 * 64), fine))[0, 1]

    assert likeness(velocity) > 0.999
    assert likeness(np.zeros(3)) < 0.9


def test_the_reverberation_holds_the_energy_of_a_diffuse_field():
    scene = replace(ANECHOIC, absorption=0.2, scattering=0.5, bursts=1)
    both = [Simulation(each).audio().astype(float) for each in (scene, replace(scene, absorption=1.0))]
    total, direct = ((audio**2).sum(1) for audio in both)
    distances = np.linalg.norm(microphones(scene, next(Simulation(scene).emissions())) - scene.speaker, axis=1)
    diffuse_field = 16 * np.pi * (1 - 0.2) / (0.2 * scene.room.surface)
    assert ((total / direct - 1) / distances**2).mean() == pytest.approx(diffuse_field, rel=0.2)


def test_the_hiss_has_the_stated_level():
    scene = replace(ANECHOIC, snr_db=30)
    burst, emission = heard(scene)[0]
    distances = np.linalg.norm(microphones(scene, emission) - scene.speaker, axis=1)
    amplitude_at_3_m = (strongest(scene, burst)[1] * distances).mean() / (scene.signal() ** 2).sum() / 3
    hiss = Simulation(scene).audio()[:, :10000].std()
    assert 20 * np.log10(amplitude_at_3_m / np.sqrt(2) / hiss) == pytest.approx(30, abs=0.3)


def test_motor_whine_stands_out_of_the_hiss():
    quiet, loud = (Simulation(Scene(bursts=1, motor_whine=whine)).audio()[0, :4800] for whine in (False, True))
    crest = [np.abs(np.fft.rfft(sound)).max() / np.median(np.abs(np.fft.rfft(sound))) for sound in (quiet, loud)]
    assert crest[0] < 5
    assert crest[1] > 50


def test_a_real_loudspeaker_is_dull_from_behind():
    towards = microphones(ANECHOIC, next(Simulation(ANECHOIC).emissions())).mean(0) - ANECHOIC.speaker
    scenes = [replace(ANECHOIC, ideal_speaker=False, speaker_axis=tuple(sign * towards)) for sign in (1, -1)]
    front, back = (np.abs(np.fft.rfft(heard(scene)[0][0].samples[0], 48000)) for scene in scenes)
    assert back[3000] / front[3000] > 0.7
    assert back[16000] / front[16000] < 0.3


def test_a_box_and_a_floor_plan_agree_on_where_each_path_leaves_the_loudspeaker():
    speaker, ear = np.array([2.2, 3.1, 1.1]), np.array([[4.3, 2.4, 0.4]])
    box = ImageModel(Room(((1, 1), (6, 1), (6, 5), (1, 5)), 3), speaker).heard_at(ear)
    plan = ImageModel(Room(((1, 1), (6, 1), (6, 5), (0.9999, 5)), 3), speaker).heard_at(ear)
    nearest = np.linalg.norm(plan.positions[:, None] - box.positions, axis=2).argmin(1)
    assert len(set(nearest)) == len(box.positions) == 129
    expected = box.departures[nearest] / np.linalg.norm(box.departures[nearest], axis=1, keepdims=True)
    assert plan.departures == pytest.approx(expected, abs=1e-3)


def test_a_corner_hides_the_loudspeaker():
    model = ImageModel(SCENES["l_shape"].room, np.array(SCENES["l_shape"].speaker))
    images = model.heard_at(np.array([[2.0, 1.0, 0.4], [7.0, 2.8, 0.4]]))
    assert images.visible[:, images.orders == 0].ravel().tolist() == [True, False]


def test_silence_blocking_and_a_moved_loudspeaker():
    scene = replace(ANECHOIC, bursts=4, silent=[0], blocked=[1], moved_speaker=(4.0, 1.0, 2.0))
    silent, blocked, (burst, emission), _ = heard(scene)
    assert max(np.abs(silent[0].samples).max(), np.abs(blocked[0].samples).max()) < 1e-5
    distances = np.linalg.norm(microphones(scene, emission) - scene.moved_speaker, axis=1)
    assert strongest(scene, burst)[0] * 343 == pytest.approx(distances, abs=1e-4)
    assert np.abs(heard(replace(scene, absorption=0.3))[1][0].samples).max() > 0.01


def test_microphone_errors_change_the_sound_but_not_the_parameters():
    scene = replace(ANECHOIC, microphone_error=0.002)
    shifts = (strongest(scene, heard(scene)[0][0])[0] - strongest(scene, heard(ANECHOIC)[0][0])[0]) * 343
    assert 0.0005 < np.abs(shifts).max() < 0.008
    assert scene.config() == ANECHOIC.config()


def test_the_loopback_channel_holds_the_burst_at_its_emission():
    simulation = Simulation(replace(ANECHOIC, loopback=True, bursts=2, silent=[0]))
    matched = signal.correlate(simulation.audio()[4], ANECHOIC.signal(), "valid")
    peak = signal.resample(matched, 16 * len(matched)).argmax() / 16 / 48000
    assert peak == pytest.approx(simulation.emission_time(1), abs=1e-6)


def test_parking_and_kidnaps_move_the_truth_and_odometry_misses_the_kidnap():
    simulation = Simulation(Scene(bursts=20, parked_bursts=5, kidnaps=[12]))
    emissions = list(simulation.emissions())
    steps = np.linalg.norm(np.diff([each.pose.position for each in emissions], axis=0), axis=1)
    odometry = [simulation.odometry_at(each.time).pose.position for each in emissions]
    counted = np.linalg.norm(np.diff(odometry, axis=0), axis=1)
    assert steps[:5].max() == 0
    assert steps[11] > 1.5 > 0.15 > counted[11]
    assert np.delete(counted, 11) == pytest.approx(np.delete(steps, 11), abs=1e-9)
    assert counted[5:].mean() == pytest.approx(0.45 * 0.2, rel=0.25)


@pytest.mark.parametrize("name", ["field", "busy_lab"])
def test_chunks_and_windows_are_cuts_of_the_one_recording(name):
    simulation = Simulation(replace(SCENES[name], bursts=8, period=0.05))
    audio = simulation.audio()
    assert audio.shape == (simulation.channels, simulation.frames)
    for frames in (441, 10000):
        assert np.array_equal(np.hstack(list(simulation.chunks(frames))), audio)
    for burst, _ in simulation.bursts():
        first = round((burst.stamp_ns / 1e9 - burst.lead) * 48000)
        assert np.array_equal(burst.samples, audio[:, first : first + burst.samples.shape[1]])


def test_an_endless_run_starts_at_once():
    simulation = Simulation(Scene(bursts=10**12))
    assert [burst.samples.shape[0] for burst, _ in islice(simulation.bursts(), 2)] == [4, 4]
    assert next(simulation.chunks(480)).shape == (4, 480)


@pytest.mark.parametrize("name", [*SCENES, *range(12)])
def test_every_ready_made_scene_is_audible_and_unclipped(name):
    scene = replace(SCENES[name] if name in SCENES else random_scene(name), bursts=2)
    assert 0.02 < np.abs(Simulation(scene).audio()).max() < 0.9
    array = scene.config().microphones
    assert (0.09 if name == "flat_board" else 0.15) <= np.linalg.norm(array[:, None] - array, axis=2).max() <= 0.5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"speaker": (9, 1, 1)}, "not inside"),
        ({"loop_radii": (5, 1)}, "leave the room"),
        ({"period": 0.005}, "period"),
        ({"sample_rate": 16000}, "sample rate"),
        ({"bursts": 0}, "one burst"),
    ],
)
def test_an_impossible_scene_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        Simulation(Scene(**changes))


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyroomacoustics", None)
    with pytest.raises(InputError, match="pip install pyroomacoustics"):
        Simulation(Scene())

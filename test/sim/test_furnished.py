"""Furnished rooms against physics. An ideal loudspeaker lets a plain correlation measure each arrival."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special

from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.catalog import SCENES, random_furnished_scene
from echo_localizer.sim.furnished.boxes import Box, Solids
from echo_localizer.sim.furnished.furniture import inner_wall
from echo_localizer.sim.furnished.interior import Interior
from echo_localizer.sim.furnished.paths import Scatterers, Tracer
from echo_localizer.sim.furnished.people import People
from echo_localizer.sim.images import ImageModel
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.rigs import carried, grid, ring
from echo_localizer.sim.scene import Scene

ANECHOIC = Scene(bursts=1, ideal_speaker=True, absorption=1.0, furniture=0, air_loss=0.0, snr_db=120)
HALL = replace(ANECHOIC, room=Room.box(30, 30, 12), loop_centre=(15, 15), loop_radii=(1, 1))
HERTZ = np.array([2000.0, 20000.0])
NOTHING = Scatterers(np.zeros((0, 3)), np.zeros(0), np.zeros(0, int))


def paths(scene, speaker, listener, boxes=(), scatterers=NOTHING):
    interior = Interior(scene, boxes, np.random.default_rng(1))
    tracer = Tracer(interior, np.array(speaker, float), HERTZ, 343.0, 1e-6)
    return tracer.paths(np.array(listener, float), interior.solids, scatterers)


def gains_from(found, source):
    return found.gains[np.linalg.norm(found.sources - source, axis=1) < 1e-6].sum(0)


def first_burst(scene):
    """The matched filter's output against metres of path, and where the microphones were."""
    burst, emission = next(Simulation(scene).bursts())
    matched = signal.correlate(burst.samples, scene.signal()[None], "valid")
    fine = signal.resample(matched, 64 * matched.shape[1], axis=1)
    metres = 343 * (np.arange(fine.shape[1]) / 64 / scene.sample_rate - burst.lead)
    return metres, fine, emission.pose.apply(np.array(scene.microphones))


def path_errors(scene):
    metres, fine, microphones = first_burst(scene)
    return metres[fine.argmax(1)] - np.linalg.norm(microphones - scene.speaker, axis=1), microphones


@pytest.mark.parametrize("name", ["office", "slanted"])
def test_an_empty_room_has_the_images_of_pyroomacoustics(name):
    scene, listener = SCENES[name], np.array([4.1, 1.3, 0.45])
    found = paths(scene, scene.speaker, listener)
    images = ImageModel(scene.room, np.array(scene.speaker)).heard_at(listener[None])
    low = images.orders <= 3
    gaps = np.linalg.norm(found.sources[:, None] - images.positions[low], axis=2)
    assert sorted(gaps.argmin(1)) == list(range(low.sum()))
    assert gaps.min(1).max() < 1e-4
    assert found.gains[:, 0] == pytest.approx((0.75 * 0.85) ** (images.orders[low][gaps.argmin(1)] / 2))
    expected = images.departures[low][gaps.argmin(1)]
    assert np.abs(np.cross(found.departures, expected / np.linalg.norm(expected, axis=1)[:, None])).max() < 1e-3


def test_the_inner_corner_of_a_room_hides_the_loudspeaker():
    scene = SCENES["l_shape"]
    seen, hidden = (gains_from(paths(scene, scene.speaker, at), scene.speaker) for at in [(2, 1, 0.4), (7, 3.1, 0.4)])
    assert seen == pytest.approx(1)
    assert hidden.max() < 0.02


@pytest.mark.parametrize("aside", [-0.08, -0.03, 0.0, 0.03, 0.08])
@pytest.mark.parametrize("yaw", [0.0, 0.7])
def test_a_shadow_has_the_soft_border_of_a_knife_edge(aside, yaw):
    across, along = np.array([[-np.sin(yaw), np.cos(yaw), 0], [np.cos(yaw), np.sin(yaw), 0]])
    edge = np.array([15.0, 15.0, 5.0])
    screen = Box(tuple(edge - 3 * across), (1e-4, 6.0, 8.0), yaw=yaw)
    speaker, listener = edge + aside * across - 3 * along, edge + aside * across + 2 * along
    found = paths(HALL, speaker, listener, [screen])
    sine, cosine = special.fresnel(aside * np.sqrt(2 * HERTZ / 343 * (1 / 3 + 1 / 2)))
    assert gains_from(found, speaker) == pytest.approx(np.hypot(0.5 + sine, 0.5 + cosine) / np.sqrt(2), abs=0.02)
    round_the_edge = np.linalg.norm(edge - speaker) + np.linalg.norm(listener - edge) - 5
    assert found.detours[0] == pytest.approx(round_the_edge * (aside < 0), abs=1e-5)


def test_a_face_reflects_wholly_at_its_middle_half_at_its_rim_and_not_beyond():
    cupboard, wood = Box((20.5, 15, 5), (1, 4, 4)), np.sqrt([0.91 * 0.9, 0.85 * 0.7])
    for y, share in ((15, 1.0), (17, 0.5), (18.5, 0.0)):
        found = paths(HALL, (18, y, 5), (19, y, 5.01), [cupboard])
        assert gains_from(found, (22, y, 5)) == pytest.approx(share * wood, abs=0.002)


def test_a_small_face_reflects_treble_better_than_bass():
    found = paths(HALL, (17, 15, 5), (18, 15, 5), [Box((20.01, 15, 5), (0.02, 0.04, 0.04), "glass")])
    bass, treble = gains_from(found, (23, 15, 5)) / np.sqrt([0.97 * 0.98, 0.95 * 0.94])
    assert treble / bass == pytest.approx(10, rel=0.03)


def test_an_inner_wall_lets_sound_through_its_doorway_alone():
    wall = inner_wall(HALL.room, 15, doorways=[10])

    def through(y, z):
        return gains_from(paths(HALL, (14, y, z), (16, y, z), wall), (14, y, z))[1]

    assert through(10, 1) > 0.99
    assert max(through(12, 1), through(10, 3), through(10.45, 3), through(12, 0.01), through(0.01, 1)) < 0.01


def test_furniture_hides_small_things_too():
    thing = Scatterers(np.array([[15.0, 17, 5]]), np.array([0.05]), np.array([-1]))
    lit = paths(HALL, (15, 15, 5), (18, 17, 5), scatterers=thing)
    hidden = paths(HALL, (15, 15, 5), (18, 17, 5), [Box((15, 16.5, 5), (1.2, 0.1, 1.2))], thing)
    assert gains_from(lit, thing.positions) == pytest.approx(0.05 / 2)
    assert lit.detours[-1] == pytest.approx(2)
    assert gains_from(hidden, thing.positions)[1] < 1e-4


def test_carpet_and_air_take_the_treble_of_an_echo():
    scene = replace(HALL, speaker=(15, 15, 6), altitude=3, materials=("glass", "carpet", "glass"), air_loss=0.015)
    simulation = Simulation(replace(scene, room=Room.box(90, 90, 90), speaker=(45, 45, 6), loop_centre=(45, 45)))
    burst, emission = next(simulation.bursts())
    microphone = emission.pose.apply(np.array(scene.microphones[0]))
    near, far = np.linalg.norm(microphone - [[45, 45, 6], [45, 45, -6]], axis=1)
    starts = [round((burst.lead + metres / 343) * 48000) - 20 for metres in (near, far)]
    direct, echo = (np.abs(np.fft.rfft(burst.samples[0, start : start + 520], 4800)) for start in starts)
    for hertz, kept in ((4500, (1 - 0.573) * (1 - 0.219)), (15500, (1 - 0.761) * (1 - 0.369))):
        air = np.exp(-0.015 * (hertz / 1e4) ** 1.7 * (far - near))
        band = slice(hertz // 10 - 50, hertz // 10 + 50)
        assert echo[band].mean() / direct[band].mean() == pytest.approx(np.sqrt(kept) * air * near / far, rel=0.07)


def test_the_diffuse_sound_has_the_energy_of_the_bare_model_and_loses_its_treble_first():
    def late(scene):
        audio = Simulation(scene).audio().astype(float)
        return (audio[:, round(0.33 * 48000) :] / audio[:, :10000].std())[:, :4800]  # the hiss gives the scale

    bare = replace(ANECHOIC, absorption=0.15, scattering=0.6)
    furnished = replace(bare, out_of_square=1e-9)
    assert late(furnished).var() == pytest.approx(late(bare).var(), rel=0.1)
    spectrum = np.abs(np.fft.rfft(late(replace(furnished, air_loss=0.015)))) ** 2
    assert spectrum[:, 1500:1600].mean() < 0.2 * spectrum[:, 400:500].mean()


def test_walls_out_of_square_are_heard_where_the_truth_has_them():
    scene = replace(ANECHOIC, absorption=0.6, scattering=0.0, out_of_square=0.01)
    square, leaning = (Simulation(replace(scene, out_of_square=lean)).mirror_points() for lean in (0, 0.01))
    moved = np.linalg.norm(leaning - square, axis=1)
    assert moved[4] == 0  # the floor
    assert 0.02 < np.median(moved) < moved.max() < 0.3
    metres, fine, microphones = first_burst(scene)
    direct = fine[0].max() * np.linalg.norm(microphones[0] - scene.speaker)
    for image in leaning:
        distances = np.linalg.norm(microphones - image, axis=1)
        levels = [np.interp(distance, metres, row) * distance for distance, row in zip(distances, fine, strict=True)]
        assert np.median(levels) / direct == pytest.approx(np.sqrt(0.4), rel=0.25)  # echoes overlap


def test_the_truth_holds_the_faces_of_furniture_that_are_turned_to_the_loudspeaker():
    simulation = Simulation(replace(ANECHOIC, speaker=(1.0, 1.0, 2.0), boxes=[Box((5.9, 0.2, 0.5), (0.4, 0.4, 1.0))]))
    found = np.array(sorted(simulation.furniture_mirror_points().round(6).tolist()))
    assert found == pytest.approx(np.array([[1, -0.2, 2], [1, 1, 0], [10.4, 1, 2]]))
    assert simulation.mirror_points() == pytest.approx(Simulation(replace(simulation.scene, boxes=())).mirror_points())
    assert Simulation(ANECHOIC).furniture_mirror_points().shape == (0, 3)


def test_the_robots_deck_reflects_what_is_above_and_hides_what_is_below():
    deck = Box((0, 0, -0.1), (2.4, 2.4, 0.1), "glass")
    above = replace(HALL, speaker=(15, 15, 9), altitude=5, body=[deck])
    metres, fine, microphones = first_burst(above)
    near, far = np.linalg.norm(microphones[3] - [[15, 15, 9], [15, 15, 2 * 4.95 - 9]], axis=1)
    echo = fine[3] * (metres > near + 0.2)
    assert metres[echo.argmax()] == pytest.approx(far, abs=3e-4)
    assert echo.max() * far / (fine[3].max() * near) == pytest.approx(0.955, abs=0.02)
    assert first_burst(replace(above, speaker=(15, 15, 1)))[1].max() < 0.01 * fine.max()


def test_people_walk_round_the_robot_and_hide_the_loudspeaker_at_times():
    people, robot = People(3, ANECHOIC.room, Solids.of([]), np.random.default_rng(1)), np.array([[3.0, 2.2, 0.4]])
    spots = np.array([people.at(time, robot).centres[:, :2] for time in np.arange(0, 20, 0.1)])
    assert np.linalg.norm(spots - robot[:, :2], axis=2).min() == pytest.approx(0.65)
    assert 0.3 < np.median(np.linalg.norm(np.diff(spots, axis=0), axis=2)) / 0.1 < 1.3
    parked = replace(ANECHOIC, bursts=40, speed=0.0, people=4, speaker=(3.0, 2.2, 1.0))
    levels = np.array([burst.samples.std() for burst, _ in Simulation(parked).bursts()])
    assert levels.min() < 0.5 * levels.max()


@pytest.mark.parametrize("furnished", [{}, {"out_of_square": 0.001}])
def test_mounts_and_lags_lengthen_the_path(furnished):
    scene = replace(ANECHOIC, mount_delay=0.01, **furnished)
    for shape, curve in (("stalk", lambda cos: cos**4), ("ball", lambda cos: (1 - cos) ** 2 / 4)):
        errors, microphones = path_errors(replace(scene, mount_shape=shape))
        stalks, rays = microphones - microphones.mean(0), scene.speaker - microphones
        cosines = (stalks * rays).sum(1) / np.linalg.norm(stalks, axis=1) / np.linalg.norm(rays, axis=1)
        assert errors == pytest.approx(0.01 * curve(cosines), abs=1e-4)
    clipped = path_errors(replace(scene, mount_shape="clip"))[0]
    assert 0.002 < np.ptp(clipped) < 0.0101
    lags = np.array([0, 1e-5, 1e-4, 1e-3])
    assert path_errors(replace(scene, mount_delay=0, channel_lags=lags))[0] == pytest.approx(343 * lags, abs=1e-4)


@pytest.mark.parametrize("microphones", [ring(4, 0.04), grid(4, 0.042)])
def test_a_board_doubles_the_sound_from_above(microphones):
    scene = replace(HALL, speaker=(15, 15, 9), microphones=microphones, out_of_square=0.001)
    board = carried(microphones, scene.altitude)["body"][1:]
    free, on_board = (first_burst(replace(scene, body=body))[1].max(1) for body in ((), board))
    assert 1.3 < (on_board / free).min() <= (on_board / free).max() < 2


def test_a_dead_microphone_gives_only_hiss():
    audio = Simulation(Scene(bursts=1, dead_microphones=[2], loopback=True)).audio()
    hiss, burst = audio[:, :10000].std(1), audio[:, 12000:14000].std(1)
    assert burst[2] == pytest.approx(hiss[0], rel=0.1)
    assert np.delete(burst, 2).min() > 3 * hiss[0]


def test_a_regular_train_drifts_and_does_not_jitter():
    times = [each.time for each in Simulation(Scene(bursts=50, clock_drift=1e-4)).emissions()]
    assert np.diff(times) == pytest.approx(0.20002, abs=1e-12)


def test_sound_speeds_up_as_the_air_warms():
    scene = replace(ANECHOIC, bursts=3, warming=10.0, speed=0.0)
    simulation, speeds = Simulation(scene), []
    for burst, emission in simulation.bursts():
        matched = signal.correlate(burst.samples[0], scene.signal(), "valid")
        flight = signal.resample(matched, 64 * len(matched)).argmax() / 64 / 48000 - burst.lead
        speeds.append(np.linalg.norm(emission.pose.apply(np.array(scene.microphones[0])) - scene.speaker) / flight)
        assert simulation.speed_of_sound_at(emission.time) == pytest.approx(speeds[-1], abs=0.05)
    assert speeds == pytest.approx([343, 345.9, 348.8], abs=0.06)


def test_another_day_has_the_same_room_with_other_air_another_drive_and_the_chairs_moved():
    def both_days(**changes):
        return [Simulation(replace(SCENES["living_room"], bursts=1, day=day, **changes)) for day in (0, 1)]

    first, second = both_days()
    assert np.array_equal(first.mirror_points(), second.mirror_points())
    assert 0.85 < abs(first.speed_of_sound_at(0) - second.speed_of_sound_at(0)) < 2.4
    assert not first.pose_at(1).is_near(second.pose_at(1), 0.05, 0.05)
    for pieces, stay in ((["sofa", "table"], True), (["chair"], False)):
        before, after = (each.furniture_mirror_points() for each in both_days(pieces=pieces))
        assert len(before) >= 2
        assert np.array_equal(before, after) == stay


def test_random_furnished_scenes_are_valid_and_varied():
    scenes = [random_furnished_scene(seed, 1) for seed in range(16)]
    for scene in scenes:
        assert scene.config().trigger_uncertainty > 0
        assert 0.01 < np.abs(Simulation(scene).audio()).max() < 0.9
    assert {np.ptp(scene.microphones, axis=0)[2] > 0 for scene in scenes} == {True, False}
    assert len({len(scene.microphones) for scene in scenes}) >= 3
    assert np.ptp([scene.speaker[2] for scene in scenes]) > 2
    assert random_furnished_scene(3, 1) == scenes[3]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"materials": ("plaster", "lino", "plaster")}, "'lino' is not a material: choose from"),
        ({"materials": ("plaster",)}, "name three"),
        ({"pieces": ["piano"]}, "not a piece of furniture"),
        ({"people": -1}, "people is -1"),
        ({"out_of_square": 0.2}, "radians"),
        ({"warming": float("nan")}, "warming"),
        ({"mount_shape": "cone"}, "stalk, ball, clip"),
        ({"channel_lags": [0.0]}, "one for each"),
        ({"dead_microphones": [4]}, "from 0 to 3"),
        ({"boxes": [Box((1.75, 3.65, 1.15), (0.2, 0.2, 0.2))]}, "loudspeaker is inside"),
        ({"boxes": [Box((3, 2, 1), (0.3, 9, 2))]}, "run into"),
        ({"body": [Box((0, 0, 0), (1, 1, 0.2))]}, "inside the robot's body"),
    ],
)
def test_an_impossible_furnished_scene_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        Simulation(Scene(**changes))

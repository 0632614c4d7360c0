import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.transform import Rotation

from echo_localizer.cli.main import main
from echo_localizer.files.map import write_map
from echo_localizer.files.parameters import write_parameters
from echo_localizer.geometry.placement import propose, rate
from echo_localizer.geometry.room import Room
from echo_localizer.localizer import Localizer
from echo_localizer.room_map import RoomMap, Wall
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import score


@pytest.fixture
def place(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("echo_localizer.cli.place.picture._CELLS", 30)

    def run(words):
        status = main(["place", *words.split()])
        return status, "".join(capsys.readouterr())

    return run


def save_cube(path, walls=6):
    """As the robot would map it: turned, and with its origin somewhere inside."""
    turn, origin = Rotation.from_euler("z", 0.5).as_matrix(), np.array([2.5, 1.0, 0.3])
    normals, offsets = Room.box(4, 4, 4).planes()
    mapped = [Wall(turn @ normal, offset - normal @ origin) for normal, offset in zip(normals, offsets, strict=True)]
    write_map(path, RoomMap(turn @ (2 - origin), walls=tuple(mapped[:walls])))


@pytest.mark.parametrize(
    ("spot", "status", "words"),
    [
        ("2 2 2", 1, "and 44 more symmetries"),
        ("1 1 1.5", 1, "a reflection in the plane through (1, 1, 1.5) with normal (0.71, -0.71, 0)"),
        ("1 1.01 1.5", 1, "it confuses the wall y = 0 with the wall x = 0"),
        ("1 1 1", 1, "a turn by 120 degrees about the axis (0.58, 0.58, 0.58) through (1, 1, 1)"),
        ("0.7 1.2 2", 1, "the floor with the ceiling"),
        ("0.9 2.7 1.4", 0, "is good"),
        ("0,7 1,2 1,6", 0, "is good"),
    ],
)
def test_spots_in_a_cube(place, spot, status, words):
    got, said = place(f"--box 4 4 4 --speaker {spot}")
    assert got == status
    assert words in said
    assert imread("placement.png").std() > 0.1


def test_a_symmetry_of_most_sources_is_mentioned_but_passes(place):
    status, said = place("--box 6 4.5 2.7 --speaker 1 1 1.9")
    assert status == 0
    assert "little in reserve" in said


def test_a_coarse_rig_needs_a_larger_margin(place):
    write_parameters("rig.yaml", Scene(sweep=(2000, 4000, 0.01)).config())
    assert place("--box 4 4 4 --speaker 1 1.1 1.6")[0] == 0
    assert place("--box 4 4 4 --speaker 1 1.1 1.6 --params rig.yaml")[0] == 1


def test_proposals_beat_nearly_all_other_spots():
    room = Room.box(4, 4, 4)
    others = [rate(room, spot).partial_margin for spot in np.random.default_rng(5).uniform(0.4, 3.6, (100, 3))]
    proposals = propose(room)
    assert len(proposals) == 3
    for proposal in proposals:
        assert room.clearance(proposal.speaker) >= 0.4 - 1e-9
        assert proposal.partial_margin > np.percentile(others, 97)


def test_a_well_rated_spot_gives_more_fixes_than_a_badly_rated_one():
    room, good, bad = Room.box(4, 4, 4), (3.58, 1.04, 2.33), (2.0, 2.0, 1.3)
    assert rate(room, np.array(good)).margin > 0.5 > 0.01 > rate(room, np.array(bad)).margin
    scores = {}
    for spot in (good, bad):
        scene = Scene(bursts=24, room=room, speaker=spot, kidnaps=[12])
        localizer = Localizer(scene.config(), scene.signal())
        scores[spot] = score(((localizer.process(b), truth.pose) for b, truth in Simulation(scene).bursts()), 5)
    assert scores[good].fix_share > scores[bad].fix_share + 0.3
    assert scores[good].wrong == scores[bad].wrong == 0


def test_a_floor_plan_from_a_file_or_from_the_command(place, tmp_path):
    (tmp_path / "plan.csv").write_text("x,y\n0,0\n7,0\n7,3\n3,3\n3,7\n0,7\n0,0\n")
    from_file = place("--floor-plan plan.csv --height 2.8 --speaker 1 1 0.7")
    assert from_file == place("--floor-plan 0 0 7 0 7 3 3 3 3 7 0 7 --height 2.8 --speaker 1 1 0.7")
    assert from_file[0] == 1


def test_a_spot_beyond_a_maps_missing_wall_is_rated_with_a_warning(place):
    save_cube("map.yaml", walls=5)
    status, said = place("--map map.yaml --speaker -1.49 -0.05 3")
    assert status == 0
    assert "no wall towards (0, 0, 1)" in said


def test_a_saved_map_is_rated_and_gets_better_spots(place):
    save_cube("map.yaml")
    status, said = place("--map map.yaml --out spots.svg")
    assert status == 0
    assert "The map's loudspeaker at (-0.92, 0.64, 1.7) is ambiguous" in said
    best = next(line.split()[1:4] for line in said.splitlines() if line.startswith("  1 "))
    assert place(f"--map map.yaml --speaker {' '.join(best)}")[0] == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--box 4 4 4 --speaker 5 1 1", "not inside"),
        ("--box 4 -4 4", "above zero"),
        ("--box 4000 4000 2700", "give metres"),
        ("--box 4 nan 4", "finite number"),
        ("--box 4 4 4 --out picture.txt", ".png"),
        ("--floor-plan 0 0 4 0 4 4", "--height"),
        ("--floor-plan 0 0 4 0 4 --height 3", "an x and a y"),
        ("--floor-plan absent.txt --height 3", "absent.txt"),
        ("--map map.yaml", "too few walls"),
    ],
)
def test_bad_input_exits_2_with_the_cause(place, words, cause):
    save_cube("map.yaml", walls=4)
    status, said = place(words)
    assert status == 2
    assert cause in said

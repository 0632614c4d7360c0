import re

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from echo_localizer.errors import InputError
from echo_localizer.files.map import read_map, write_map
from echo_localizer.files.tum import read_tum, write_tum
from echo_localizer.geometry.alignment import align_drives
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.trajectory import Trajectory
from echo_localizer.room_map import RoomMap, Source, Wall

FRAME = Pose(Rotation.from_euler("xyz", [0.02, -0.01, 2.1]).as_matrix(), np.array([12.0, -7.0, 0.3]))
ROOM = RoomMap(
    np.array([1.0, 2, 1]),
    (Source(7, np.array([5.0, 2, 1]), np.diag([1e-4, 4e-6, 1e-6]), 1, 0.9),),
    (Wall(np.eye(3)[0], 3.0),),
)
EPOCH_S = 1_790_000_000


def loop(time):
    turn = 0.3 * time + 0.4 * np.sin(0.2 * time)
    return np.array([1.7 * np.sin(turn), 1.1 - 1.1 * np.cos(turn) + 0.2 * np.sin(2 * turn), 0])


def circle(time):
    return 1.5 * np.array([np.sin(0.3 * time), np.cos(0.3 * time), 0])


def drive(path=loop, frame=None, rate=5, offset=0.0, noise=0.002, seed=0, span=(0, 40), scale=1.0, mount=(0, 0, 0)):
    """The attitudes' noise is a hundredth of a radian for 2 cm."""
    rng, frame, stamped = np.random.default_rng(seed), frame or Pose.identity(), []
    for time in np.arange(*span, 1 / rate):
        x, y, _ = path(time + 1e-3) - path(time)
        turn = Rotation.from_rotvec([0, 0, np.arctan2(y, x)]) * Rotation.from_rotvec(rng.normal(mount, noise / 2))
        pose = Pose(turn.as_matrix(), scale * path(time) + rng.normal(0, noise, 3))
        stamped.append((round(time * 1e9) + round(offset * 1e9), frame @ pose))
    return stamped


@pytest.fixture
def align(command, tmp_path):
    write_map(tmp_path / "map.yaml", ROOM)

    def call(*words, ours=None, theirs=None):
        for name, stamped in (("trajectory", ours), ("reference", theirs)):
            if stamped is not None:
                write_tum(tmp_path / f"{name}.tum", stamped)
                words += (f"--{name}", tmp_path / f"{name}.tum")
        return command("align", tmp_path / "map.yaml", "--out", tmp_path / "new.yaml", *words)

    return call


def test_another_map_at_the_output_is_kept(align, tmp_path):
    write_map(tmp_path / "new.yaml", ROOM)
    (tmp_path / "points.txt").write_text("0 0 0 1 0 0\n2 0 0 3 0 0\n0 2 0 1 2 0\n")
    assert align("--points", tmp_path / "points.txt").status == 0
    assert read_map(tmp_path / "new.yaml").speaker == pytest.approx([2, 2, 1])
    assert read_map(tmp_path / "new.1.yaml").speaker == pytest.approx([1, 2, 1])


def figure(name, ran):
    return float(re.search(rf"{name} +(-?[\d.]+)", ran.out)[1])


@pytest.mark.parametrize("seed", range(6))
def test_a_known_frame_is_recovered_from_a_reference_with_2_cm_of_noise(seed):
    rng = np.random.default_rng(seed)
    frame, offset = (
        Pose(Rotation.random(None, seed).as_matrix(), rng.normal(0, 20, 3)),
        rng.uniform(-1, 1) + EPOCH_S * (seed % 2),
    )
    theirs = drive(
        frame=frame,
        rate=10,
        offset=offset,
        noise=0.02,
        seed=seed + 1,
        span=(-15 * (seed % 3) + 5, 50),
        mount=(0.02, 0, 0.05),
    )
    theirs[-300:-285] = [(stamp, Pose(pose.rotation, pose.position + 0.6)) for stamp, pose in theirs[-300:-285]]
    found = align_drives(Trajectory(drive()), Trajectory([(0, frame), *theirs]))
    assert found.motion.is_near(frame, 0.01, np.radians(0.2))
    assert found.time_offset_ns / 1e9 == pytest.approx(offset, abs=0.01)
    assert found.outliers >= 15


def test_the_map_is_moved_and_the_figures_are_reported(align, tmp_path):
    ran = align(ours=drive(), theirs=drive(frame=FRAME, rate=20, offset=0.35, noise=0.02, seed=1))
    assert (ran.status, ran.err) == (0, "")
    assert figure("Residual", ran) == pytest.approx(20 * 3**0.5, abs=2)
    assert figure("Time offset", ran) == pytest.approx(0.35, abs=0.01)
    assert figure("Scale", ran) == pytest.approx(1, abs=0.002)
    assert np.allclose(read_map(tmp_path / "new.yaml").speaker, FRAME.apply(ROOM.speaker), atol=0.01)


def test_every_part_of_a_map_moves_together():
    moved = ROOM.moved(FRAME)
    [source], [wall] = moved.sources, moved.walls
    assert np.allclose(source.position, FRAME.apply(ROOM.sources[0].position))
    assert np.allclose(wall.mirror(moved.speaker), source.position)
    assert wall.normal @ source.covariance @ wall.normal == pytest.approx(1e-4)
    assert (source.id, source.order, source.reliability) == (7, 1, 0.9)


def test_poses_come_in_the_new_frame(command, align, recording, office, tmp_path):
    write_map(tmp_path / "map.yaml", office.simulation.surveyed_map())
    points = np.array([[0.0, 0, 0], [6, 0, 0], [6, 4, 0]])
    np.savetxt(
        tmp_path / "points.csv",
        np.hstack([points, FRAME.apply(points)]),
        "%.3f",
        ",",
        header="x,y,z,X,Y,Z",
        comments="",
    )
    assert align("--points", tmp_path / "points.csv").status == 0
    assert command("run", *recording(), "--map", tmp_path / "new.yaml", "--out", tmp_path / "out").status == 0
    assert read_tum(tmp_path / "out/trajectory.tum")[-1][1].is_near(FRAME @ office.truth[-1][1], 0.03, 0.02)


def test_topics_of_a_bag_serve(align, tmp_path):
    store = get_typestore(Stores.ROS2_HUMBLE)
    kinds = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    with Writer(tmp_path / "bag", version=8) as writer:
        for topic, stamped in (
            ("/pose", drive(offset=EPOCH_S)),
            ("/amcl_pose", drive(frame=FRAME, rate=1, offset=EPOCH_S)),
        ):
            kind = kinds["PoseStamped" if topic == "/pose" else "PoseWithCovarianceStamped"]
            connection = writer.add_connection(topic, kind.__msgtype__, typestore=store)
            for stamp, pose in stamped:
                body = kinds["Pose"](kinds["Point"](*pose.position), kinds["Quaternion"](*pose.quaternion))
                body = body if topic == "/pose" else kinds["PoseWithCovariance"](body, np.zeros(36))
                message = kind(kinds["Header"](kinds["Time"](*divmod(stamp, 10**9)), "map"), body)
                writer.write(connection, stamp, store.serialize_cdr(message, kind.__msgtype__))
    words = ["--bag", tmp_path / "bag", "--trajectory", "pose", "--reference"]
    assert re.search("no topic /absent.*/amcl_pose", align(*words, "/absent").err)
    assert align(*words, "/amcl_pose").status == 0
    assert np.allclose(read_map(tmp_path / "new.yaml").speaker, FRAME.apply(ROOM.speaker), atol=0.005)


def test_another_scale_and_another_body_frame_are_named(align):
    ran = align(ours=drive(), theirs=drive(frame=FRAME, scale=1.027, mount=(0, 0, 1.57)))
    assert figure("Scale", ran) == pytest.approx(1.027, abs=0.001)
    assert "speed_of_sound" in ran.err and "differ by 90 deg" in ran.err


def oval(time):
    """With stops, and so round that one part of it fits another."""
    turn = 0.2 * time + 0.18 * np.sin(time)
    return np.array([1.5 * np.cos(turn), 1.1 * np.sin(turn), 0])


def moved(stamped, first=0.0, last=1.0, jump=(0, 0, 0), lever=(0, 0, 0)):
    """That share of the poses is shifted, in the frame and on the robot."""
    return [
        (stamp, Pose(pose.rotation, pose.apply(np.array(lever)) + jump) if first <= n / len(stamped) < last else pose)
        for n, (stamp, pose) in enumerate(stamped)
    ]


@pytest.mark.parametrize("seed", range(6))
def test_the_larger_part_of_a_reference_that_jumps_gives_the_frame(seed):
    rng, share = np.random.default_rng(seed), (0.45, 0.3)[seed % 2]
    jump = Rotation.from_rotvec([0, 0, rng.uniform(0, 6.3)]).apply([(0.36, 0.2, 1.5)[seed % 3], 0, 0])
    theirs = drive(oval, FRAME, 10, EPOCH_S * (seed > 3), 0.01, seed + 1, (0, 30))
    first = (0, 1 - share, 0.3)[seed // 2]
    found = align_drives(Trajectory(drive(oval, span=(0, 30))), Trajectory(moved(theirs, first, first + share, jump)))
    assert found.motion.is_near(FRAME, 0.02, np.radians(0.5)) and found.lever is None
    assert found.outliers == pytest.approx(300 * share, abs=6)


def test_a_jump_is_named_and_not_blamed_on_the_air(align):
    ran = align(ours=drive(), theirs=moved(drive(frame=FRAME, noise=0.01, seed=1), 0, 0.4, (0.3, 0.2, 0)))
    assert ran.status == 0 and re.fullmatch(r".*only (59|60) % .* between 16.0 and 39.\d s .*jumped.*\n", ran.err)


@pytest.mark.parametrize("seed", range(4))
def test_a_sensor_away_from_the_base_is_fitted(align, tmp_path, seed):
    lever = np.array([0.2, np.random.default_rng(seed).uniform(-0.2, 0.2) * (seed > 0), 0])
    theirs = moved(drive(oval, FRAME, 10, 0.3 * seed, 0.01, seed + 1), lever=lever)
    turned = Pose(Rotation.from_rotvec([0, 0, seed]).as_matrix(), np.zeros(3))
    ran = align(ours=drive(oval), theirs=[(stamp, pose @ turned) for stamp, pose in theirs])
    assert [figure("Lever +x", ran), figure("Lever.* y", ran)] == pytest.approx(lever[:2], abs=0.015)
    assert np.allclose(read_map(tmp_path / "new.yaml").speaker, FRAME.apply(ROOM.speaker), atol=0.02)
    assert "speed_of_sound" not in ran.err


def in_thirds(stamped):
    return moved(moved(stamped, 0, 1 / 3, (0.5, 0, 0)), 2 / 3, 1, (0, 0.5, 0))


def spinning(stamped):
    return [(stamp, pose.stepped(np.array([0, 0, 0, 0, 0, stamp / 2e10]))) for stamp, pose in stamped]


@pytest.mark.parametrize(
    ("ours", "theirs", "offset", "cause"),
    [
        (loop, lambda: in_thirds(drive(noise=0.01)), None, "only 3. % of the reference's poses agree"),
        (loop, lambda: spinning(drive()), None, "do not turn alike"),
        (loop, lambda: drive(oval, noise=0.01), None, "one drive"),
        (circle, lambda: moved(drive(circle, noise=0.01, seed=1), lever=(0.2, 0, 0)), 0, "turns both ways"),
    ],
    ids=["two jumps", "other attitudes", "another drive", "a lever on a circle"],
)
def test_a_frame_that_the_drives_do_not_bear_out_is_refused(ours, theirs, offset, cause):
    with pytest.raises(InputError, match=cause):
        align_drives(Trajectory(drive(ours)), Trajectory(theirs()), offset)


def test_a_circle_needs_the_time_offset():
    ours, theirs = Trajectory(drive(circle)), Trajectory(drive(circle, FRAME, noise=0.02, seed=1))
    with pytest.raises(InputError, match="--time-offset"):
        align_drives(ours, theirs)
    assert align_drives(ours, theirs, 0).motion.is_near(FRAME, 0.01, np.radians(0.2))


@pytest.mark.parametrize(
    ("ours", "theirs", "words", "cause"),
    [
        ({"path": lambda time: np.array([0.3 * time, 0.03 * np.sin(time), 0])}, None, [], "too straight"),
        ({}, {"scale": 1000.0}, [], "one shape.*metres"),
        ({}, {"path": lambda time: loop(3 * time) * [1, 3, 1]}, [], "one shape"),
        ({}, {"span": (0, 1)}, [], "reference has 5 poses"),
        ({}, {}, ["--time-offset", "500"], "too few times in common"),
        ({}, {}, ["--points", "absent.txt"], "either"),
    ],
)
def test_what_cannot_fix_a_frame_is_refused(align, tmp_path, ours, theirs, words, cause):
    ran = align(
        *words,
        ours=drive(**ours),
        theirs=drive(frame=FRAME, noise=0.02, seed=1, **(ours if theirs is None else theirs)),
    )
    assert ran.status == 2
    assert re.fullmatch(f"echo-localizer: error: .*{cause}.*\n", ran.err)
    assert not (tmp_path / "new.yaml").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 0 0 1 1 0\n4 0 0 5 1 0\n", "at least 3"),
        ("0 0 0 1 1 0\n4 0 0 5 1 0\n9 0 0 10 1 0\n", "in a line"),
        ("0 0 0 1 1 0\n4 0 0 1 4 0\n0 3 0 5 1 0\n", "one shape"),
        ("map_x,new_x,map_y,new_y,map_z,new_z\n0,1,0,1,0,0\n", "the columns x x y y z z"),
        ("0 0 1 1\n", "line 1: expected x y z"),
    ],
)
def test_unfit_points_are_refused(align, tmp_path, text, cause):
    (tmp_path / "points.txt").write_text(text)
    assert cause in align("--points", tmp_path / "points.txt").err


def test_the_old_map_is_not_overwritten(align, tmp_path):
    assert "is MAP itself" in align("--out", tmp_path / "map.yaml", ours=drive(), theirs=drive(frame=FRAME)).err

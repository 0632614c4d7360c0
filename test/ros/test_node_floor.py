"""The node on a floor of two rooms."""

from pathlib import Path

from geometry_msgs.msg import PoseStamped
from ros_driver import Drive, Driver
from ros_peer import LATCHED, stamp
from visualization_msgs.msg import Marker, MarkerArray

from echo_localizer.files.map import read_map
from echo_localizer.sim.catalog import named_scene
from echo_localizer.sim.parameters import config_with_files

SAVED = Path(__file__).parents[1] / "files/map_format_2.yaml"


def test_it_follows_the_robot_through_a_doorway_and_forgets_one_loudspeaker(peer):
    drive = Drive(**vars(named_scene("small_flat", 1, 130)))
    files = list(config_with_files(drive.scene, peer.folder).signal_files)
    maps = {"map_file": str(SAVED), "map_save_file": str(peer.folder / "kept.yaml")}
    peer.start({"mic_positions": drive.parameters["mic_positions"], "signal_files": files, **maps})
    poses = peer.listen(PoseStamped, "echo_localizer/pose")
    markers = peer.listen(MarkerArray, "echo_localizer/mirror_points", LATCHED)
    Driver(peer, drive, trigger=None).play(since=1.0, until=7.0)

    for number in (0, 1):
        peer.wait_for_status(f"loudspeaker {number} ({Path(files[number]).name})", message="is mapped and tied")
    peer.wait(lambda: len(poses) > 20 and markers, "poses from both rooms")
    assert drive.errors(poses).max() < 0.05
    assert [stamp(pose) for pose in poses] == sorted(stamp(pose) for pose in poses)
    drawn = {marker.id for marker in markers[-1].markers if marker.ns == "loudspeaker" and marker.action == Marker.ADD}
    assert drawn == {0, 1}

    assert peer.call("echo_localizer/loudspeaker_0/reset").success and peer.call("echo_localizer/save_map").success
    assert set(read_map(peer.folder / "kept.yaml").rooms) == {1}

import fcntl
import os
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest
from _pytest.reports import CollectReport  # public only from pytest 7, and Humble has 6

NEEDED = ("rclpy", "tf2_msgs", "audio_common_msgs", "pyroomacoustics")


@pytest.hookimpl(tryfirst=True)
def pytest_make_collect_report(collector):
    """Skips each file here, before its imports can fail."""
    missing = [name for name in NEEDED if not find_spec(name)]
    if missing and isinstance(collector, pytest.Module):
        return CollectReport(collector.nodeid, "skipped", (__file__, 1, f"needs {', '.join(missing)}"), [])


@pytest.fixture(scope="session")
def domain():
    """A DDS domain on this host alone, which no other run of these tests uses."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for number in range(90, 50, -1):
        with open(Path(tempfile.gettempdir()) / f"echo_localizer_{os.getuid()}_domain_{number}.lock", "a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            os.environ["ROS_DOMAIN_ID"] = str(number)
            yield number
            return
    pytest.fail("every DDS domain for tests is taken")


@pytest.fixture
def peer(domain, tmp_path):
    from ros_peer import Peer

    peer = Peer(tmp_path)
    yield peer
    peer.close()


@pytest.fixture(scope="session")
def drive():
    """Five seconds of a simulated robot in an office."""
    from ros_driver import Drive

    return Drive()

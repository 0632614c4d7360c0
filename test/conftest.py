import os
import sys
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

# Tests run side by side, and their matrices are tiny.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1]))  # benchmarks/ is not installed

_RENDERED = "ECHO_LOCALIZER_TEST_SOUND"  # names the folder to xdist's workers


def pytest_addoption(parser):
    parser.addoption("--require-ros", action="store_true", help="a skipped test of the nodes counts as failed")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        folder = TemporaryDirectory(prefix="echo_localizer_sound_")  # pytest would keep its own folder for three runs
        config.add_cleanup(folder.cleanup)
        os.environ[_RENDERED] = folder.name


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_protocol(item):
    from rendered_once import rendered_once  # numpy must come after the setting above

    tests_the_simulator = item.nodeid.startswith("test/sim/")
    with nullcontext() if tests_the_simulator else rendered_once(Path(os.environ[_RENDERED])):
        yield


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    _fail_if_skipped((yield).get_result(), collector.config)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    _fail_if_skipped((yield).get_result(), item.config)


def _fail_if_skipped(report, config):
    # Jazzy's wheels have no launch_ros, so those tests can run only on a full ROS.
    of_a_node = report.nodeid.startswith("test/ros/") and "test_launch_files" not in report.nodeid
    if report.skipped and of_a_node and config.getoption("--require-ros"):
        report.outcome, report.longrepr = "failed", f"skipped in spite of --require-ros: {report.longrepr}"

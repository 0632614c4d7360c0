import os

import pytest

# Tests run side by side, and their matrices are tiny.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--require-ros", action="store_true", help="a skipped test of the nodes counts as failed")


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

"""docs/ros.md and config/ say what the code does."""

import re
from dataclasses import fields
from pathlib import Path

import yaml

from echo_localizer.config import Config
from echo_localizer.files.parameters import read_parameters
from echo_localizer.sim.scene import Scene

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/ros.md").read_text()
SHIPPED = ROOT / "config/echo_localizer.yaml"


def table(heading):
    """The cells of the first table under the heading."""
    lines = re.search(rf"^#+ {heading}\n.*?\n\|---\S*\n(.*?)(\n\n|\Z)", MANUAL, re.S | re.M)[1].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def quoted(cell):
    return re.findall("`(.*?)`", cell)


def documented(heading):
    """Each name in full, with its type."""
    rows = [(name, quoted(row[1])) for row in table(heading) for name in quoted(row[0])]
    return {"/" + name.replace("~", "echo_localizer").lstrip("/"): kind for name, kind in rows}


def test_the_parameter_table_is_that_of_the_code():
    rows = table("Parameters")
    assert [quoted(row[0])[0] for row in rows] == [field.name for field in fields(Config)]
    for (_, default, allowed, unit, meaning), field in zip(rows, fields(Config), strict=True):
        about = field.metadata
        assert yaml.safe_load(quoted(default)[0]) == ([] if field.default == () else field.default)
        assert allowed == (
            "{:g} to {:g}".format(*about["within"]) if about["within"] else ", ".join(about["choices"] or ())
        )
        assert (unit, meaning) == (about["unit"], about["meaning"])


def test_the_shipped_file_explains_each_parameter_and_keeps_its_default():
    assert read_parameters(SHIPPED) == Config(mic_positions=Scene().config().mic_positions)
    text = " ".join(SHIPPED.read_text().replace("#", "").split())
    for field in fields(Config):
        assert re.search(rf"{re.escape(field.metadata['meaning'])}.* {field.name}: ", text), field.name


def test_rviz_and_the_filter_listen_to_topics_that_exist():
    published = documented("Published topics")
    displays = yaml.safe_load((ROOT / "config/echo_localizer.rviz").read_text())["Visualization Manager"]["Displays"]
    shown = {display["Topic"]["Value"]: display["Class"].split("/")[1] for display in displays if "Topic" in display}
    assert len(shown) == 4 and all(kind in published[f"/{topic}"][0] for topic, kind in shown.items())
    ekf = yaml.safe_load((ROOT / "config/ekf.yaml").read_text())["/**"]["ros__parameters"]
    assert published[f"/{ekf['pose0']}"] == ["geometry_msgs/msg/PoseWithCovarianceStamped"]
    assert len(ekf["pose0_config"]) == len(ekf["odom0_config"]) == 15


def test_the_running_node_has_the_documented_topics_services_and_diagnostics(peer):
    peer.start(None, "--params-file", SHIPPED, "-p", "odom_frame:=odom", "-p", "loopback_channel:=4")
    peer.next_report()

    of_any_managed_node = "rcl_", "type_description", "lifecycle_msgs", "bond"

    def offered(kind):
        found = getattr(peer.node, f"get_{kind}_names_and_types_by_node")("echo_localizer", "/")
        return {name: types for name, types in found if not types[0].startswith(of_any_managed_node)}

    subscribed = documented("Subscribed topics")
    subscribed["/loopback/audio"] = subscribed["/mic0/audio"]
    del subscribed["/audio"], subscribed["/tf"]
    assert offered("subscriber") == subscribed
    assert offered("publisher") == documented("Published topics")
    assert offered("service") == documented("Services")
    keys = {key for row in table("Diagnostics") for key in quoted(row[0])}
    assert set(peer.status()) == keys | {"name", "level", "message"}

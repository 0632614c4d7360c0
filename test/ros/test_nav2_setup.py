"""What nav2.launch.py gives its nodes. These need no `ros2 launch`."""

import pytest
from ros_peer import write_parameters

from echo_localizer.errors import InputError
from echo_localizer.ros import nav2_setup


@pytest.fixture
def setup(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(in_file=None, **arguments):
        usual = {"array": "uma8", "map_file": "aligned.yaml", "odom_frame": "", "max_reckoning_error": 0.0}
        write_parameters(tmp_path / "rig/robot.yaml", usual | (in_file or {}))
        for name in ("floor.yaml", "rig/aligned.yaml"):
            (tmp_path / name).touch()
        declared = {"namespace": "", "name": "amcl", "autostart": "true", "map_file": ""}
        return nav2_setup.nav2_setup({"map": "floor.yaml", "params_file": "rig/robot.yaml", **declared, **arguments})

    return call


def test_the_localizer_is_managed_and_reckons_though_its_file_has_the_defaults(setup, tmp_path):
    localizer, map_server, manager = setup()
    assert {"autostart": "false", "odom_frame": "odom", "max_reckoning_error": "2.0"}.items() <= localizer.items()
    assert map_server == {"yaml_filename": str(tmp_path / "floor.yaml"), "frame_id": "map", "use_sim_time": False}
    assert manager["node_names"] == ["map_server", "amcl"] and manager["autostart"] is True


def test_the_file_beats_those_defaults_and_an_argument_beats_the_file(setup):
    in_file = {"odom_frame": "wheels", "max_reckoning_error": 0.5, "map_frame": "hall", "use_sim_time": True}
    localizer, map_server, manager = setup(in_file)
    assert (localizer["odom_frame"], localizer["max_reckoning_error"]) == ("wheels", "0.5")
    assert map_server["frame_id"] == "hall" and map_server["use_sim_time"] and manager["use_sim_time"]
    localizer, map_server, _ = setup(in_file, max_reckoning_error="0", use_sim_time="False")
    assert localizer["max_reckoning_error"] == "0" and not map_server["use_sim_time"]


@pytest.mark.parametrize(("bondpy", "timeout"), [(None, 0.0), (object(), 4.0)])
def test_the_manager_waits_for_a_bond_only_where_one_can_come(setup, monkeypatch, bondpy, timeout):
    monkeypatch.setattr(nav2_setup, "find_spec", {"bondpy": bondpy}.get)
    assert setup().manager["bond_timeout"] == timeout


@pytest.mark.parametrize(
    ("in_file", "arguments", "cause"),
    [
        ({}, {"map": "absent.yaml"}, "map .*absent.yaml does not exist"),
        ({"map_file": ""}, {}, "map_file is missing.*align"),
        ({"map_file": "new.yaml", "map_save_file": "new.yaml"}, {}, "rig/new.yaml does not exist"),
        ({"array": ""}, {}, "not nav2's"),
    ],
)
def test_what_is_missing_is_named(setup, in_file, arguments, cause):
    with pytest.raises(InputError, match=cause):
        setup(in_file, **arguments)

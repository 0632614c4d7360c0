import re
import sys

from echo_localizer.files.tum import read_tum

DEMO = [sys.executable, "-c", "import sys; from echo_localizer.ros.main import demo; sys.exit(demo())"]


def test_the_node_follows_the_simulator_and_the_demo_reports_its_error(peer):
    demo = peer.run([*DEMO, "--bursts", "40", "--out", "out"])
    assert demo.popen.wait(120) == 0, demo.log
    assert "scene: living_room" in demo.log
    assert float(re.search(r"Position error +([\d.]+) mm", demo.log)[1]) < 10
    assert re.search(r"Wrong poses +0 ", demo.log)
    assert len(read_tum(peer.folder / "out/trajectory.tum")) >= 20
    assert "Position error" in (peer.folder / "out/report.html").read_text()


def test_an_interrupted_demo_takes_its_simulator_with_it(peer):
    demo = peer.run([*DEMO, "--bursts", "1000", "--out", "out"])
    peer.wait(lambda: peer.node.count_publishers("/mic0/audio"), "the simulator")
    assert demo.end() == 130
    assert "Traceback" not in demo.log
    peer.wait(lambda: not peer.node.count_publishers("/mic0/audio"), "the simulator to end")

import base64
import re
import zlib
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from echo_localizer.cli.report import write_report
from echo_localizer.cli.summary import summarize
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene

CONFIG, ROOM = Scene().config(), Simulation(Scene(bursts=1)).surveyed_map()
EPOCH, STEP = 1_797_000_000 * 10**9, 200_000_000


def pose_at(step):
    return Pose(Rotation.from_rotvec([0, 0, 0.05 * step]).as_matrix(), np.array([2 + 1e-4 * step, 2, 0.3]))


def fix(step, shift=0.0):
    pose = Pose(np.eye(3), np.array([0, 0, shift])) @ pose_at(step)
    return Fix(EPOCH + round(step * STEP), pose, 3e-6 * np.eye(6), (0, 1, 2), np.array([2.0, 5.0, 9.0]), 0.001)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def drawn(self, style):
        return [each["d"] for tag, each in self.elements if tag == "path" and style in each["class"].split()]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def test_the_page_shows_the_room_and_needs_no_other_file(path):
    results = [Miss(EPOCH, Reason.STARTING), *map(fix, range(1, 9)), Miss(EPOCH + 9 * STEP, Reason.GAP)]
    echogram = np.where(np.arange(500) == 40, 0.0, -40.0)
    write_report(path, results, ROOM, [echogram] * 9 + [None], CONFIG)
    page = Page(path)
    assert all(text in page.text for text in ("8 of 10 bursts", Reason.STARTING.value, Reason.GAP.value, "3.0 mm"))
    assert [len(page.drawn(style)) for style in ("wall", "speaker", "path", "sigma", "error")] == [8, 2, 2, 2, 0]
    assert page.drawn("matched")[0].count("M") == 8 * 3

    [address] = [each[key] for _, each in page.elements for key in ("href", "src") if key in each]
    png = base64.b64decode(address.removeprefix("data:image/png;base64,"))
    shades = np.frombuffer(zlib.decompress(png[png.index(b"IDAT") + 4 : -16]), np.uint8).reshape(-1, 11)[::-1, 1:]
    assert np.argwhere(shades).tolist() == [[40, column] for column in range(9)]


def test_users_text_stays_text(path):
    text = '</title><script>alert("x")</script>'
    config = Scene().config(map_frame=text)
    write_report(path, [Miss(0, Reason.GAP, text)], None, [None], config, title=text, warnings=[text])
    page = Page(path)
    assert "script" not in [tag for tag, _ in page.elements]
    assert page.text.count(text) == 6


@pytest.mark.parametrize(
    "results",
    [[], [Miss(0, Reason.NO_SIGNAL)], [fix(0)], [fix(5), fix(5)], [fix(5), fix(6), fix(0)]],
    ids=["no burst", "no fix", "one fix", "one stamp", "looped"],
)
@pytest.mark.parametrize("room", [None, ROOM], ids=["no map", "map"])
def test_short_runs_draw_only_numbers(path, results, room):
    write_report(path, results, room, [np.zeros(500)] * len(results), CONFIG, [(EPOCH, pose_at(0))])
    text = re.sub('href="[^"]*"', "", path.read_text(encoding="utf-8"))
    assert not re.search(r"(?<![a-z])(nan|inf)", text)
    assert ("No pose." in text) == (not any(isinstance(result, Fix) for result in results))


def test_a_long_run_stays_small_and_still_shows_its_one_wrong_pose(path):
    results = [fix(step, shift=0.5 * (step == 7777)) for step in range(10_000)]
    echograms = list(np.random.default_rng(0).uniform(-60, 0, (100, 500))) * 100
    truth = [(EPOCH + step * STEP, pose_at(step)) for step in range(10_000)]
    summary = write_report(path, results, ROOM, echograms, CONFIG, truth)
    assert path.stat().st_size < 300_000
    assert "Echogram of the last 350 bursts" in Page(path).text
    assert ("Wrong poses", "1") in [figure[:2] for figure in summary.figures()]
    assert min(float(y) for y in re.findall(r" ([\d.]+)", Page(path).drawn("error")[0])) < 20  # pixels from the top


def test_the_truth_is_interpolated_and_aligned_but_not_stretched_over_gaps():
    elsewhere = Pose(Rotation.from_rotvec([0.1, 0.2, 2]).as_matrix(), np.array([5.0, 1, 0]))
    truth = [(EPOCH + step * STEP, elsewhere @ pose_at(step)) for step in (0, 1, 2, 3, 10)]
    summary = summarize([fix(step) for step in (-1, 0, 0.3, 1.9, 2.5, 6, 10, 11)], None, truth)
    assert np.isfinite(summary.position_error).tolist() == [False, True, True, True, True, False, True, False]
    assert np.nanmax(summary.position_error) < 1e-6
    assert np.nanmax(summary.angle_error) < 1e-6

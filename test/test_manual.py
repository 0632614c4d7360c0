import re
from pathlib import Path

import numpy as np
import pytest

from echo_localizer.records import Reason

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_troubleshooting_lists_each_reason_by_its_words():
    rows = re.findall(r"^\| `([A-Z_]+)` \| (.+?) \|", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    assert [name for name, _ in rows] == [reason.name for reason in Reason]
    assert all(Reason[name].value.startswith(words) for name, words in rows)


def test_the_python_example_runs(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/contributing.md").read_text(), re.DOTALL)
    exec(example, {"samples": np.zeros((4, 4800)), "stamp_ns": 0, "lead": 0.012})
    assert Reason.NO_SIGNAL.value in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if heading:
            titles = re.findall(r"^#+ (.+)", linked.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]

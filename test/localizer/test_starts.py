"""What a new map must show for its first pose, and when it is given up."""

from types import SimpleNamespace

import pytest
from driving import drive, scene

from echo_localizer.atlas import draft
from echo_localizer.diagnosis.reasons import lacks_parallax
from echo_localizer.records import Reason


@pytest.mark.parametrize(
    ("extent", "emission", "lacks"), [(0.5, 0.05, True), (1.0, 0.4, True), (2.0, 0.4, False), (5.0, 1.1, True)]
)
def test_a_long_way_makes_up_for_a_vague_emission(extent, emission, lacks):
    mapper = SimpleNamespace(extent=extent, doubt=SimpleNamespace(emission=emission), is_timed=False)
    assert lacks_parallax(mapper) is lacks


def test_a_draft_that_lacks_only_the_first_margin_is_kept_until_that_has_waned(monkeypatch):
    monkeypatch.setattr(draft, "FIRST_MARGIN", 1000.0)
    run = drive(scene("driving", 66, speed=0.5))
    assert set(run.reasons(5)) == {Reason.IMPRECISE}
    assert run.score(62).fix_share == 1

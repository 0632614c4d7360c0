"""A new map that drives straight ahead, beside guides that agree with it or do not."""

from types import SimpleNamespace

import numpy as np
import pytest

from echo_localizer.floor.escort import Escort
from echo_localizer.geometry.pose import Pose

ELSEWHERE = Pose.identity().stepped(np.array([3.0, -2.0, 0, 0, 0, 2.0]))
AHEAD, TOO_SLOW, VEERING = np.array([[1, 0, 0, 0, 0, 0], [0.7, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0.2]])


def new_draft():
    return SimpleNamespace(submap=SimpleNamespace(rig=SimpleNamespace(centre=np.array([0, 0, 0.4]))), is_escorted=False)


def drive(escort, draft, ways, guides):
    for metres in ways:
        array = Pose(np.eye(3), np.array([metres, 0, 0]))
        draft.track = SimpleNamespace(belief=SimpleNamespace(state=SimpleNamespace(pose=array)))
        escort.review(draft, {number: ELSEWHERE.stepped(metres * each) for number, each in enumerate(guides)})
    return draft.is_escorted


@pytest.mark.parametrize(
    ("metres", "guides", "is_escorted"),
    [
        (0.4, [AHEAD], True),
        (0.2, [AHEAD], False),
        (0.4, [], False),
        (0.4, [TOO_SLOW], False),
        (0.4, [AHEAD, VEERING], False),
    ],
)
def test_only_a_way_that_every_guide_bears_out_counts(metres, guides, is_escorted):
    assert drive(Escort(), new_draft(), np.linspace(0, metres, 4), guides) == is_escorted


def test_a_map_that_starts_afresh_needs_a_way_of_its_own():
    escort = Escort()
    assert drive(escort, new_draft(), [0, 0.4], [AHEAD])
    assert not drive(escort, new_draft(), [0.5, 0.6], [AHEAD])

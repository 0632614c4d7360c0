from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from echo_localizer.evidence.constants import RISK, SOURCE_WORTH
from echo_localizer.evidence.state import Belief, State
from echo_localizer.geometry.pose import Pose
from echo_localizer.tracking.effort import Effort
from echo_localizer.tracking.hypotheses import Hypotheses
from echo_localizer.tracking.tracker import Tracker


def won_at(turn):
    belief = Belief(State(Pose.identity().stepped(np.r_[np.zeros(5), turn])), np.eye(14))
    fit = SimpleNamespace(state=belief.state)
    track = Mock(belief=belief, fit=fit, weight=0.0, follows_on=True, by_odometry=False, unmapped_s=0.0)
    track.transitions.return_value = []
    return Hypotheses([track], fit)


@pytest.mark.parametrize(("turn", "searches"), [(0.2, 0), (2.0, 1)])
def test_a_winner_that_has_spun_is_not_spared_the_search_as_it_may_rest_on_a_side_lobe(turn, searches):
    tracker, peaks = Tracker(Mock()), Mock(**{"as_predicted.return_value": [], "anywhere.return_value": []})
    tracker.hypotheses, tracker._updated = won_at(0.0), Mock(return_value=won_at(turn))
    list(tracker._stages(peaks, [Mock(by_odometry=False)], Effort(False, (True,), spares_a_winner=True)))
    assert peaks.anywhere.call_count == searches


@pytest.mark.parametrize(
    ("surprise", "log_likelihood", "is_believed"), [(np.inf, 123, False), (2.0, 123, True), (np.inf, 280, True)]
)
def test_a_poor_fit_after_a_jump_is_not_believed_for_explaining_most_clear_echoes(
    surprise, log_likelihood, is_believed
):
    tracker = Tracker(Mock())
    tracker.learn(Mock(log_likelihood=290))
    fit = Mock(log_likelihood=log_likelihood, clear=(5, 3), unexplained=-2 * SOURCE_WORTH)
    track = Mock(surprise=surprise, is_on_the_beat=False, was_moved=False, unmapped_s=0.2)
    assert bool(tracker._overlooked(track, fit) < np.log(RISK)) is is_believed

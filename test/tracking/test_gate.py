from unittest.mock import Mock

import numpy as np
import pytest
from scipy.stats import chi2

from echo_localizer.evidence.constants import ALERT_LIMIT
from echo_localizer.evidence.state import SIZE, Belief, State
from echo_localizer.geometry.pose import Pose
from echo_localizer.tracking.gate import is_safe
from echo_localizer.tracking.hypotheses import Hypotheses


def vague_along_x(risk, by_odometry=False):
    """A winner whose Gaussian has this chance of being past the alert limit."""
    covariance = 1e-12 * np.eye(SIZE)
    covariance[0, 0] = ALERT_LIMIT[0] ** 2 / chi2.isf(risk, 1)
    fit = Mock(**{"without_each_stack.return_value": np.zeros((0, SIZE, SIZE))})
    belief = Belief(State(Pose.identity()), covariance)
    track = Mock(belief=belief, fit=fit, weight=0.0, lasting_error=np.zeros((3, 3)), by_odometry=by_odometry)
    return Hypotheses([track], fit)


@pytest.mark.parametrize(("risk", "goes_out"), [(5e-5, False), (5e-6, False), (1e-6, True)])
def test_a_pose_that_only_a_gaussians_thin_tails_would_pass_is_withheld(risk, goes_out):
    assert is_safe(vague_along_x(risk), np.zeros((6, 6))) is goes_out


@pytest.mark.parametrize(("risk", "goes_out"), [(2e-4, False), (5e-5, True)])
def test_a_step_that_the_wheels_bear_out_needs_no_such_allowance(risk, goes_out):
    assert is_safe(vague_along_x(risk, by_odometry=True), np.zeros((6, 6))) is goes_out


def test_a_margin_is_not_compounded_with_the_tails():
    hypotheses = vague_along_x(chi2.sf(4 * chi2.isf(5e-5, 1), 1))
    assert is_safe(hypotheses, np.zeros((6, 6)), margin=2.0)
    assert not is_safe(hypotheses, np.zeros((6, 6)), margin=2.2)

"""Where a source is expected to be heard."""

from types import SimpleNamespace

import numpy as np
import pytest

from echo_localizer.mapping.audibility import Audibility


def test_a_source_is_hardly_expected_where_the_robot_had_been_before_it_was_found():
    """Else its silence at the doorway speaks for a moved loudspeaker, and a robot that comes back is not believed."""
    doorway, middle = np.zeros(3), np.array([3.0, 0, 0])
    heard = np.array([[1.0, 0.0]] * 6 + [[1.0, 1.0]] * 6)
    audibility = Audibility(np.repeat([doorway, middle], 6, 0), hits=heard, trials=heard)
    sources = SimpleNamespace(reliability=np.full(2, 0.9), is_loaded=np.zeros(2, bool), is_established=np.ones(2, bool))
    assert audibility.at(middle, sources) == pytest.approx([0.9, 0.9])
    assert audibility.at(doorway, sources) == pytest.approx([0.9, 0.225])

"""Six microphones on eight inputs, whose driver shifts the channels."""

import numpy as np
import pytest
from fake_driver import RATE, chop, misses, play, triggers

from echo_localizer.records import Reason

BOARD = {"mic_positions": (), "array": "respeaker_6", "interleaved": True}
LEVELS = np.array([1, 2, 3, 4, 5, 6, 0, 0], np.float32) / 10  # each microphone is known by its own


def heard(*levels):
    """A burst for each row of levels."""
    tone = np.sin(np.arange(RATE // 2, dtype=np.float32))
    audio = np.vstack([np.outer(tone, each).astype("<f4") for each in levels])
    return play(chop([audio]) + triggers(0.5 * np.arange(len(levels)) + 0.2), **BOARD)


@pytest.mark.parametrize("by", range(1, 8))
def test_each_shift_is_named_and_undone_and_so_is_the_next(caplog, by):
    shifts = by, by, 0, 4
    for burst in heard(*(np.roll(LEVELS, each) for each in shifts)):
        assert burst.samples.max(1) == pytest.approx(LEVELS[:6], abs=1e-3)
    assert len(caplog.messages) == 3 and f"channels: {[(row + by) % 8 for row in range(6)]}" in caplog.messages[0]


def test_microphones_that_fail_are_no_shift(caplog):
    first, last = heard(LEVELS * (LEVELS > 0.1), LEVELS * (LEVELS > 0.25))
    assert first.samples.max(1) == pytest.approx([0, *LEVELS[1:6]], abs=1e-3)
    assert misses([last]) == {0: Reason.SILENT_MICROPHONE} and not caplog.messages

import pytest

from echo_localizer.floor.watch import MOVED, Watch
from echo_localizer.records import Miss, Reason


@pytest.mark.parametrize(
    ("is_loudest", "is_at_home", "faults"),
    [(True, True, {1: MOVED}), (True, None, {1: MOVED}), (True, False, {}), (False, True, {})],
    ids=["at home", "somewhere", "in a new corner", "next door"],
)
def test_a_loudspeaker_is_called_moved_only_where_its_map_should_fit(is_loudest, is_at_home, faults):
    watch = Watch(["first", "second"])
    for _ in range(10):
        watch.place(1, is_at_home)
        watch.review(Miss(0, Reason.MAP_MISFIT, "", 1), is_loudest)
    assert watch.faults == faults

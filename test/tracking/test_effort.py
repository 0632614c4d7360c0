"""What a burst may spend while the robot is lost."""

import pytest

from echo_localizer.tracking.effort import Reach, Rota


def spend(rota, knows_emission=True, reach=Reach.ANYWHERE):
    """A burst that takes all that it is allowed."""
    effort = rota.next(reach, has_track=True, knows_emission=knows_emission)
    if effort.looks_nearby:
        rota.note_nearby()
    for _ in effort.searches:
        rota.note_search()
    return effort


@pytest.mark.parametrize("knows_emission", [True, False])
def test_each_effort_has_its_turn_within_three_bursts_and_never_two_at_once(knows_emission):
    rota = Rota()
    efforts = [spend(rota, knows_emission) for _ in range(40)][2:]
    assert all(each.looks_nearby + len(each.searches) == 1 for each in efforts)
    for start in range(len(efforts) - 2):
        tried = {each.searches for each in efforts[start : start + 3]}
        assert tried == {(), (False,), (knows_emission,)}


def test_a_robot_that_leaps_at_each_burst_is_sought_at_each():
    rota = Rota()
    for _ in range(6):
        assert spend(rota).searches
        rota.begin_anew()


def test_a_search_leaves_another_map_nothing_until_it_has_become_a_glance():
    rota = Rota()
    spend(rota)
    assert rota.spare is Reach.NOWHERE and not rota.has_tried_each_search
    spares = [(spend(rota), rota.spare) for _ in range(30)][15:]
    assert all(spare is Reach.PREDICTED and effort.begins_with_a_glance for effort, spare in spares)
    assert rota.has_tried_each_search


def test_a_map_with_no_time_to_spare_only_follows_its_prediction():
    effort = spend(Rota(), reach=Reach.PREDICTED)
    assert not effort.looks_nearby and not effort.searches

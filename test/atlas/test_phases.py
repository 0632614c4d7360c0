import pytest

from echo_localizer.atlas.phases import Event, Phase, after


@pytest.mark.parametrize("phase", Phase)
def test_no_phase_is_a_dead_end(phase):
    assert after(after(phase, Event.FIX), Event.DRAFT_SETTLED) is Phase.TRACKING


@pytest.mark.parametrize("phase", Phase)
def test_a_robot_that_stays_lost_maps_what_it_hears(phase):
    assert after(after(phase, Event.LONG_MISS), Event.LONG_MISS).has_draft


@pytest.mark.parametrize("phase", [phase for phase in Phase if phase is not Phase.STARTING])
def test_nothing_gives_a_reference_up(phase):
    assert Phase.STARTING not in {after(phase, event) for event in Event}

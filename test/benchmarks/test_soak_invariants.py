"""Each of the soak's invariants can fail. A stand-in that knows the truth commits one fault at a time."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.days import live_through
from benchmarks.invariants import recoveries
from benchmarks.soak import is_flawless, judge, report
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.room_map import RoomMap, Source
from echo_localizer.sim.catalog import SCENES
from echo_localizer.sim.events import Kidnap, Lifted, Seam, SpeakerOff
from echo_localizer.sim.render import Simulation

SEAM = Seam(20, 0.05)
SCENE = replace(SCENES["office"], seed=7, bursts=30, speed=0.1, events=[SEAM])
FRAME = Pose.identity().stepped(np.array([1.0, -2.0, 0, 0, 0, 0.7]))
SOURCES = tuple(Source(k, np.array([k, 1.0, 0]), 0.003**2 * np.eye(3), reliability=0.8) for k in range(10))
VAGUE = tuple(replace(source, id=source.id + 10, covariance=np.eye(3)) for source in SOURCES)


class StandIn:
    """Faultless, but that `result` and `sources` alter what it gives in the bursts `during`."""

    def __init__(self, scene=SCENE, during=range(20, 30), result=lambda fix: fix, sources=lambda sources: sources):
        self._emissions, self._index = Simulation(scene).emissions(), -1
        self._during, self._result, self._sources = during, result, sources

    def process(self, burst, odometry):
        emission = next(self._emissions)
        self._index, fix = emission.index, Fix(burst.stamp_ns, FRAME @ emission.pose, 1e-4 * np.eye(6), (), [], 0.0)
        return self._result(fix) if self._index in self._during else fix

    def room_map(self):
        sources = self._sources(SOURCES + VAGUE) if self._index in self._during else SOURCES + VAGUE
        return None if sources is None else RoomMap(np.zeros(3), sources, scale_error=0.001)


def stepped(*step):
    return lambda fix: replace(fix, pose=fix.pose.stepped(np.array(step, float)))


def missed(reason, detail=""):
    return lambda fix: Miss(fix.stamp_ns, reason, detail)


def moved(numbers, metres):
    shift = np.array([0, metres, 0])
    return lambda sources: [replace(s, position=s.position + shift * (s.id in numbers)) for s in sources]


def logging_an_error(sources):
    logging.getLogger("echo_localizer.localizer").error("the upkeep failed")
    return sources


@pytest.mark.parametrize(
    ("fault", "invariant"),
    [
        ({"result": stepped(0.11, 0, 0, 0, 0, 0)}, "wrong pose"),
        ({"result": stepped(0, 0, 0, 0.1, 0, 0)}, "wrong pose"),
        ({"result": lambda fix: replace(fix, pose=FRAME @ fix.pose)}, "wrong pose"),
        ({"result": missed(Reason.INTERNAL_ERROR)}, "internal error"),
        ({"sources": logging_an_error}, "internal error"),
        ({"result": missed(Reason.MAP_MISFIT)}, "told to reset the map"),
        ({"result": missed(Reason.NO_MATCH, "reset the map")}, "told to reset the map"),
        ({"sources": moved((0, 1, 2), 0.02)}, "the map moved"),
        ({"sources": moved((0, 1, 2), np.nan)}, "the map moved"),
        ({"sources": lambda sources: None}, "the map shrank"),
        ({"sources": lambda sources: sources[:9]}, "the map shrank"),
        ({"sources": lambda sources: sources[6:]}, "the map shrank"),
    ],
)
def test_a_breach_is_named_with_its_burst_its_seed_and_the_command(fault, invariant):
    day = live_through(SCENE, StandIn(**fault))
    assert {breach.invariant for breach in day.breaches} == {invariant}
    assert f"{invariant}, in 10 bursts from 20 on" in report(day)
    assert report(day).startswith("seed 7") and report(day).endswith("benchmarks soak --seeds 7 --bursts 30")
    assert {figure.name: figure.met for figure in judge([day])}["runs that break an invariant"] is False


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"result": stepped(0.05, 0, 0, 0, 0, 0)},
        {"sources": moved((0, 1, 2), 0.01)},
        {"sources": moved((7, 8, 9), 0.03)},  # so far out, the scale is in doubt
        {"sources": moved(range(10, 20), 2.0)},
        {"sources": moved((2,), 0.3)},  # one may have been a blend
        {"sources": lambda sources: sources[2:15]},
    ],
)
def test_what_stays_within_its_doubt_is_no_breach(change):
    assert is_flawless(live_through(SCENE, StandIn(**change)))


def test_a_source_is_held_to_its_sharpest_statement():
    def sharp(sources):
        return [replace(source, position=source.position + 0.007, covariance=1e-8 * np.eye(3)) for source in sources]

    day = live_through(SCENE, StandIn(during=range(10, 20), sources=sharp))
    assert day.faults()[0].startswith("the map moved, in 10 bursts from 20 on: source 0")


@pytest.mark.parametrize(("misses", "is_in_time"), [(4, True), (5, False)])
def test_a_pose_must_come_within_five_bursts(misses, is_in_time):
    day = live_through(SCENE, StandIn(during=range(20, 20 + misses), result=missed(Reason.NO_MATCH)))
    assert day.recoveries == {SEAM: is_in_time} and is_flawless(day) == is_in_time
    figures = {figure.name: figure for figure in judge([day])}
    assert figures["recoveries within five bursts"].met == is_in_time
    assert day.fix_share == (15 - misses) / 15 and figures["runs under 80 %"].measured == "1 (seed 7)"


def test_the_time_to_recover_runs_once_the_sound_is_good_and_the_place_is_known():
    places = np.outer(np.r_[np.zeros(10), np.full(10, 3), np.zeros(20)], [1, 0, 0])

    def judged(*events, lost):
        return list(recoveries(events, places, ~np.isin(np.arange(40), lost)).values())

    assert judged(Kidnap(10), lost=range(10, 24)) == [True]
    assert judged(Kidnap(10), lost=range(10, 25)) == [False]
    assert judged(SpeakerOff(20, 8), lost=range(20, 32)) == [True]
    assert judged(Kidnap(10), SpeakerOff(23, 5), lost=range(10, 33)) == [False]  # only the second can be told
    assert judged(Kidnap(37), lost=range(37, 40)) == judged(Kidnap(10), lost=range(40)) == []


def test_two_d_mode_is_held_to_the_floor_and_a_carried_robot_owes_no_pose():
    scene = replace(SCENE, events=[Lifted(20, 8)], two_d_mode=True)
    assert {breach.invariant for breach in live_through(scene, StandIn(scene)).breaches} == {"wrong pose"}
    assert live_through(scene, StandIn(scene, range(20, 28), missed(Reason.NO_MATCH))).fix_share == 1

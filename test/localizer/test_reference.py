"""What has been published is protected, and is no prison."""

from dataclasses import replace

import numpy as np
import pytest
from driving import Drive, drive, scene
from free_field import CONFIG, MICROPHONES, SIGNAL, burst_from, ranges_to
from replaying import Tape

from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.mapping import mapper
from echo_localizer.records import Fix, Reason
from echo_localizer.room_map import Source
from echo_localizer.sim.events import Lifted
from echo_localizer.sim.render import Simulation


def positions(room_map):
    return {source.id: source.position for source in room_map.sources}


def stretch_it(model, frames, sources):
    sources["position"] *= 1.1


def shift_half_of_its_way(model, frames, sources):
    for frame in frames[len(frames) // 2 :]:
        frame.state = frame.state.stepped(0.3 * np.eye(14)[0])


def empty_it(model, frames, sources):
    sources["scatter"] = 100


@pytest.mark.parametrize("harm", [stretch_it, shift_half_of_its_way, empty_it])
def test_an_adjustment_that_would_hurt_the_map_is_refused_and_counted(harm, monkeypatch):
    tape, adjust = Tape(scene(bursts=70)), mapper.adjust
    localizer = tape.localizer()
    first = tape.play(localizer, stop=40)
    before = positions(localizer.room_map())
    assert localizer.refused_changes == 0

    def harmful(model, frames, sources, floor):
        monkeypatch.undo()
        doubt = adjust(model, frames, sources, floor)
        harm(model, frames, sources)
        return replace(doubt, has_converged=True)

    monkeypatch.setattr(mapper, "adjust", harmful)
    results = [localizer.process(burst) for burst in tape.bursts[40:]]
    after = positions(localizer.room_map())
    assert localizer.refused_changes == 1
    moves = [np.linalg.norm(after[each] - before[each]) for each in before.keys() & after.keys()]
    assert len(moves) > 0.9 * len(before) and np.median(moves) < 0.01
    judged = Drive(tape.simulation, localizer, results, tape.emissions[40:]).score(20, first.score().alignment)
    assert judged.wrong == 0 and judged.fix_share == 1 and judged.percentile(100) < 0.01, str(judged)


def test_a_full_map_gives_up_what_has_faded_for_what_is_new():
    mapped = drive(scene(bursts=30)).localizer.room_map()
    kept = sorted(mapped.sources, key=lambda source: -source.reliability)[:12]
    spots = np.random.default_rng(0).uniform(8, 12, (8, 3))
    gone = [Source(1000 + k, spot, 1e-4 * np.eye(3), reliability=0.0) for k, spot in enumerate(spots)]
    full = replace(mapped, sources=(*kept, *gone), walls=())
    after = positions(drive(scene(bursts=40, seed=2), full, max_sources=20).localizer.room_map())
    assert len(after) == 20 and {source.id for source in kept} <= after.keys()
    assert not after.keys() & {source.id for source in gone}


@pytest.fixture(scope="module")
def board_run():
    return drive(scene("flat_board", 60))


@pytest.mark.parametrize(("remounted_by", "height"), [(0.0, 0.12), (0.1, None)])
def test_a_flat_board_knows_its_height_in_its_own_map_however_that_was_aligned(board_run, remounted_by, height):
    motion = Pose.identity().stepped(np.array([1.0, 2.0, 0.12, 0.0, 0.0, 0.5]))
    saved, later = board_run.localizer.room_map().moved(motion), scene("flat_board", 6, seed=1)
    plane = replace(saved.array_plane, mounted_at=saved.array_plane.mounted_at + remounted_by)
    localizer = Localizer(later.config(), later.signal(), replace(saved, array_plane=plane))
    floor = localizer._estimator.leader.submap.mapper.floor
    assert floor.height == (height and pytest.approx(plane.mounted_at + height, abs=0.02))
    assert drive(later, localizer=localizer).localizer.room_map().array_plane is plane


@pytest.mark.parametrize("knows_its_plane", [True, False])
def test_a_flat_board_that_starts_on_a_table_finds_its_floor(board_run, knows_its_plane):
    saved = board_run.localizer.room_map()
    tape = Tape(scene("flat_board", 70, events=[Lifted(1, 45, 0.3, 0.0)]))
    localizer = tape.localizer(saved if knows_its_plane else replace(saved, array_plane=None))
    results = [localizer.process(burst) for burst in tape.bursts[15:]]
    judged = Drive(tape.simulation, localizer, results[-15:], tape.emissions[-15:]).score(
        0, board_run.score().alignment
    )
    assert judged.wrong == 0 and judged.fix_share == 1, str(judged)


class TestTwoPlaces:
    """The sources of a vague far place, and of a rich near one. They share the stack of the loudspeaker alone."""

    STACK = ((7.0, 5.0, 1.2), (7.0, 5.0, -1.2), (7.0, 5.0, 4.2))
    FAR = ((-9, 4, 1.2), (4, -11, 1.2), (13, 9, 4.2), (-3, 14, -1.2), (15, -4, 1.2))
    NEAR = ((0.2, 1, 1.2), (3, -1.5, 1.4), (6.5, 1.2, 2.6), (2.5, 5.5, -1.2), (-1, 4.6, 3), (4, 2, 3.6), (8, -3, 0.5))

    def play(self, heard_at, bursts, always=STACK):
        simulation = Simulation(scene(bursts=bursts, speed=0.5))
        localizer, rng = Localizer(CONFIG, SIGNAL, keep_history=True), np.random.default_rng(0)
        emissions, results = list(simulation.emissions()), []
        for each in emissions:
            ranges = ranges_to([*always, *heard_at(each.index)], each.pose.apply(MICROPHONES))
            burst = replace(burst_from(ranges, rng, each.index), uncertainty=0.002)
            results.append(localizer.process(burst, simulation.odometry_at(each.time)))
        return Drive(simulation, localizer, results, emissions)

    def test_odometry_and_a_stack_of_images_carry_no_second_map_into_the_frame(self):
        run = self.play(lambda index: self.FAR if index < 30 else () if index < 45 else self.NEAR, 80)
        assert isinstance(run.results[29], Fix) and len(run.reasons(45)) == 35
        assert Reason.MAP_MISFIT not in run.reasons()

    def test_a_robot_that_leaves_right_after_its_first_fix_is_not_told_to_reset_the_map(self):
        first = [isinstance(result, Fix) for result in self.play(lambda _: self.FAR, 30).results].index(True)
        heard = [self.STACK + self.FAR] * (first + 1) + [self.STACK[:1]] * 5 + [self.NEAR] * 30
        run = self.play(heard.__getitem__, len(heard), always=())
        assert len(run.fixes) == 1 and Reason.MAP_MISFIT not in run.reasons()

    def test_a_draft_joins_where_both_maps_know_the_place(self):
        def heard_at(index):
            return self.FAR * (index < 30 or 75 <= index < 95) + self.NEAR * (index >= 45)

        run = self.play(heard_at, 115)
        judged = run.score(80)
        assert len(run.reasons(45, 75)) == 30
        assert judged.wrong == 0 and judged.fix_share > 0.95 and judged.percentile(100) < 0.03, str(judged)
        mapped = judged.alignment.apply(np.array([*positions(run.localizer.room_map()).values()]))
        gaps = np.linalg.norm(mapped[:, None] - [*self.STACK, *self.FAR, *self.NEAR], axis=2)
        assert (gaps < 0.3).sum(0).tolist() == [1] * 15
        # The sharper map has taken over.
        assert run.localizer._estimator.reference.submap.mapper.frames[0].tick.stamp_ns > run.results[29].stamp_ns
        smoothed = [fix.pose.position for fix in run.localizer.smoothed_trajectory()]
        assert np.abs(np.subtract(smoothed, [fix.pose.position for fix in run.fixes])).max() < 0.03

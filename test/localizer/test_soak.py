"""The first few days of the benchmark's soak, as they come."""

from benchmarks.soak import day_of, is_flawless, report

SEEDS, BURSTS = range(1, 6), 200


def test_no_day_breaks_an_invariant_and_poses_resume_after_its_events():
    days = [day_of(seed, BURSTS) for seed in SEEDS]
    flaws = "\n".join(report(day) for day in days if not is_flawless(day))
    in_time = [each for day in days for each in day.recoveries.values()]
    assert not any(day.breaches for day in days), flaws
    assert sum(in_time) >= 0.95 * len(in_time), flaws
    # A localizer that gives no pose has no place to come back to, and breaks nothing.
    assert 2 * len(in_time) >= sum(len(day.scene.events) for day in days), "\n".join(map(report, days))

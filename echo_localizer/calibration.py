"""The array's positions, lags and mounts, from a drive: the estimator's own adjustment, given a looser rein."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.config import Config
from echo_localizer.echoes.harmonics import DEGREES, turned
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.estimator import Estimator
from echo_localizer.records import Burst, Odometry

_LAST_STEPS = 6
_REPEATS = 3  # errors of the ranges repeat over a drive, and so average out less than the adjustment takes them to
_SECTORS = 12


@dataclass(frozen=True)
class Calibration:
    """What one pass over a drive found. Each array has a row for each microphone."""

    config: Config  # with the fitted values
    position_errors: Array  # standard deviations, along the axis that is least sure
    lag_errors: Array  # seconds
    mapped: int  # bursts
    extent: float  # of the drive, metres
    headings: float  # share of the full circle that the robot faced


def calibrate(
    config: Config, signal: Array, bursts: Iterable[tuple[Burst, Odometry | None]], speed_of_sound: float
) -> Calibration | None:
    """None if the robot could not be followed. The array's centre and attitude stay as they are stated."""
    estimator, matched_filter = Estimator(config, None, is_calibrating=True), MatchedFilter(signal, config.sample_rate)
    estimator.adopt_air(speed_of_sound, False)
    best = estimator.leader.submap.mapper
    for burst, odometry in bursts:
        if np.isfinite(burst.samples).all():
            estimator.step(burst, matched_filter.apply(burst, speed_of_sound), odometry)
            estimator.update_map()
            best = max(best, estimator.leader.submap.mapper, key=lambda mapper: mapper.places)
    if best.places < _SECTORS / 2:
        return None
    for _ in range(_LAST_STEPS):
        best.adjust()

    delays, errors, to_array = best.model.rig.delays, best.model.delay_doubts, config.array_in_base.inverse()
    # A microphone that is nearer to a source hears it earlier.
    moves = -np.sqrt(3) * delays[DEGREES == 1].T
    positions = to_array.apply(config.microphones + moves - moves.mean(0))
    lags = (delays[0] - delays[0].mean()) / speed_of_sound
    mounts = turned(delays, to_array.rotation)[DEGREES > 1].T
    fitted = replace(
        config, mic_positions=_rounded(positions, 5), mic_lags=_rounded(lags, 8), mic_mounts=_rounded(mounts, 6)
    )
    forward = np.array([frame.state.pose.rotation[:2, 0] for frame in best.frames])
    sectors = np.floor(np.arctan2(forward[:, 1], forward[:, 0]) / (2 * np.pi) * _SECTORS)
    return Calibration(
        fitted,
        _REPEATS * np.sqrt(3) * errors[DEGREES == 1].max(0),
        _REPEATS * errors[0] / speed_of_sound,
        best.bursts,
        best.extent,
        len(np.unique(sectors)) / _SECTORS,
    )


def _rounded(values: Array, digits: int) -> tuple[float, ...]:
    return tuple((np.round(values, digits) + 0.0).ravel().tolist())

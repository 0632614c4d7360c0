"""Keeps each fix's measurements, to fit them again once the map is final."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import Heard
from echo_localizer.geometry.pose import Pose
from echo_localizer.slam.landmarks import Landmarks
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.motion import twist_at
from echo_localizer.slam.pose_fit import Prior, State, fit_pose
from echo_localizer.slam.registration import FEWEST


@dataclass(frozen=True)
class Sighting:
    """One pose, and what it rests on."""

    zero_ns: int  # the time of range 0
    state: State
    covariance: Array  # of a shift and a turn in the array's frame
    residual: float
    prior: Prior
    ids: Array
    heard: Heard
    is_continuous: bool  # with the pose before it


class History:
    """Sightings, packed tightly, since a recording may hold very many."""

    def __init__(self) -> None:
        self._packed: list[tuple[int, bool, bool, Array, Array, Array]] = []

    def add(self, sighting: Sighting) -> None:
        state, prior, heard = sighting.state, sighting.prior, sighting.heard
        motion = np.r_[state.pose.rotation.ravel(), state.pose.position, state.twist, prior.twist_doubt]
        numbers = np.r_[motion, state.clock, state.stretch, prior.stretch_variance]
        table = np.column_stack([heard.snr, heard.level, heard.unlikeness, heard.ranges]).astype(np.float32)
        self._packed.append(
            (sighting.zero_ns, sighting.is_continuous, prior.clock_is_known, numbers, sighting.ids, table)
        )

    def refit(self, model: RangeModel, landmarks: Landmarks) -> Iterator[Sighting]:
        """Leaves out a sighting whose sources have nearly all been forgotten since."""
        for index, (zero_ns, is_continuous, clock_is_known, numbers, ids, table) in enumerate(self._packed):
            clock, stretch, stretch_variance = numbers[24:]
            state = State(_pose(numbers), clock, stretch, numbers[12:18])
            before = self._packed[max(index - 1, 0) : index] if is_continuous else []
            after = [other for other in self._packed[index + 1 : index + 2] if other[1]]
            twist = twist_at(zero_ns, state.pose, [(other[0], _pose(other[3])) for other in before + after])
            # With the poses on both sides known, the velocity is no longer a guess.
            motion = state.twist, numbers[18:24]
            if twist is not None and before and after:
                motion = model.moves * twist, model.moves * motion[1] / 2
            prior = Prior(clock_is_known, stretch, stretch_variance, *motion)
            present, rows = landmarks.rows_of(ids)
            if len(rows) < FEWEST:
                continue
            kept = table[present].astype(float)
            heard = Heard(kept[:, 3:], kept[:, 0], kept[:, 1], kept[:, 2])
            known = heard, landmarks["position"][rows], landmarks["covariance"][rows]
            fit = fit_pose(model, fit_pose(model, state, prior, *known, blur=0.02).state, prior, *known)
            covariance = fit.pose_covariance
            yield Sighting(zero_ns, fit.state, covariance, fit.residual, prior, ids[present], heard, is_continuous)


def _pose(numbers: Array) -> Pose:
    return Pose(numbers[:9].reshape(3, 3), numbers[9:12])

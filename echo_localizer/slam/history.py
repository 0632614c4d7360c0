"""Keeps each fix's measurements, to fit them again once the map is final."""

from __future__ import annotations

from dataclasses import dataclass, replace

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import Heard
from echo_localizer.slam.landmarks import Landmarks
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.motion import twist_at
from echo_localizer.slam.pose_fit import Prior, State, fit_pose, pose_covariance
from echo_localizer.slam.registration import FEWEST, Match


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

    @staticmethod
    def of(zero_ns: int, state: State, match: Match, ids: Array, is_continuous: bool, model: RangeModel) -> Sighting:
        covariance = pose_covariance(model, match.fit, match.prior, match.heard)
        return Sighting(zero_ns, state, covariance, match.fit.residual, match.prior, ids, match.heard, is_continuous)


def refit(model: RangeModel, landmarks: Landmarks, history: list[Sighting]) -> list[Sighting]:
    """Leaves out a sighting whose sources have all been forgotten since."""
    fitted = []
    for index, own in enumerate(history):
        before = history[index - 1 : index] if own.is_continuous else []
        after = [other for other in history[index + 1 : index + 2] if other.is_continuous]
        twist = twist_at(own.zero_ns, own.state.pose, [(other.zero_ns, other.state.pose) for other in before + after])
        prior = own.prior if twist is None else replace(own.prior, twist=twist, twist_doubt=0.0)
        present, rows = landmarks.rows_of(own.ids)
        if len(rows) < FEWEST:
            continue
        known = own.heard[present], landmarks["position"][rows], landmarks["covariance"][rows]
        fit = fit_pose(model, own.state, prior, *known, blur=0.02)
        fit = fit_pose(model, fit.state, prior, *known, rounds=3)
        covariance = pose_covariance(model, fit, prior, known[0])
        fitted.append(replace(own, state=fit.state, covariance=covariance, residual=fit.residual))
    return fitted

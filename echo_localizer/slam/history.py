"""Keeps each fix's measurements, to fit them again once the map is final."""

from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import Heard
from echo_localizer.slam.landmarks import Landmarks
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.motion import twist_at
from echo_localizer.slam.pose_fit import Fit, Prior, State, fit_pose
from echo_localizer.slam.registration import FEWEST


@dataclass(frozen=True)
class Sighting:
    """What one fix rests on."""

    zero_ns: int  # the time of range 0
    state: State
    prior: Prior
    ids: Array
    heard: Heard
    is_continuous: bool  # with the fix before it


def refit(model: RangeModel, landmarks: Landmarks, history: list[Sighting]) -> list[tuple[Sighting, Fit]]:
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
        fitted.append((replace(own, state=fit.state, ids=np.asarray(own.ids)[present], heard=known[0]), fit))
    return fitted

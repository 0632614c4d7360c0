"""What the adjustment knows beforehand, each as a precision and a pull."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.harmonics import DEGREES
from echo_localizer.evidence.constants import (
    AIR_DRIFT,
    DETOUR,
    OTHER_DAY,
    SPEAKER_DELAY,
    SPEAKER_DISTANCE,
    TAILS,
)
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.evidence.state import CLOCK
from echo_localizer.mapping.keyframes import Keyframe
from echo_localizer.mapping.sources import Sources
from echo_localizer.tracking.beat import beat_prior
from echo_localizer.tracking.ground_plane import GroundPlane

_FIXED = 1e10
_WIDEST_TURN = 0.2
_DAMPING = np.repeat([0.3, 0.2], 3) ** -2  # metres and radians that a pose may move with nothing to move it
_MOVES = 0.5, 2.0  # mean and standard deviation beforehand


def source_prior(sources: Sources, listener: Array) -> tuple[Array, Array]:
    """A source stays near where a loaded map has it. Its direction is damped; its range moves with the clock."""
    rays, stated = sources["position"] - listener, sources["stated_precision"]
    squares = (rays**2).sum(1)[:, None, None] + 1e-2
    damping = (np.eye(3) - rays[:, None] * rays[..., None] / squares) / (_WIDEST_TURN**2 * squares) + 1e-4 * np.eye(3)
    precision, pull, detours = np.zeros((len(rays), 4, 4)), np.zeros((len(rays), 4)), sources["detour"]
    precision[:, :3, :3] = stated + damping
    pull[:, :3] = (stated @ (sources["stated_position"] - sources["position"])[..., None])[..., 0]
    # An image has no detour, and nothing has less. Cauchy's tail lets an edge or a small thing have what it needs.
    weights = 1 / (DETOUR**2 + np.maximum(detours, 0) ** 2 / 2)
    precision[:, 3, 3] = weights + np.where(sources.is_loaded, _FIXED, 1 / (_WIDEST_TURN**2 * squares[:, 0, 0]))
    pull[:, 3] = -weights * detours
    return precision, pull


def hold_frames(
    held: Array, gradient: Array, frames: list[Keyframe], floor: GroundPlane | None, is_anchored: bool
) -> None:
    precisions = np.array([np.r_[_DAMPING, 1 / frame.velocity_variance] for frame in frames])
    precisions[0, :6] += _FIXED * is_anchored
    held += precisions[..., None] * np.eye(CLOCK)
    gradient[:, 6:] += precisions[:, 6:] * [frame.velocity - frame.state.velocity for frame in frames]
    for k, frame in enumerate(frames):
        if floor and not frame.is_aloft:
            jacobian, residuals = floor.constraint(frame.state.pose)
            held[k, :6, :6] += jacobian.T @ jacobian
            gradient[k, :6] += jacobian.T @ residuals


def clock_prior(frames: list[Keyframe], speed_of_sound: float) -> tuple[Array, Array]:
    clocks = np.array([frame.state.clock for frame in frames])
    offsets, precision = beat_prior([frame.tick for frame in frames], speed_of_sound)
    pull = -precision @ (clocks + offsets)
    # The first emission is at its trigger if that is exact, unless the echoes insist; else it was guessed.
    weight = (
        1 / (SPEAKER_DELAY**2 + clocks[0] ** 2 / TAILS) if frames[0].tick.is_at_trigger else (2 / SPEAKER_DISTANCE) ** 2
    )
    precision[0, 0] += weight
    pull[0] -= weight * clocks[0]
    return precision + 1e-4 * np.eye(len(frames)), pull


def air_prior(frames: list[Keyframe], is_loaded: bool) -> tuple[Array, Array]:
    """A random walk. A new map takes its scale from the air of its first burst."""
    steps = np.diff(np.eye(len(frames)), axis=0)
    seconds = np.abs(np.diff([frame.tick.stamp_ns for frame in frames])) * 1e-9 + 1e-3
    precision = steps.T / (AIR_DRIFT**2 * seconds) @ steps
    precision[0, 0] += OTHER_DAY**-2 if is_loaded else _FIXED
    return precision, -precision @ [frame.state.stretch for frame in frames]


def rig_prior(model: RangeModel) -> tuple[Array, Array]:
    rig = model.rig
    parts = rig.gradient.shape[1]
    precision = np.diag(np.r_[_MOVES[1], model.delay_priors()] ** -2)
    # Offsets that turn the array as a whole would turn the base frame with it.
    turns = np.zeros((3, parts, len(DEGREES)))
    turns[..., 1:4] = rig.gradient.T @ np.cross(np.eye(3)[:, None], rig.microphones) / rig.lever
    held = turns.reshape(3, -1)[2 * model.learns_lean :]
    precision[1:, 1:] += _FIXED * held.T @ held
    away = np.r_[_MOVES[0] - model.moves, ((rig.stated_delays - rig.delays) @ rig.gradient).T.ravel()]
    return precision, precision @ away

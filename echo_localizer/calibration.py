"""The array's positions, lags, mounts and turn, from a drive: the estimator's own adjustment, given a looser rein."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.axes import FLIP, STRIDE, describe_mirror, turned_pose
from echo_localizer.echoes.harmonics import DEGREES, UPWARD, turned
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.echoes.rig import Rig
from echo_localizer.estimator import Estimator
from echo_localizer.evidence.constants import ALERT_LIMIT, LEVEL
from echo_localizer.geometry.heading_fit import Yaw, fit_yaw, level_steps
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.keyframes import Keyframe
from echo_localizer.records import Burst, Odometry
from echo_localizer.tracking.ground_plane import plane_under
from echo_localizer.tracking.motion import at_array

_LAST_STEPS = 6
_REPEATS = 3  # errors of the ranges repeat over a drive, and so average out less than the adjustment takes them to
_SECTORS = 12
_UNKNOWN, _FEWEST_TURNS = Yaw(0.0, np.inf), 2
_STEP_ERROR = 0.005, 0.005  # m, of a step between keyframes; m/s, by which odometry strays meanwhile
_WORTH_FITTING = np.radians(1.5)  # a turn that is less sure is no better than the eye


@dataclass(frozen=True)
class Calibration:
    """What one pass over a drive found. Each array has a row for each microphone."""

    config: Config  # with the fitted values, but for the turn
    position_errors: Array  # standard deviations, along the axis that is least sure
    lag_errors: Array  # seconds
    turn: Array  # rotation vector, in the base frame's axes, by which the array sits otherwise than stated
    turn_errors: Array  # standard deviations; infinite about an axis that this drive cannot tell
    mirrored: str  # in words, if the array and the odometry turn opposite ways
    mapped: int  # bursts
    extent: float  # of the drive, metres
    headings: float  # share of the full circle that the robot faced

    @property
    def turned(self) -> Config:
        """With the turn too."""
        pose = turned_pose(self.config, Rotation.from_rotvec(self.turn).as_matrix())
        return replace(self.config, array_pose=pose) if self.turn.any() else self.config

    def errors_on_robot(self, stated: Config) -> Array:
        """How far each microphone may lie from its place about the array's centre: a root mean square, turn included.

        About an axis that was not fitted, the `stated` positions are taken to have erred as they did in shape.
        """
        arms = self.turned.microphones - self.turned.microphones.mean(0)
        levers = np.linalg.norm(np.cross(arms[:, None], np.eye(3)), axis=2)
        taped = np.linalg.norm(distances_moved(self.config, stated)) / np.sqrt(arms.size - 6)
        turns = np.where(np.isfinite(self.turn_errors), self.turn_errors, taped / np.linalg.norm(levers, axis=0))
        return np.asarray(np.sqrt(3 * self.position_errors**2 + levers**2 @ turns**2))


def positions_in_array(config: Config) -> Array:
    return config.array_in_base.inverse().apply(config.microphones)


def distances_moved(fitted: Config, stated: Config) -> Array:
    """Of each microphone, in the array's own frame."""
    return np.asarray(np.linalg.norm(positions_in_array(fitted) - positions_in_array(stated), axis=1))


def calibrate(
    config: Config, signal: Array, bursts: Iterable[tuple[Burst, Odometry | None]], speed_of_sound: float
) -> Calibration | None:
    """None if the robot could not be followed. Where the array's centre lies on the robot is not fitted."""
    estimator, matched_filter = Estimator(config, None, is_calibrating=True), MatchedFilter(signal, config.sample_rate)
    estimator.adopt_air(speed_of_sound, False)
    best, driven = estimator.leader.submap.mapper, {}
    for burst, odometry in bursts:
        if np.isfinite(burst.samples).all():
            # By ear alone: odometry would carry a track through a false map, and may itself be turned.
            estimator.step(burst, matched_filter.apply(burst, speed_of_sound), None)
            estimator.update_map()
            if odometry:
                driven[burst.stamp_ns] = at_array(odometry, config.microphones.mean(0)).pose
            best = max(best, estimator.leader.submap.mapper, key=lambda mapper: mapper.places)
    if best.places < _SECTORS / 2:
        return None
    rig = best.model.rig
    best.model.learns_lean = rig.is_flat
    for _ in range(_LAST_STEPS):
        best.adjust()

    delays, errors, to_array = rig.delays, best.model.delay_doubts, config.array_in_base.inverse()
    # A microphone that is nearer to a source hears it earlier.
    moves = -np.sqrt(3) * delays[DEGREES == 1].T
    if rig.is_flat:
        tilt, tilt_errors = _lean_of_board(rig, moves[:, 2], np.sqrt(3) * errors[UPWARD])
        moves[:, 2] = errors[UPWARD] = 0
    else:
        tilt, tilt_errors = _lean_on_floor([frame.state.pose for frame in best.frames])
    yaw, is_mirrored = _against_odometry(best.frames, driven)
    turn_errors = np.append(tilt_errors, yaw.doubt)
    turn_errors[turn_errors > _WORTH_FITTING] = np.inf
    turn = Rotation.from_euler("xyz", np.append(tilt, -yaw.angle) * np.isfinite(turn_errors))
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
        position_errors=_REPEATS * np.sqrt(3) * errors[DEGREES == 1].max(0),
        lag_errors=_REPEATS * errors[0] / speed_of_sound,
        turn=turn.as_rotvec(),
        turn_errors=turn_errors,
        mirrored=describe_mirror(config, yaw.angle) if is_mirrored else "",
        mapped=best.bursts,
        extent=best.extent,
        headings=len(np.unique(sectors)) / _SECTORS,
    )


def _against_odometry(frames: list[Keyframe], driven: dict[int, Pose]) -> tuple[Yaw, bool]:
    """The array's yaw, and whether the two turn opposite ways."""
    marks: list[Keyframe] = []
    for frame in (frame for frame in frames if frame.tick.stamp_ns in driven):
        if not (marks and frame.state.pose.is_near(marks[-1].state.pose, *STRIDE)):
            marks.append(frame)
    if len(marks) < 2:
        return _UNKNOWN, False
    heard = level_steps([mark.state.pose for mark in marks])
    wheeled = level_steps([driven[mark.tick.stamp_ns] for mark in marks])
    errors = np.hypot(_STEP_ERROR[0], _STEP_ERROR[1] * np.diff([mark.tick.stamp_ns for mark in marks]) * 1e-9)
    same, other = ((np.abs(heard[:, 2] - sign * wheeled[:, 2]) < ALERT_LIMIT[1]).sum() for sign in (1, -1))
    is_mirrored = bool(other > same + _FEWEST_TURNS)
    return fit_yaw(heard * FLIP if is_mirrored else heard, wheeled, errors) or _UNKNOWN, is_mirrored


def _lean_on_floor(poses: list[Pose]) -> tuple[Array, Array]:
    """The roll and pitch that make the axis about which the robot turns upright, and their doubts."""
    if plane_under(poses) is None:
        return np.zeros(2), np.full(2, np.inf)
    rotations = np.array([pose.rotation for pose in poses])
    swings = (rotations - rotations.mean(0)).reshape(-1, 3)
    inverse = np.linalg.inv(swings[:, :2].T @ swings[:, :2] + 1e-9 * np.eye(2))
    x, y = -inverse @ swings[:, :2].T @ swings[:, 2]
    wobble = np.sqrt(((swings @ [x, y, 1]) ** 2).sum() / (2 * len(poses)))
    return np.arctan([y, -x]), _REPEATS * np.hypot(wobble, LEVEL[1] / 2) * np.sqrt(inverse.diagonal())[::-1]


def _lean_of_board(rig: Rig, heights: Array, errors: Array) -> tuple[Array, Array]:
    """The same for a flat array, which the adjustment holds level: its lean shows as its microphones' heights."""
    slopes = np.linalg.pinv(rig.microphones[:, :2])
    x, y = slopes @ heights
    return np.arctan([y, -x]), np.sqrt(slopes**2 @ errors**2 * len(heights) / 2)[::-1]


def _rounded(values: Array, digits: int) -> tuple[float, ...]:
    return tuple((np.round(values, digits) + 0.0).ravel().tolist())

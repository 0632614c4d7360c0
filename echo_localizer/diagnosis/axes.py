"""Does the array face the way that it is said to? The robot's odometry tells.

An array that is turned on the robot hears it drive at an angle. One that is described in mirrored axes, as a board is
from its other face, hears a mirrored room, in which the robot turns the other way.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.echoes.rig import rig_of
from echo_localizer.evidence.constants import ALERT_LIMIT, LOST_S, PATCH, PATH_ERROR, RISK, SPEED, SURPRISE
from echo_localizer.geometry.heading_fit import Yaw, fit_yaw, level_steps
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.keyframes import Keyframe
from echo_localizer.tracking.transitions import Track

_TURN_ERROR = 0.02  # radians between two bursts, of the odometry against the echoes
STRIDE = 0.15, 0.3  # metres or radians that make a step: over less, the poses' own errors would hide its direction
_STEPS = 30  # that are remembered: some metres, which outlast any slip of a wheel
_LATEST = 3  # steps: the fewest that can outvote one
HARMFUL_YAW = 0.8 * ALERT_LIMIT[1]  # the poses' own errors take up the rest
_UNDER_WAY = SPEED / 5  # m/s
_SURE = 3.0  # standard deviations
FLIP = np.array([1, -1, -1])  # a level step in mirrored axes; and half a turn about x


@dataclass
class _Mark:
    """Where one step ends and the next begins."""

    stamp_ns: int
    heard: Pose
    driven: Pose
    error: float  # metres


class AxesTest:
    def __init__(self) -> None:
        self.yaw: Yaw | None = None  # as it was last told clearly; that of the mirror image, if it is mirrored
        self.is_unsure = False  # the robot is on its first steps, and they have yet to show that no pose is wrong
        self._has_judged = False
        self._blames_odometry = False  # it has jumped, while the array went on smoothly in axes that were borne out
        self._odds = 0.0  # log, that the axes are mirrored
        self._marks: deque[_Mark] = deque(maxlen=_STEPS + 1)  # of an unbroken way; the last is the latest burst's

    @property
    def is_mirrored(self) -> bool:
        return self._has_judged and self._odds > 1

    @property
    def _is_borne_out(self) -> bool:
        return self.yaw is not None and abs(self.yaw.angle) < HARMFUL_YAW and not self.is_mirrored

    def review(self, track: Track, keyframes: list[Keyframe], is_sharp: bool) -> None:
        """Only a pose that `is_sharp` enough to go out is judged.

        Those before a map's first are rough, but are kept: its keyframes have them anew, once it has been adjusted.
        """
        marks, odometry, self.is_unsure = self._marks, track.epoch.odometry, False
        if odometry is None or (self._has_judged and not is_sharp):
            return
        error = np.sqrt(track.belief.covariance[:2, :2].trace() + 2 * PATH_ERROR**2)
        mark = _Mark(track.epoch.stamp_ns, track.belief.state.pose, odometry.pose, float(error))
        is_untested = self.yaw is None and not track.is_guided and np.hypot(*odometry.velocity[:2]) > _UNDER_WAY
        adjusted = {frame.tick.stamp_ns: frame.state.pose for frame in keyframes}
        if not self._has_judged:
            marks = self._marks = deque((each for each in marks if each.stamp_ns in adjusted), marks.maxlen)
        for each in marks if all(each.stamp_ns in adjusted for each in marks) else ():
            each.heard = adjusted[each.stamp_ns]
            each.error = each.error if self._has_judged else min(each.error, mark.error)
        self.is_unsure = bool(is_untested and not marks)
        if not (marks and self._goes_on(marks[-1], mark)):
            marks.clear()
            self._odds *= self._has_judged
        if len(marks) > 1 and marks[-1].driven.is_near(marks[-2].driven, *STRIDE):
            marks.pop()
        marks.append(mark)
        self._has_judged |= is_sharp
        if is_sharp and len(marks) > 1 and not self._blames_odometry and (yaw := self._fit()):
            self.is_unsure = bool(is_untested and abs(yaw.angle) > max(HARMFUL_YAW, yaw.doubt))
            # A short way is too vague to prove a fault, or to clear one.
            is_harmful = abs(yaw.angle) > max(HARMFUL_YAW, _SURE * yaw.doubt)
            if is_harmful or abs(yaw.angle) + yaw.doubt < HARMFUL_YAW or self._refutes_fault(yaw):
                self.yaw = yaw if is_harmful or abs(yaw.angle) < HARMFUL_YAW else None

    def fault(self, config: Config, is_regular: bool) -> str:
        """In words, with its cure; empty if there is none. A shift of the channels turns an array that `is_regular`."""
        yaw = self.yaw.angle if self.yaw else 0.0
        if self.is_mirrored:
            return describe_mirror(config, yaw)
        return _describe_yaw(config, yaw, is_regular) if abs(yaw) > HARMFUL_YAW else ""

    def _refutes_fault(self, yaw: Yaw) -> bool:
        return self.yaw is not None and abs(yaw.angle - self.yaw.angle) > _SURE * yaw.doubt

    def _goes_on(self, before: _Mark, after: _Mark) -> bool:
        """With no leap, and no turn of its own, as of a board that is knocked. Weighs which way round it turns."""
        steps = np.vstack([level_steps([before.heard, after.heard]), level_steps([before.driven, after.driven])])
        (heard, driven), ways = steps[:, 2], np.linalg.norm(steps[:, :2], axis=1)
        if ways[0] > ways[1] + PATCH or not 0 < after.stamp_ns - before.stamp_ns < LOST_S * 1e9:
            self._blames_odometry = False
            return False
        if ways[1] > ways[0] + PATCH:
            self._blames_odometry = self._is_borne_out
            return False
        is_alike = bool(abs(abs(heard) - abs(driven)) < ALERT_LIMIT[1] + abs(driven) / 2)
        self._blames_odometry &= is_alike or abs(heard) < abs(driven)
        if self._blames_odometry:
            return is_alike
        # Odometry that slips or is reset agrees with neither.
        same, other = (np.exp(-(((heard - sign * driven) / _TURN_ERROR) ** 2) / 2) + SURPRISE for sign in (1, -1))
        self._odds = float(np.clip(self._odds + np.log(other / same), np.log(RISK), -np.log(RISK)))
        return is_alike

    def _fit(self) -> Yaw | None:
        """A map's first steps may be too rough to agree on anything. They must not outvote the only word on the yaw."""
        marks = list(self._marks)
        heard, driven = (level_steps([getattr(mark, name) for mark in marks]) for name in ("heard", "driven"))
        errors = np.array([mark.error for mark in marks])
        steps = heard * FLIP if self.is_mirrored else heard, driven, np.maximum(errors[:-1], errors[1:])
        return fit_yaw(*steps) or (None if self._is_borne_out else fit_yaw(*(each[-_LATEST:] for each in steps)))


def _describe_yaw(config: Config, yaw: float, is_regular: bool) -> str:
    return (
        f"the array's yaw is off, as it is heard to drive {abs(np.degrees(yaw)):.0f} degrees to the "
        f"{'left' if yaw > 0 else 'right'} of the odometry's way: {cure(config, _about_z(-yaw))}"
        + ", unless its driver has shifted the channels" * is_regular
        + ", or else the odometry counts backwards" * bool(abs(yaw) > np.pi - 2 * ALERT_LIMIT[1])
    )


def describe_mirror(config: Config, yaw: float) -> str:
    """`yaw` is that of the mirror image."""
    of_array = "the array's axes are mirrored: give mic_positions with x forward, y left and z up"
    if rig_of(config).is_flat:
        of_array = f"the board is seen from its other face: {cure(config, _about_z(-yaw) * FLIP)}"
    return (
        f"the odometry turns the other way. If it shows a left turn as one, {of_array}. "
        "If not, the odometry is wrong, as with left and right wheel encoders swapped"
    )


def turned_pose(config: Config, turn: Array) -> tuple[float, ...]:
    """array_pose after a turn in the base frame's axes.

    A small one is an error of measuring, and leaves the microphones' centre where it is. A large one is an error of
    array_pose, and is made about its origin, at the same height of the microphones.
    """
    old = config.array_in_base
    lever = config.microphones.mean(0) - old.position
    is_small = Pose(turn, lever).angle < HARMFUL_YAW
    position = old.position + (lever - turn @ lever) * [is_small, is_small, 1]
    return tuple(round(value, 5) + 0.0 for value in Pose(turn @ old.rotation, position).xyz_rpy)


def cure(config: Config, turn: Array) -> str:
    pose = [round(value, 3) + 0.0 for value in turned_pose(config, turn)]
    if config.array_frame:
        return f"place {config.array_frame} in {config.base_frame} at x, y, z, roll, pitch, yaw {pose}"
    return f"set array_pose: {pose}"


def _about_z(angle: float) -> Array:
    return Rotation.from_rotvec([0, 0, angle]).as_matrix()

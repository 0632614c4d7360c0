"""Joint adjustment of recent poses, the sources and the rig's calibration.

Older poses are folded into one Gaussian over the sources and the calibration, so the cost does not grow with time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import Heard
from echo_localizer.geometry.pose import Pose, motion_jacobian
from echo_localizer.slam.creep import Creep
from echo_localizer.slam.landmarks import Landmarks
from echo_localizer.slam.model import RangeModel, robust_weights

_FIXED = 1e13
_POSE = 7  # shift, turn, clock
_DELAY_ERROR = 0.01
_MICROPHONE_ERROR = 0.001
_ANYWHERE = 1 / 30**2  # information about a source before it is heard
_FIRST_CLOCK_ERROR = 1.5
_HABIT_CHANGE = 0.03  # by which `moves` may change from one pose to the next
_DECISIVE = 2.0  # log odds


@dataclass
class Keyframe:
    """One burst that the map is built from."""

    stamp_ns: int
    pose: Pose
    clock: float
    clock_is_known: bool
    twist: Array
    ids: Array
    heard: Heard
    is_anchor: bool = False  # its pose defines the frame


@dataclass(frozen=True)
class _Reduced:
    """Normal equations in the calibration and the sources, with the poses eliminated."""

    information: Array
    pull: Array
    pose_covariance: Array  # of each pose, given the map
    pose_step: Array  # if the map stays
    pose_by_map: Array  # how much less for a step of the map


class Adjuster:
    """The unknowns are the calibration, then three for each row of the landmarks."""

    def __init__(self, model: RangeModel, landmarks: Landmarks):
        self._model, self._landmarks = model, landmarks
        self._head = len(model.calibration)
        errors = np.array([2.0, _DELAY_ERROR, *[_MICROPHONE_ERROR] * (self._head - 2)])
        self._information = np.diag(errors**-2)
        # Offsets that move the array as a whole would move the base frame with it.
        rigid = motion_jacobian(model.nominal.microphones).reshape(-1, 6)
        self._information[2:, 2:] += _FIXED * rigid @ rigid.T
        self._pull = self._information @ (np.eye(self._head)[0] / 2 - model.calibration)
        self.window: list[Keyframe] = []
        self.clock_error = np.inf  # of the latest keyframe
        self.creep = Creep(self._head)

    def add_sources(self, count: int, covariances: Array | None = None) -> None:
        """Makes room for new rows of the landmarks. `covariances` says how well they are known already."""
        old = len(self._pull)
        self._information, self._pull = np.pad(self._information, (0, 3 * count)), np.pad(self._pull, (0, 3 * count))
        self.creep.add_unknowns(3 * count)
        index = old + np.arange(3 * count).reshape(-1, 3)
        known = _ANYWHERE * np.eye(3) if covariances is None else np.linalg.inv(covariances)
        self._information[index[:, :, None], index[:, None]] = known

    def remove_sources(self, gone: Array) -> None:
        """Marginalises the rows of the landmarks for which `gone` holds."""
        drop = np.concatenate([np.zeros(self._head, bool), np.repeat(gone, 3)])
        self.creep.remove_unknowns(drop)
        kept, dropped = self._information[~drop], self._information[drop]
        coupling = np.linalg.solve(dropped[:, drop], dropped[:, ~drop])
        self._information = kept[:, ~drop] - kept[:, drop] @ coupling
        self._pull = self._pull[~drop] - self._pull[drop] @ coupling

    def fold(self, count: int) -> None:
        """Moves the oldest keyframes out of the window, keeping what they tell."""
        reduced = self._reduce(self.window[:count])
        self.creep.remember([frame.pose for frame in self.window[:count]], -reduced.pose_by_map[:, :6])
        del self.window[:count]
        self._information += reduced.information
        self._pull += reduced.pull
        habit = self._information[0].copy()
        gain = habit / (habit[0] + 1 / (count * _HABIT_CHANGE**2))
        self._pull -= gain * self._pull[0]
        self._information -= np.outer(gain, habit)
        self._information = (self._information + self._information.T) / 2

    def step(self) -> float:
        """One Gauss-Newton step. Returns how far the farthest pose or clock moved."""
        reduced = self._reduce(self.window)
        information = self._information + reduced.information
        clock_by_map = reduced.pose_by_map[-1, 6]
        asked = np.column_stack([self._pull + reduced.pull, np.eye(len(information), 1), clock_by_map])
        try:
            factor = linalg.cho_factor(information, check_finite=False)
        except linalg.LinAlgError:  # rounding, where a source is hardly held; it is soon forgotten
            return 0.0
        step, by_habit, by_clock = linalg.cho_solve(factor, asked, check_finite=False).T
        self.clock_error = float(np.sqrt(reduced.pose_covariance[-1, 6, 6] + clock_by_map @ by_clock))

        # A robot either stops for a burst or does not: the step is conditioned on the likelier habit.
        moves = self._model.moves
        odds = self._model.moving_odds = (moves + step[0] - 0.5) / by_habit[0]
        habit = float(odds > 0) if abs(odds) > _DECISIVE else round(moves)
        step = step + by_habit * (habit - moves - step[0]) / by_habit[0]
        pose_steps = reduced.pose_step - reduced.pose_by_map @ step
        damping = min(1.0, 0.5 / (np.abs(pose_steps[:, 6]).max() + 1e-9))
        step, pose_steps = step * damping, pose_steps * damping

        self._pull -= self._information @ step
        self._model.calibrate(step[: self._head])
        self.creep.follow([frame.pose for frame in self.window[:-1]], pose_steps[:-1, :6], step)
        index = self._head + np.arange(3 * len(self._landmarks)).reshape(-1, 3)
        self._landmarks.move(step[index], np.linalg.inv(information[index[:, :, None], index[:, None]]))
        for frame, pose_step in zip(self.window, pose_steps, strict=True):
            frame.pose, frame.clock = frame.pose.stepped(pose_step[:6]), frame.clock + pose_step[6]
        return float(np.abs(pose_steps).max())

    def _reduce(self, frames: list[Keyframe]) -> _Reduced:
        owner, rows, terms = self._linearise(frames)
        head, sources, size = self._head, len(self._landmarks), len(self._pull)
        pose, source, rest = slice(0, _POSE), slice(_POSE, _POSE + 3), slice(_POSE + 3, None)
        products = terms.swapaxes(1, 2)[:, : _POSE + 3] @ terms
        by_frame = _sum_by(owner, len(frames), products[:, pose])
        by_source = _sum_by(rows, sources, products[:, source])
        flat = terms[..., rest].reshape(-1, head + 1)
        shared = flat.T @ flat

        # The last column carries the pull through the elimination.
        system = np.zeros((size, size + 1))
        system[:head, :head], system[:head, -1] = shared[:head, :head], shared[:head, -1]
        index = head + np.arange(3 * sources).reshape(-1, 3)
        system[index[:, :, None], index[:, None]] = by_source[..., source]
        system[head:, :head] = by_source[..., rest][..., :head].reshape(-1, head)
        system[:head, head:-1] = system[head:, :head].T
        system[head:, -1] = by_source[..., -1].ravel()
        coupling = np.zeros((len(frames), _POSE, size + 1))
        coupling[..., :head], coupling[..., -1] = by_frame[..., rest][..., :head], by_frame[..., -1]
        coupling[owner[:, None], :, index[rows]] = products[:, pose, source].swapaxes(1, 2)

        held = np.full((len(frames), _POSE), 1e-3)
        for own, frame in zip(held, frames, strict=True):
            if frame.is_anchor:
                own[:] = *[_FIXED] * 6, _FIRST_CLOCK_ERROR**-2
            if frame.clock_is_known:
                own[6] = _FIXED
        covariance = np.linalg.inv(by_frame[..., pose] + held[..., None] * np.eye(_POSE))
        solved = covariance @ coupling
        system -= coupling.reshape(-1, size + 1)[:, :-1].T @ solved.reshape(-1, size + 1)
        return _Reduced(system[:, :-1], system[:, -1], covariance, solved[..., -1], solved[..., :-1])

    def _linearise(self, frames: list[Keyframe]) -> tuple[Array, Array, Array]:
        """For each sighting: its frame, its landmark, and whitened columns for pose, source, calibration and error."""
        present, rows = self._landmarks.rows_of(np.concatenate([frame.ids for frame in frames]))
        owner = np.repeat(np.arange(len(frames)), [len(frame.ids) for frame in frames])[present]
        heard = Heard.joined([frame.heard for frame in frames])[present]
        rotations = np.array([frame.pose.rotation for frame in frames])[owner]
        offsets = self._landmarks["position"][rows] - np.array([frame.pose.position for frame in frames])[owner]
        twists = np.array([frame.twist for frame in frames])[owner]
        expected = self._model.expect((offsets[:, None] @ rotations)[:, 0])
        drift = (expected.by_twist @ twists[..., None])[..., 0]

        count = heard.ranges.shape[1]
        away = expected.by_pose[..., :3]
        terms = np.zeros((len(rows), count, _POSE + 3 + self._head + 1))
        terms[..., :6], terms[..., 6] = expected.by_pose, 1
        terms[..., 7:10] = -away @ rotations.swapaxes(1, 2)
        terms[..., 10], terms[..., 11] = drift, 1
        for microphone in range(count):
            terms[:, microphone, 12 + 3 * microphone : 15 + 3 * microphone] = away[:, microphone]
        terms[..., -1] = (
            heard.ranges
            - expected.ranges
            - self._model.moves * drift
            - np.array([frame.clock for frame in frames])[owner, None]
        )

        apart, common = self._model.variances(heard)
        apart_weight, mean_weight = apart**-0.5, (apart + count * common) ** -0.5
        whitening = apart_weight[:, None, None] * np.eye(count) + ((mean_weight - apart_weight) / count)[:, None, None]
        chi2 = ((whitening @ terms[..., -1:]) ** 2).sum((1, 2))
        # The floor lets a source that has slipped out of the loss's reach be pulled back.
        trust = np.maximum(robust_weights(chi2), 1 / (1 + chi2))
        return owner, rows, (whitening * np.sqrt(trust)[:, None, None]) @ terms


def _sum_by(groups: Array, count: int, blocks: Array) -> Array:
    members = (groups == np.arange(count)[:, None]).astype(float)
    return (members @ blocks.reshape(len(blocks), -1)).reshape(count, *blocks.shape[1:])

"""Grows and weeds the map from trusted poses."""

from dataclasses import replace

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.heard import Heard
from echo_localizer.geometry.pose import Pose
from echo_localizer.slam.adjustment import Adjuster, Keyframe
from echo_localizer.slam.discovery import discover
from echo_localizer.slam.landmarks import Landmarks
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.pose_fit import State
from echo_localizer.slam.registration import Match

_NEW_PLACE_M, _NEW_PLACE_RAD = 0.03, 0.06  # nearer than this, the diffuse sound repeats and tells nothing new
_YOUNG = 30  # places up to which the map is adjusted at each
_ADJUST_EVERY = 3
_WINDOW, _LONGEST_WINDOW = 9, 36
_CLOCK_SETTLED = 0.02  # metres; a keyframe folded earlier would be linearised at the wrong ranges
_VISITED_CELL = 0.3


class Mapper:
    """`grows` says whether sources may be added and forgotten."""

    def __init__(self, model: RangeModel, most_sources: int, grows: bool = True):
        self.landmarks = Landmarks()
        self.adjuster = Adjuster(model, self.landmarks)
        self._model, self._most_sources, self._grows = model, most_sources, grows
        self._visited: dict[tuple[int, ...], Array] = {}

    @property
    def visited(self) -> Array:
        """Where the robot has been, thinned out."""
        return np.array(list(self._visited.values())).reshape(-1, 3)

    def begin(self, stamp_ns: int, heard: Heard, clock_is_known: bool) -> None:
        """The first burst's sources become the map, in that burst's frame."""
        rows = self._add_sources(Pose.identity(), heard)
        ids = self.landmarks["id"][rows]
        frame = Keyframe(stamp_ns, Pose.identity(), 0.0, clock_is_known, np.zeros(6), ids, heard, is_anchor=True)
        self._add_keyframe(frame, rows, np.clip(np.log(heard.snr / 4), 0, 3))

    def update(self, stamp_ns: int, match: Match, twist: Array, farthest: float) -> State:
        """Takes a burst in, and returns its state as adjusted together with the map. `twist` is the track's."""
        self.landmarks.note_silence(match.rows)
        state, window = match.state, self.adjuster.window
        if window and state.pose.is_near(window[-1].pose, _NEW_PLACE_M, _NEW_PLACE_RAD):
            self._forget_ghosts()
            return state

        is_due = self.landmarks.places < _YOUNG or self.landmarks.places % _ADJUST_EVERY == 0
        strangers = (
            discover(self._model, self.landmarks, match, farthest) if self._grows and is_due else match.heard[:0]
        )
        heard = Heard.joined([match.heard, strangers])
        heard.ranges[:] = (heard.ranges - state.clock) / (1 + state.stretch)
        rows = np.concatenate([match.rows, self._add_sources(state.pose, heard[len(match.rows) :])])
        ids = self.landmarks["id"][rows]
        frame = Keyframe(stamp_ns, state.pose, 0.0, match.prior.clock_is_known, twist, ids, heard)
        self._add_keyframe(frame, rows, match.evidence)
        self._model.learn_rig_error(heard[: len(match.rows)][match.evidence > 0])
        self._adjust()
        return replace(state, pose=frame.pose, clock=state.clock + frame.clock)

    def revise_twist(self, stamped: tuple[int, Array] | None) -> None:
        """Gives the latest keyframe a better velocity, if it is the one stamped."""
        window = self.adjuster.window
        if stamped and window and window[-1].stamp_ns == stamped[0]:
            window[-1].twist = stamped[1]

    def _adjust(self) -> None:
        adjuster, window = self.adjuster, self.adjuster.window
        is_settled = adjuster.clock_error < _CLOCK_SETTLED
        if is_settled and self.landmarks.places > _YOUNG and self.landmarks.places % _ADJUST_EVERY:
            return
        self._forget_ghosts()
        if is_settled and len(window) > _WINDOW + 2:
            adjuster.fold(len(window) - _WINDOW)
        elif len(window) > _LONGEST_WINDOW:
            path = np.array([frame.pose.position for frame in window])
            del window[1 + int(np.linalg.norm(path[2:] - path[:-2], axis=1).argmin())]
        for _ in range(4):
            if adjuster.step() < 0.01:
                break

    def _add_keyframe(self, frame: Keyframe, rows: Array, evidence: Array) -> None:
        """`evidence` is that of the first rows; the others are new."""
        self.adjuster.window.append(frame)
        self.landmarks.note_place(
            rows, frame.heard.ranges.mean(1), frame.heard.level, np.r_[evidence, np.zeros(len(rows) - len(evidence))]
        )
        self._visited[tuple(np.round(frame.pose.position / _VISITED_CELL).astype(int))] = frame.pose.position

    def _add_sources(self, pose: Pose, heard: Heard) -> Array:
        if not len(heard):
            return np.zeros(0, int)
        points = self._model.rig.locate(heard.ranges - self._model.calibration[1])
        rays = self._model.expect(points).by_pose[..., :3] @ pose.rotation.T
        apart, common = self._model.variances(heard)
        noise = apart[:, None, None] * np.eye(rays.shape[1]) + common[:, None, None]
        information = rays.swapaxes(1, 2) @ np.linalg.inv(noise) @ rays + np.eye(3) / 30**2
        self.adjuster.add_sources(len(points))
        return self.landmarks.add(pose.apply(points), np.linalg.inv(information))

    def _forget_ghosts(self) -> None:
        gone = self.landmarks.ghosts(self._most_sources)
        if self._grows and gone.any():
            self.adjuster.remove_sources(gone)
            self.landmarks.rows = self.landmarks.rows[~gone]

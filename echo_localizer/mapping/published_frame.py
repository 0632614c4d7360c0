"""From the array's pose in the mapper's frame to the base's in the map's, with an honest covariance."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import REPEATS
from echo_localizer.evidence.state import POSE
from echo_localizer.geometry.pose import Pose, fit_motion, motion_jacobian
from echo_localizer.mapping.history import Sighting
from echo_localizer.mapping.keyframes import Keyframe
from echo_localizer.mapping.mapper import Mapper
from echo_localizer.mapping.survey import frame_covariance, scale_error
from echo_localizer.records import Fix
from echo_localizer.room_map import RoomMap
from echo_localizer.tracking.ground_plane import GroundPlane

_AS_TRIGGERED_NS = 100_000  # the echoes overrule an exact trigger only by more than this


class MapFrame:
    """A loaded map has its frame. A new one gets that of its first fix, and is then held to the poses published."""

    def __init__(self, centre: Array, is_level: bool, is_two_d: bool):
        """`centre` is the array's in the base frame. A new map of a robot that `is_level` is upright."""
        self.array_in_base = Pose(np.eye(3), centre)
        self._lever = motion_jacobian(-centre)[:, 3:]
        self.motion = Pose.identity()  # from the mapper's frame
        self.scale_error = 0.0
        self.survey = np.zeros((6, 6))  # covariance by which a loaded map as a whole may be shifted and turned
        self._is_level, self._is_two_d = is_level or is_two_d, is_two_d

    def adopt(self, as_saved: RoomMap, completed: RoomMap) -> None:
        self.survey, self.scale_error = frame_covariance(completed), scale_error(as_saved)

    def begin(self, array: Pose, up: Array, air_error: float) -> None:
        """`up` is in the mapper's frame."""
        base, plane = array @ self.array_in_base.inverse(), GroundPlane(0.0, up).plane
        upright = Pose(plane.rotation @ (plane.inverse() @ base).flattened().rotation, base.position)
        self.motion, self.scale_error = (upright if self._is_level else base).inverse(), air_error

    def hold(self, frames: list[Keyframe]) -> None:
        """Adjustment moves the keyframes. The frame follows, so that they stay where they were said to be."""
        held = [(frame.state.pose, frame.stated) for frame in frames if frame.stated]
        if not held:
            return
        poses, stated = [pose for pose, _ in held], [each.pose for _, each in held]
        gaps = self.motion.apply(np.array([pose.position for pose in poses])) - [pose.position for pose in stated]
        # A pose that was vague, or has turned out to be off, must not take the frame along.
        variances = np.array([each.covariance.trace() for _, each in held]) + (gaps**2).sum(1)
        self.motion = fit_motion(poses, stated, 1 / variances)

    def fix(self, sighting: Sighting, mapper: Mapper) -> Fix:
        state, model = sighting.belief.state, mapper.model
        own = sighting.belief.covariance[POSE, POSE] + mapper.doubt.pose
        own[:3, :3] += (REPEATS - 1) * mapper.doubt.pose[:3, :3]
        # The gate has had half of this: it is drawn once for a rig, and not for each pose.
        own[3:, 3:] += model.turn_error**2 / 2 * np.eye(3)
        own[:3, :3] += model.path_error**2 * np.eye(3) + sighting.lasting_error  # walls that bow err alike for many
        references = np.vstack([mapper.visited, np.tile(mapper.speaker_position, (1 + len(mapper.visited) // 4, 1))])
        stamp_ns = sighting.zero_ns + round(state.clock / model.speed_of_sound * 1e9)
        if sighting.exact_ns is not None and abs(stamp_ns - sighting.exact_ns) < _AS_TRIGGERED_NS:
            stamp_ns = sighting.exact_ns
        return Fix(
            stamp_ns=stamp_ns,
            pose=self._base(state.pose),
            covariance=self._covariance(state.pose, own, references),
            source_ids=tuple(sighting.ids.tolist()),
            ranges=sighting.ranges @ model.rig.mean - state.clock,
            residual=sighting.residual,
        )

    def _base(self, array: Pose) -> Pose:
        pose = self.motion @ array @ self.array_in_base.inverse()
        return pose.flattened() if self._is_two_d else pose

    def _covariance(self, array: Pose, own: Array, references: Array) -> Array:
        """`own` is of a step of the array. The map's scale is in doubt about any of the `references`."""
        motion = self.motion
        rotation, position = motion.rotation @ array.rotation, motion.apply(array.position)
        jacobian = np.zeros((6, 6))
        jacobian[:3, :3] = jacobian[3:, 3:] = rotation
        jacobian[:3, 3:] = rotation @ self._lever
        covariance = jacobian @ own @ jacobian.T
        if self.survey.any():
            carried = np.eye(6)
            carried[:3] = motion_jacobian(position)
            covariance += carried @ self.survey @ carried.T
        rays = (array.position - references) @ motion.rotation.T
        spread = rays.T @ rays / len(rays)
        covariance[:3, :3] += self.scale_error**2 * (spread + spread.trace() / 16 * np.eye(3))
        return (covariance + covariance.T) / 2

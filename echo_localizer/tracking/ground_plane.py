"""The plane that a wheeled robot keeps to."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import LEAN, LEVEL, REPEATS, RISK, SWAY_S
from echo_localizer.evidence.state import POSE, SIZE, VELOCITY, Belief
from echo_localizer.geometry.pose import Pose

_Z = np.array([0.0, 0.0, 1.0])
_OFF_THE_FLOOR = -2 * np.log(RISK)  # chi-squared
_SURE = np.array([0, 1, 1]) / LEVEL, 1 / LEVEL  # without and with a height


@dataclass(frozen=True)
class GroundPlane:
    """The array stays at one height, if that is known, and turns about one axis."""

    height: float | None
    up: Array = field(default_factory=_Z.copy)  # that axis in the map,
    axis: Array = field(default_factory=_Z.copy)  # and in the array, which may lean otherwise than it is said to

    @property
    def plane(self) -> Pose:
        """A frame whose x and y axes span it."""
        return Pose(_tilted_to(self.up), self.up * (self.height or 0))

    @property
    def lean(self) -> Array:
        """The rotation of a level frame in the array's."""
        return _tilted_to(self.axis)

    def pose_at(self, place: complex, yaw: float) -> Pose:
        """The array's, for a place x + iy and a heading in `plane`."""
        level = self.plane.stepped(np.array([place.real, place.imag, 0, 0, 0, yaw]))
        return Pose(level.rotation @ self.lean.T, level.position)

    def constraint(self, pose: Pose) -> tuple[Array, Array]:
        """The Jacobian by a step of the pose, and the residuals, of height and tilt; both whitened."""
        (x, y, z), sure = self.up.dot(pose.rotation).tolist(), _SURE[self.height is not None]
        jacobian = np.array([[x, y, z, 0, 0, 0], [0, 0, 0, 0, -z, y], [0, 0, 0, z, 0, -x]])
        residuals = np.array([(self.height or 0) - self.up @ pose.position, self.axis[0] - x, self.axis[1] - y])
        return jacobian * sure[:, None], residuals * sure

    def precision(self, pose: Pose) -> Array:
        """What it tells of a state at this pose."""
        jacobian, precision = self.constraint(pose)[0], np.zeros((SIZE, SIZE))
        precision[POSE, POSE] = jacobian.T @ jacobian
        precision[VELOCITY, VELOCITY] = SWAY_S**2 * precision[POSE, POSE]
        return precision

    def bears(self, pose: Pose) -> bool:
        """Whether this very pose is on the floor, as far as wheels keep to one."""
        residuals = self.constraint(pose)[1]
        return bool(residuals @ residuals < _OFF_THE_FLOOR)

    def is_within_reach(self, belief: Belief) -> bool:
        """Whether a pose of this belief can be on the floor."""
        jacobian, residuals = self.constraint(belief.state.pose)
        spread = jacobian @ belief.covariance[POSE, POSE] @ jacobian.T + np.eye(3)
        return bool(residuals @ np.linalg.solve(spread, residuals) < _OFF_THE_FLOOR)

    def hold(self, belief: Belief) -> Belief:
        """The belief, given that the pose is on the floor and the velocity along it."""
        state, jacobian = belief.state, np.zeros((6, SIZE))
        for _ in range(2):  # a tilted prediction is a poor place to linearise at
            jacobian[:3, POSE], residuals = self.constraint(state.pose)
            jacobian[3:, VELOCITY] = jacobian[:3, POSE] * SWAY_S
            away = np.zeros(SIZE) if state is belief.state else state.step_to(belief.state)
            residuals = np.concatenate([residuals, -jacobian[3:, VELOCITY] @ state.velocity]) - jacobian @ away
            shared = belief.covariance @ jacobian.T
            gain = shared @ np.linalg.inv(jacobian @ shared + np.eye(6))
            step = away + gain @ residuals
            state = state.stepped(step)
            if np.abs(step[3:6]).max() < 2 * LEVEL[1]:
                break
        return Belief(state, belief.covariance - gain @ shared.T)


def plane_under(poses: list[Pose], axis: Array | None = None) -> GroundPlane | None:
    """The one that these poses keep to, if there is one. The array's `axis` is fitted too, unless it is given."""
    if len(poses) <= 2:
        return None
    floor = _fit_plane(poses, axis)
    heights = np.array([pose.position for pose in poses]) @ floor.up
    uprightness = (np.array([pose.rotation for pose in poses]) @ floor.axis @ floor.up).mean()
    return floor if heights.std() < 2 * LEVEL[0] and uprightness > np.cos(3 * LEVEL[1]) else None


def _fit_plane(poses: list[Pose], axis: Array | None) -> GroundPlane:
    rotations, positions = np.array([pose.rotation for pose in poses]), np.array([pose.position for pose in poses])
    axis = _axis_of_turns(rotations) if axis is None else axis
    frame = _tilted_to(_unit((rotations @ axis).mean(0)))
    offsets = (positions - positions.mean(0)) @ frame
    # The way's own slope counts against what the attitudes say.
    stiffness = offsets[:, :2].T @ offsets[:, :2] + len(poses) * (LEVEL[0] / LEVEL[1]) ** 2 * np.eye(2)
    up = frame @ _unit(np.append(np.linalg.solve(stiffness, -offsets[:, :2].T @ offsets[:, 2]), 1))
    return GroundPlane(float(positions.mean(0) @ up), up, axis)


def _axis_of_turns(rotations: Array) -> Array:
    """The array's direction that stays put while it turns: its z axis, unless the turns clearly show a lean."""
    swings = (rotations - rotations.mean(0)).reshape(-1, 3) / (LEVEL[1] * REPEATS**0.5)
    information = swings[:, :2].T @ swings[:, :2] + np.eye(2) / LEAN**2
    lean = np.linalg.solve(information, -swings[:, :2].T @ swings[:, 2])
    return _unit(np.append(lean * expit(lean @ information @ lean / 2 + np.log(RISK)), 1))


def _tilted_to(direction: Array) -> Array:
    """The least rotation that takes z there."""
    pivot = np.array([-direction[1], direction[0], 0])
    turn = pivot * np.arctan2(np.linalg.norm(pivot), direction[2]) / (np.linalg.norm(pivot) + 1e-12)
    return Pose.identity().stepped(np.concatenate([np.zeros(3), turn])).rotation


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) + 1e-12)

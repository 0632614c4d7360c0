"""The robot's way: round and round a wavering loop, never quite on the same line."""

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.room import Room
from echo_localizer.sim.scene import Scene

_WALL_MARGIN = 0.6
_WAVER = 0.1


class Route:
    """Places on it are named by the angle travelled round the loop."""

    def __init__(self, scene: Scene, rng: np.random.Generator):
        self._scene = scene
        self._phases = rng.uniform(0, 2 * np.pi, 6)
        centre, radii = scene.loop_centre, scene.loop_radii
        if centre is None or radii is None:
            fitted_centre, fitted_radii = largest_loop(scene.room)
            centre, radii = centre or fitted_centre, radii or (0.8 * fitted_radii[0], 0.8 * fitted_radii[1])
        self._centre, self._radii = np.array(centre), np.array(radii)
        angles = np.linspace(0, 10 * np.pi, 600)
        self.outline = self._positions(angles)  # five laps, after which the wavering repeats
        length = np.linalg.norm(np.diff(self.outline, axis=0), axis=1).sum()
        self.rate = float(scene.speed * angles[-1] / length) if length else 0.0  # radians a second
        attitudes = self._attitudes(angles).as_matrix()
        self.microphone_tracks = self.outline[:, None] + np.array(scene.microphones) @ attitudes.swapaxes(1, 2)
        if scene.room.clearance(self.microphone_tracks).min() <= 0:
            raise InputError("the robot's microphones leave the room: use a larger room, or a smaller loop or array")

    def lane(self) -> Array:
        """Points all over the strip that the robot may drive on, whatever the seed and the day."""
        bearings = np.linspace(0, 2 * np.pi, 120, endpoint=False)
        rim = self._radii * np.column_stack([np.cos(bearings), np.sin(bearings)])
        level = self._centre + np.vstack([(1 - share * _WAVER) * rim for share in (0, 1, 2)])
        return np.column_stack([level, np.full(len(level), self._scene.altitude)])

    def pose(self, angle: float) -> Pose:
        return Pose(self._attitudes(np.array([angle])).as_matrix()[0], self._positions(np.array([angle]))[0])

    def outward(self, angle: float) -> Array:
        """The level direction away from the loop's centre."""
        return np.array([np.cos(angle + self._phases[0]), np.sin(angle + self._phases[0]), 0.0])

    def velocity(self, angle: float) -> Array:
        """Linear, then angular, in the base frame."""
        step = 1e-6
        motion = self.pose(angle).inverse() @ self.pose(angle + step)
        return np.r_[motion.position, Rotation.from_matrix(motion.rotation).as_rotvec()] * self.rate / step

    def _positions(self, angles: Array) -> Array:
        bearing = angles + self._phases[0]
        reach = 1 - _WAVER * (1 + np.sin(2.6 * angles + self._phases[1]))
        level = self._centre + self._radii * reach[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])
        return np.column_stack(
            [level, self._scene.altitude + self._scene.climb * np.sin(1.8 * angles + self._phases[2])]
        )

    def _attitudes(self, angles: Array) -> Rotation:
        yaw = angles + self._phases[0] + np.pi / 2 + 0.35 * np.sin(2.2 * angles + self._phases[3])
        pitch_and_roll = self._scene.tilt * np.sin(np.outer(angles, [4.4, 3.4]) + self._phases[4:])
        return Rotation.from_euler("ZYX", np.column_stack([yaw, pitch_and_roll]))


def largest_loop(room: Room) -> tuple[tuple[float, float], tuple[float, float]]:
    """Centre and radii of about the largest ellipse along the axes that keeps well clear of the walls."""
    low, high = (bound[:2] for bound in room.bounds)
    shares = np.stack(np.meshgrid(*[np.linspace(0.125, 0.875, 7)] * 2), -1).reshape(-1, 2)
    centres = low + shares * (high - low)
    margin = min(_WALL_MARGIN, (high - low).min() / 3)
    turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    circle = np.column_stack([np.cos(turn), np.sin(turn)])
    for radii in sorted(shares * ((high - low) / 2 - margin), key=lambda pair: -pair.prod()):
        rims = centres[:, None] + radii * circle
        clear = Room(room.corners, 100.0).clearance(np.dstack([rims, np.full(rims.shape[:2], 50.0)])).min(1)
        if clear.max() >= margin:
            x, y = centres[clear.argmax()]
            return (float(x), float(y)), (float(radii[0]), float(radii[1]))
    raise InputError("no loop fits the room: use a wider one")

"""All that stands still in a furnished room, as faces that reflect and solids that hide."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.geometry.room import Room, mirror_points
from echo_localizer.sim.furnished.boxes import Box, Solids
from echo_localizer.sim.furnished.materials import Material, material_named
from echo_localizer.sim.scene import Scene

_ENDLESS = 1e3
_WALL_THICKNESS, _WALL_OVERLAP = 0.1, 0.5


class Interior:
    """The first `shell` faces are the planes that enclose the whole room. Each box then has six.

    A face is the plane normal . x = offset, with the normal pointing into the air.
    """

    def __init__(self, scene: Scene, furniture: Sequence[Box], rng: np.random.Generator):
        room = scene.room
        outward, offsets = room.planes()
        encloses = (room.outline @ outward[:, :2].T).max(0) <= offsets + 1e-6
        leans = scene.out_of_square * rng.standard_normal(outward.shape) * encloses[:, None]
        leans[-2] = 0  # the robot drives on the floor
        middle = np.mean(room.bounds, axis=0)
        pivots = middle + (offsets - outward @ middle)[:, None] * outward
        inward = -Rotation.from_rotvec(leans).apply(outward)
        self._walls = inward, (inward * pivots).sum(1)

        plain = Material((scene.absorption,) * 2, (scene.scattering,) * 2)
        wall, floor, ceiling = map(material_named, scene.materials) if scene.materials else [plain] * 3
        jutting = _jutting_walls(room)
        self._furniture_from = len(jutting)
        self.solids = Solids.of([*jutting, *furniture], room.height)
        stuffs = [wall] * len(jutting) + [material_named(box.material) for box in furniture]
        floor_area = room.volume / room.height
        self._areas = [(wall, room.surface - 2 * floor_area), (floor, floor_area), (ceiling, floor_area)]
        self._areas += [(material_named(box.material), _open_area(box, room)) for box in furniture]

        self.shell = shell = int(encloses.sum())
        self.materials = [wall] * (shell - 2) + [floor, ceiling] + [stuff for stuff in stuffs for _ in range(6)]
        self.owners = np.r_[np.full(shell, -1), np.repeat(np.arange(len(stuffs)), 6)]
        facing, spanning = [0, 1, 2] * 2, [[1, 2], [0, 2], [0, 1]] * 2
        normals = self.solids.axes[:, facing] * np.repeat([1, -1], 3)[:, None]
        centres = self.solids.centres[:, None] + normals * self.solids.halves[:, facing, None]
        self.normals = np.vstack([inward[encloses], normals.reshape(-1, 3)])
        self.centres = np.vstack([pivots[encloses], centres.reshape(-1, 3)])
        self.offsets = (self.normals * self.centres).sum(1)
        self.axes = np.vstack([np.zeros((shell, 2, 3)), self.solids.axes[:, spanning].reshape(-1, 2, 3)])
        self.halves = np.vstack([np.full((shell, 2), _ENDLESS), self.solids.halves[:, spanning].reshape(-1, 2)])
        self.surface = sum(area for _, area in self._areas)

    def exposed(self) -> Array:
        """Which faces are not pressed against the shell or buried in it."""
        normals, offsets = self.normals[: self.shell], self.offsets[: self.shell]
        hidden = (self.normals @ normals.T < -0.99) & (self.centres @ normals.T - offsets < 0.1)
        return ~hidden.any(1)

    def mean_shares(self, frequencies: Array) -> Array:
        """What the average reflection absorbs and scatters, in two rows."""
        areas = np.array([area for _, area in self._areas])[:, None]
        absorbed, scattered = np.array([stuff.shares(frequencies) for stuff, _ in self._areas]).swapaxes(0, 1)
        reflecting = areas * (1 - absorbed) + 1e-12
        return np.array([(areas * absorbed).sum(0) / self.surface, (reflecting * scattered).sum(0) / reflecting.sum(0)])

    def wall_mirror_points(self, speaker: Array) -> Array:
        return mirror_points(speaker, *self._walls)

    def furniture_mirror_points(self, speaker: Array) -> Array:
        chosen = (self.owners >= self._furniture_from) & (self.normals @ speaker > self.offsets) & self.exposed()
        return mirror_points(speaker, self.normals[chosen], self.offsets[chosen])


def _jutting_walls(room: Room) -> list[Box]:
    """Walls that have some of the room behind them, as at the inner corner of an L. They cast shadows."""
    corners, boxes = room.outline, []
    for index, start in enumerate(corners):
        earlier, end, later = corners[np.array([index - 1, index + 1, index + 2]) % len(corners)]
        along = (end - start) / np.linalg.norm(end - start)
        outward = np.array([along[1], -along[0]])
        if ((corners - start) @ outward).max() > 1e-6:
            first = start - _WALL_OVERLAP * along * ((earlier - start) @ outward < -1e-6)
            last = end + _WALL_OVERLAP * along * ((later - end) @ outward < -1e-6)
            x, y = (first + last + _WALL_THICKNESS * outward) / 2
            size = float(np.linalg.norm(last - first)), _WALL_THICKNESS, room.height
            boxes.append(Box((x, y, room.height / 2), size, yaw=float(np.arctan2(along[1], along[0]))))
    return boxes


def _open_area(box: Box, room: Room) -> float:
    """About what a box adds to the room's surface."""
    x, y, z = np.minimum(box.size, np.ptp(room.bounds, axis=0))
    return float(x * y + (x + y) * z + max(x, y) * z)

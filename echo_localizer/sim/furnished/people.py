"""People who pace up and down, and step round the robot and the loudspeaker."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.furnished.boxes import Box, Solids

CHEST_HEIGHT = 1.25
_SIZE = (0.28, 0.46, 1.74)
_PACE = (0.6, 1.3)  # m/s at the middle of the way
_BERTH = 0.65  # metres kept from the robot and the loudspeaker
_TRIES, _STEPS = 100, 30


class People:
    def __init__(self, count: int, room: Room, furniture: Solids, rng: np.random.Generator):
        self._ceiling = room.height
        self._ways = np.array([_free_way(room, furniture, rng) for _ in range(count)]).reshape(-1, 2, 2)
        self._strides = (self._ways[:, 1] - self._ways[:, 0]) / 2
        self._rates = rng.uniform(*_PACE, count) / np.maximum(np.linalg.norm(self._strides, axis=1), 0.5)
        self._phases = rng.uniform(0, 2 * np.pi, count)

    def at(self, time: float, avoided: Array) -> Solids:
        """Where they are, given the places that they keep away from."""
        spots = self._ways.mean(1) + self._strides * np.sin(self._rates * time + self._phases)[:, None]
        for place in avoided[:, :2]:
            distances = np.linalg.norm(spots - place, axis=1, keepdims=True)
            spots = place + (spots - place) * np.maximum(_BERTH / distances, 1)
        headings = np.arctan2(self._strides[:, 1], self._strides[:, 0])
        boxes = [Box((x, y, _SIZE[2] / 2), _SIZE, "cloth", yaw) for (x, y), yaw in zip(spots, headings, strict=True)]
        return Solids.of(boxes, self._ceiling)


def _free_way(room: Room, furniture: Solids, rng: np.random.Generator) -> Array:
    """The ends of the longest of a few straight ways that meet no wall and no furniture."""
    ends = rng.uniform(*room.bounds, (2, _TRIES, 3))
    ends[..., 2] = room.height / 2
    steps = np.linspace(ends[0], ends[1], _STEPS)
    points = steps.reshape(-1, 3)
    points[:, 2] = min(0.72, room.height / 2)  # tables are in the way, and lintels are not
    free = (np.minimum(room.clearance(points), furniture.clearance(points)) > 0.22).reshape(_STEPS, _TRIES)
    reached = np.logical_and.accumulate(free).sum(0)
    if not reached.any():
        raise InputError("the room has no space for people: use a larger one, less furniture or no people")
    best = reached.argmax()
    return steps[[0, reached[best] - 1], best, :2]

"""Microphone arrays for the ready-made scenes, and the robot that carries one."""

from typing import Any

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.sim.furnished.boxes import Box
from echo_localizer.sim.scene import Point

_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], float)
_BOARD_HEIGHT = 0.1  # over the base frame
_BOARD_RIM, _BOARD_THICKNESS, _PORT_HEIGHT = 0.008, 0.006, 0.001
_ERROR_ON_RODS, _ERROR_ON_A_BOARD = 0.001, 0.0001


def carried(microphones: tuple[Point, ...], altitude: float) -> dict[str, Any]:
    """A scene's fields for this array on a wheeled robot. A level flat array lies on a board.

    The deck lies 10 cm under the lowest microphone, or half-way up to a low one.
    """
    low, high = np.min(microphones, axis=0), np.max(microphones, axis=0)
    (x, y, _), (wide, deep, tall) = rounded((low + high) / 2), rounded(high - low)
    lowest = max(float(low[2]) + altitude, 0.01)
    deck = max(lowest - 0.1, lowest / 2)
    body = [Box((x, y, 0.55 * deck - altitude), (0.38, 0.32, 0.9 * deck), "plastic")]
    if not tall:
        size = wide + 2 * _BOARD_RIM, deep + 2 * _BOARD_RIM, _BOARD_THICKNESS
        body.append(Box((x, y, float(low[2]) - _PORT_HEIGHT - _BOARD_THICKNESS / 2), size, "plastic"))
    error = _ERROR_ON_RODS if tall else _ERROR_ON_A_BOARD
    return {"microphones": microphones, "microphone_error": error, "altitude": altitude, "body": tuple(body)}


def ring(count: int, radius: float, centred: bool = False) -> tuple[Point, ...]:
    """A flat ring, with one more microphone in the middle if `centred`."""
    turns = radius * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
    return _flat(np.r_[np.zeros(int(centred)), turns])


def grid(side: int, pitch: float) -> tuple[Point, ...]:
    """A flat square of rows and columns."""
    steps = pitch * (np.arange(side) - (side - 1) / 2)
    return _flat((steps[:, None] + 1j * steps).ravel())


def random_tetrahedron(rng: np.random.Generator) -> tuple[Point, ...]:
    """An uneven one whose longest edge is 15 to 50 cm, standing on the base frame."""
    turn = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    points = (_TETRAHEDRON + rng.uniform(-0.45, 0.45, (4, 3))) @ turn
    points *= rng.uniform(0.151, 0.499) / np.linalg.norm(points[:, None] - points, axis=2).max()
    return _standing(points)


def random_sphere(count: int, rng: np.random.Generator) -> tuple[Point, ...]:
    """Microphones spread unevenly over a sphere of 15 to 35 cm, standing on the base frame."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    turns = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    points = np.column_stack([turns.real, turns.imag, heights]) + rng.uniform(-0.15, 0.15, (count, 3))
    return _standing(points * rng.uniform(0.075, 0.175))


def rounded(values: Array) -> Point:
    x, y, z = np.round(values, 4).tolist()
    return x, y, z


def _standing(points: Array) -> tuple[Point, ...]:
    return tuple(rounded(point) for point in points - [*points.mean(0)[:2], points[:, 2].min() - 0.05])


def _flat(places: Array) -> tuple[Point, ...]:
    return tuple(rounded(np.array([place.real, place.imag, _BOARD_HEIGHT])) for place in places)

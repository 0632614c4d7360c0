"""Symmetries, walls and lengths, put into words."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.geometry.placement import Rating, Space
from echo_localizer.geometry.symmetry import Symmetry

_SAME_ANGLE = 10  # degrees


def describe(symmetry: Symmetry, rating: Rating, space: Space) -> str:
    """What the symmetry does to the room, and two echoes that it confuses."""
    matched = [(index, partner) for index, partner in enumerate(symmetry.partners) if partner >= 0]
    centre = rating.sources[[index for index, _ in matched]].mean(0)
    # The opposite of a reflection is a rotation: a half turn for a mirror, none for a point reflection.
    turn = Rotation.from_matrix(-symmetry.matrix if symmetry.is_reflection else symmetry.matrix).as_rotvec()
    degrees = np.degrees(np.linalg.norm(turn))
    axis = turn / max(np.linalg.norm(turn), 1e-12)
    axis = axis * np.sign(axis[np.abs(axis).round(2).argmax()])
    along = axis * ((rating.speaker - centre) @ axis)  # axes and planes are named by their point by the loudspeaker
    if not symmetry.is_reflection:
        motion = f"a turn by {degrees:.0f} degrees about the axis {point(axis)} through {point(centre + along)}"
    elif degrees > 180 - _SAME_ANGLE:
        motion = f"a reflection in the plane through {point(rating.speaker - along)} with normal {point(axis)}"
    elif degrees < _SAME_ANGLE:
        motion = f"a reflection in the point {point(centre)}"
    else:
        motion = f"a turn by {180 - degrees:.0f} degrees about the axis {point(axis)} with a reflection along it"
    normals, offsets = space.planes()
    names = ["the loudspeaker", *(_wall(normals[wall], offsets[wall]) for wall in rating.walls)]
    first, second = next(pair for pair in matched if pair[0] != pair[1])
    return f"{motion}: it confuses {names[first]} with {names[second]}"


def point(coordinates: ArrayLike) -> str:
    return "(" + ", ".join(f"{round(number, 2) + 0.0:g}" for number in np.asarray(coordinates).tolist()) + ")"


def metres(length: float) -> str:
    return f"{length:.2f} m"


def _wall(normal: Array, offset: float) -> str:
    axis = int(np.abs(normal).argmax())
    if abs(normal[axis]) < 0.999:
        return f"the wall towards {point(normal)}"
    if axis == 2:
        return "the ceiling" if normal[2] > 0 else "the floor"
    return f"the wall {'xy'[axis]} = {round(offset / normal[axis], 2) + 0.0:g}"

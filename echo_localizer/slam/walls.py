"""Which sources are first-order images, and the walls that they imply."""

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.arrays import Array
from echo_localizer.room_map import Wall

_NEAREST_IMAGE = 0.15  # metres from the loudspeaker; anything nearer is its own ringing
_APART = 0.5  # nearer sources follow the loudspeaker into any mirror, and so prove nothing
_SLACK = 0.06
_SQUARE = np.radians(4)
_HIGHEST_ORDER = 4


def wall_between(speaker: Array, image: Array) -> Wall:
    normal = (image - speaker) / np.linalg.norm(image - speaker)
    return Wall(normal, float(normal @ (speaker + image) / 2))


def reflection_orders(
    positions: Array, errors: Array, speaker: int, candidates: Array, constant: Array, visited: Array
) -> list[int | None]:
    """How many reflections each source stands for, where that can be told. Those with one stand for the walls.

    `errors` says how far each position may be off, `candidates` which sources are steady enough to stand for a wall,
    `constant` which were heard from nearly everywhere, and `visited` where the robot has been.
    """
    origin = positions[speaker]
    distances = np.linalg.norm(positions - origin, axis=1)
    walls: dict[int, Wall] = {}
    # An image of an image lies farther from the loudspeaker, so a wall is known before what it reflects.
    for row in np.argsort(distances).tolist():
        if not candidates[row] or distances[row] < _NEAREST_IMAGE:
            continue
        wall = wall_between(origin, positions[row])
        if any(_is_seen_in(other, positions, errors, row, origin, visited) for other in walls.values()):
            continue
        if _reflects_others(wall, positions, errors, speaker):
            walls[row] = wall
    doubtful = [
        row for row in walls if not constant[row] and _may_be_twice_reflected(row, walls, positions, errors, visited)
    ]
    return _orders(positions, errors, speaker, [wall for row, wall in walls.items() if row not in doubtful])


def outer_walls(walls: list[Wall], speaker: Array, visited: Array) -> list[Wall]:
    """Those that the whole room lies in front of. Round an inner corner, it goes on behind a wall's plane."""
    feet = np.array([(speaker + wall.mirror(speaker)) / 2 for wall in walls]).reshape(-1, 3)
    inside = np.vstack([feet, visited])
    return [wall for wall in walls if (inside @ wall.normal < wall.offset + _SLACK).all()]


def _is_seen_in(wall: Wall, positions: Array, errors: Array, row: int, speaker: Array, visited: Array) -> bool:
    """Whether a source is another one's reflection in this wall, even if that other one was never heard."""
    if positions[row] @ wall.normal < wall.offset:
        return False
    before = wall.mirror(positions[row])
    if _nearest(before[None], positions, errors, errors[row])[0] >= 0:
        return True
    if (visited @ wall.normal > wall.offset).any():
        return False  # the room goes on behind this wall's plane
    offset = before - speaker
    length = np.linalg.norm(offset)
    cosine, slack = abs(offset @ wall.normal) / length, _SQUARE + 2 * errors[row] / length
    if cosine < np.sin(slack) or cosine > np.cos(slack):
        return True  # it would be chance if the wall that is missing were square to this one
    own = wall_between(speaker, positions[row])
    rays = positions[row] - visited
    bounces = visited + rays * ((own.offset - visited @ own.normal) / (rays @ own.normal))[:, None]
    return bool(len(visited) and (bounces @ wall.normal > wall.offset).mean() > 0.5)


def _may_be_twice_reflected(row: int, walls: dict[int, Wall], positions: Array, errors: Array, visited: Array) -> bool:
    """Whether this could be the opposite wall's image, mirrored in a nearer wall whose own image is round a corner."""
    own = walls[row]
    for other, opposite in walls.items():
        if own.normal @ opposite.normal < -np.cos(_SQUARE):
            nearer = wall_between(positions[other], positions[row])
            is_mirrored = _nearest(own.mirror(positions[[other]]), positions, errors, errors[row])[0] >= 0
            if not is_mirrored and (visited @ nearer.normal < nearer.offset).all():
                return True
    return False


def _reflects_others(wall: Wall, positions: Array, errors: Array, speaker: int) -> bool:
    """A wall mirrors the other images too; a chair does not."""
    is_inside = positions @ wall.normal < wall.offset - _NEAREST_IMAGE / 2
    others = np.flatnonzero(is_inside & (np.linalg.norm(positions - positions[speaker], axis=1) > _APART))
    return bool((_nearest(wall.mirror(positions[others]), positions, errors, errors[others]) >= 0).sum() >= 2)


def _orders(positions: Array, errors: Array, speaker: int, walls: list[Wall]) -> list[int | None]:
    orders = np.full(len(positions), -1)
    orders[speaker] = 0
    for order in range(1, _HIGHEST_ORDER + 1):
        parents = np.flatnonzero(orders == order - 1)
        for wall in walls:
            found = _nearest(wall.mirror(positions[parents]), positions, errors, errors[parents])
            orders[found[(found >= 0) & (orders[found] < 0)]] = order
    return [order if order >= 0 else None for order in orders.tolist()]


def _nearest(points: Array, positions: Array, errors: Array, own_errors: Array) -> Array:
    """The row of the source at each point, or -1."""
    gaps = cdist(points, positions)
    rows = gaps.argmin(1)
    return np.where(gaps.min(1) < _SLACK + 3 * np.hypot(errors[rows], own_errors), rows, -1)

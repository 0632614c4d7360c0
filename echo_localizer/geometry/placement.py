"""Where a loudspeaker's mirror points are farthest from any symmetry."""

from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.enclosure import Enclosure
from echo_localizer.geometry.room import Room, mirror_points
from echo_localizer.geometry.symmetry import Symmetry, symmetries

Space = Room | Enclosure

UNHEARD_WALLS = 2  # a good spot stays unambiguous without so many echoes
_WALL_CLEARANCE = 0.4
_REACH_SHARE = 0.12  # of the room's diagonal; looking for looser symmetries is slow and tells nothing
_TRIAL_SPOTS, _REFINEMENTS = 300, 60
_TIMING_SHARE = 0.05  # of a pulse's width: how well two microphones agree on one echo


@dataclass(frozen=True)
class Rating:
    """The nearest symmetries of a spot's sources: point 0 is the loudspeaker, point i the image in walls[i - 1]."""

    speaker: Array
    sources: Array
    walls: Array  # indices of the planes that face the loudspeaker
    reach: float  # symmetries that miss by more are left out, so no margin is larger
    whole: list[Symmetry]  # of all the sources, the closest first
    partial: list[Symmetry]  # of all but UNHEARD_WALLS of them

    @property
    def margin(self) -> float:
        """How far the sources are from being symmetric, in metres."""
        return self.whole[0].misfit if self.whole else self.reach

    @property
    def partial_margin(self) -> float:
        """The same where some go unheard."""
        return min(self.partial[0].misfit, self.margin) if self.partial else self.margin


def resolution(microphones: Array, bandwidth: float, speed_of_sound: float, space: Space) -> float:
    """About how far apart two mirror points must be for a rig to tell them apart across this room.

    Along the line of sight that is the pulse's width; across it, the array magnifies a small share of that width.
    """
    width = np.sqrt(2) * np.linalg.svd(microphones - microphones.mean(0))[1].min()  # a regular tetrahedron's edge
    return float(speed_of_sound / bandwidth * (1 + _TIMING_SHARE * _diagonal(space) / width))


def rate(space: Space, speaker: Array, least_reach: float = 0.0) -> Rating:
    reach = max(_REACH_SHARE * _diagonal(space), least_reach)
    normals, offsets = space.planes()
    walls = np.flatnonzero(normals @ speaker < offsets)
    sources = np.vstack([speaker, mirror_points(speaker, normals[walls], offsets[walls])])
    spare = min(UNHEARD_WALLS, max(len(sources) - 4, 0))
    whole, partial = symmetries(sources, reach), symmetries(sources, reach, spare)
    return Rating(speaker, sources, walls, reach, whole=whole, partial=partial)


def propose(space: Space, count: int = 3) -> list[Rating]:
    """Spots clear of the walls and apart from each other, the best first. The search is random but seeded."""
    rng = np.random.default_rng(0)
    low, high = space.bounds
    spots = rng.uniform(low, high, (50 * _TRIAL_SPOTS, 3)).round(2)
    clearances = space.clearance(spots)
    needed = min(_WALL_CLEARANCE, clearances.max() / 2)
    apart = _diagonal(space) / 5

    def is_free(spot: Array) -> bool:
        crowded = any(np.linalg.norm(spot - other.speaker) < apart for other in proposals)
        return bool(space.clearance(spot) >= needed) and not crowded

    trials = [rate(space, spot) for spot in spots[clearances >= needed][:_TRIAL_SPOTS]]
    proposals: list[Rating] = []
    for best in sorted(trials, key=_merit, reverse=True):
        if len(proposals) < count and is_free(best.speaker):
            for step in np.geomspace(0.25, 0.02, _REFINEMENTS):
                spot = rng.normal(best.speaker, step).round(2)
                best = max(best, rate(space, spot), key=_merit) if is_free(spot) else best
            proposals.append(best)
    return sorted(proposals, key=_merit, reverse=True)


def _merit(rating: Rating) -> tuple[float, float]:
    return rating.partial_margin, rating.margin


def _diagonal(space: Space) -> float:
    low, high = space.bounds
    return float(np.linalg.norm(high - low))

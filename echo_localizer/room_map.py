"""A map as it is saved, loaded and drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose


@dataclass(frozen=True)
class Source:
    """The loudspeaker or one of its mirror points."""

    id: int
    position: Array
    covariance: Array | None = None  # 3x3; None: known to the map's survey_error
    order: int | None = None  # reflections on its path; 0 is the loudspeaker; None: not known
    reliability: float = 0.5  # share of the bursts in which it is heard
    snr: float | None = None  # its usual power over the diffuse sound, when it is heard; None: not known
    detour: float = 0.0  # metres by which its sound comes later than its position implies


@dataclass(frozen=True)
class Wall:
    """The plane normal . x = offset. The unit normal points away from the loudspeaker."""

    normal: Array
    offset: float

    def mirror(self, points: Array) -> Array:
        """The reflection of one point, or of one point a row."""
        return points - 2 * (points @ self.normal - self.offset)[..., None] * self.normal


@dataclass(frozen=True)
class ArrayPlane:
    """The plane normal . x = offset, in which a flat array has made the map. The unit normal points up."""

    normal: Array
    offset: float
    mounted_at: float  # that array's z on its robot


@dataclass(frozen=True)
class RoomMap:
    """With no sources, the mirror points follow from the loudspeaker and the walls."""

    speaker: Array
    sources: tuple[Source, ...] = ()
    walls: tuple[Wall, ...] = ()
    survey_error: float = 0.01  # metres; standard deviation of what was measured by hand
    scale_error: float | None = None  # standard deviation, as a share, from the air in which it was made
    array_plane: ArrayPlane | None = None

    def moved(self, motion: Pose) -> RoomMap:
        """Every field that holds a place or a direction is moved here."""
        rotation = motion.rotation

        def moved_source(source: Source) -> Source:
            covariance = None if source.covariance is None else rotation @ source.covariance @ rotation.T
            return replace(source, position=motion.apply(source.position), covariance=covariance)

        return replace(
            self,
            speaker=motion.apply(self.speaker),
            sources=tuple(map(moved_source, self.sources)),
            walls=tuple(moved_plane(wall, motion) for wall in self.walls),
            array_plane=self.array_plane and moved_plane(self.array_plane, motion),
        )


_Plane = TypeVar("_Plane", Wall, ArrayPlane)


def moved_plane(plane: _Plane, motion: Pose) -> _Plane:
    normal = motion.rotation @ plane.normal
    return replace(plane, normal=normal, offset=float(plane.offset + normal @ motion.position))

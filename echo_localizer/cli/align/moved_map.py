"""A map in another frame."""

from dataclasses import replace

from echo_localizer.geometry.pose import Pose
from echo_localizer.room_map import RoomMap, Source, Wall


def moved_map(room_map: RoomMap, motion: Pose) -> RoomMap:
    """Every field that holds a place or a direction is moved here."""
    rotation = motion.rotation

    def moved_source(source: Source) -> Source:
        covariance = None if source.covariance is None else rotation @ source.covariance @ rotation.T
        return replace(source, position=motion.apply(source.position), covariance=covariance)

    def moved_wall(wall: Wall) -> Wall:
        normal = rotation @ wall.normal
        return replace(wall, normal=normal, offset=float(wall.offset + normal @ motion.position))

    return replace(
        room_map,
        speaker=motion.apply(room_map.speaker),
        sources=tuple(map(moved_source, room_map.sources)),
        walls=tuple(map(moved_wall, room_map.walls)),
    )

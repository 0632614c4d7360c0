"""The room that the landmarks stand for: loudspeaker, walls and symmetry."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.room_map import RoomMap, Source, Wall
from echo_localizer.slam.landmarks import CONFIRMED, ESTABLISHED, FAINT, MATURE
from echo_localizer.slam.mapper import Mapper
from echo_localizer.slam.self_similarity import turns_into_itself
from echo_localizer.slam.walls import Constellation, outer_walls, wall_between, walls_of

_LOADED_FLOOR = 0.002**2 * np.eye(3)  # a saved map does not hold how its sources' errors go together
_VAGUEST_IMAGE = 0.05  # metres; the wall of a vaguer one could be 10 cm off
_REVIEW_EVERY = 10  # places, at the longest


class Layout:
    """Reviews the landmarks now and then, and turns them into a RoomMap and back."""

    def __init__(self, mapper: Mapper):
        self._mapper, self._landmarks = mapper, mapper.landmarks
        self._orders: dict[int, int | None] = {}  # by id
        self._given: dict[int, int | None] = {}  # the orders in a loaded map, which stand
        self._came_with_walls = False
        self._reviewed_at = -_REVIEW_EVERY
        self.is_symmetric = False
        self.bounds: list[Wall] = []  # the robot cannot be behind these

    def load(self, room_map: RoomMap) -> None:
        """Fills empty landmarks from a map that survey.completed has been through."""
        sources, landmarks = room_map.sources, self._landmarks
        positions = np.array([source.position for source in sources])
        covariances = np.array([source.covariance for source in sources])
        landmarks.add(positions, covariances, np.array([source.id for source in sources]))
        landmarks["is_loaded"][:] = True
        self._mapper.adjuster.add_sources(len(sources), covariances + _LOADED_FLOOR)
        distances = np.linalg.norm(positions - room_map.speaker, axis=1)
        landmarks.places = MATURE
        landmarks["hits"][:] = landmarks["chances"][:] = MATURE
        landmarks["reliability"][:] = [source.reliability for source in sources]
        landmarks["loudness"][:] = [-0.25 * (3 if source.order is None else source.order) for source in sources]
        landmarks["loudness"][:] -= distances / 50
        landmarks["evidence"][:] = 2 * landmarks["reliability"] * np.exp(2 * landmarks["loudness"])
        landmarks["led"][distances.argmin()] = 1000
        self._given = {source.id: source.order for source in sources if source.order is not None}
        self._came_with_walls = bool(room_map.walls)
        self.review()

    def review(self) -> None:
        """Does its work only now and then, more often while the map is young."""
        landmarks = self._landmarks
        if landmarks.places < self._reviewed_at + min(1 + landmarks.places // 8, _REVIEW_EVERY):
            return
        self._reviewed_at = landmarks.places
        rows, visited = landmarks.rows[landmarks.trusted], self._mapper.visited
        ids, positions, hits = rows["id"].tolist(), rows["position"], rows["hits"]
        speaker = int(landmarks.trusted[: landmarks.speaker].sum())
        is_steady = hits >= min(ESTABLISHED, max(landmarks.places // 2, CONFIRMED), landmarks.places)
        if self._came_with_walls:  # what was not taken for a wall then must earn it anew
            is_steady &= (
                (hits > 3 * MATURE) | ~rows["is_loaded"] | np.array([self._given.get(each) == 1 for each in ids])
            )
        is_constant = hits >= 0.85 * landmarks.places
        sources = Constellation(
            positions, rows["size"][:, 2], rows["loudness"], is_steady, is_constant, speaker, visited
        )
        self._orders = dict(zip(ids, sources.orders(), strict=True)) | self._given

        is_first = np.array([self._orders[each] == 1 for each in ids])
        origin = positions[speaker]
        self.is_symmetric = turns_into_itself(positions - origin, rows["covariance"], is_first)
        self.bounds = outer_walls([wall_between(origin, image) for image in positions[is_first]], origin, visited)

    def room_map(self, frame: Pose) -> RoomMap:
        """The map, moved by `frame`."""
        landmarks = self._landmarks
        speaker_id = int(landmarks["id"][landmarks.speaker])
        orders = self._orders if self._orders.get(speaker_id) == 0 else {speaker_id: 0}
        is_image = np.array([orders.get(each) is not None for each in landmarks["id"].tolist()])
        rows = landmarks.rows[landmarks.trusted & (is_image | ~self._likely_ghosts())]
        speaker = frame.apply(landmarks["position"][landmarks.speaker])
        covariances = frame.rotation @ rows["covariance"] @ frame.rotation.T
        covariances = (covariances + covariances.swapaxes(1, 2)) / 2
        columns = rows["id"].tolist(), frame.apply(rows["position"]), covariances, rows["reliability"].tolist()
        sources = tuple(
            Source(each, position, covariance, orders.get(each), reliability)
            for each, position, covariance, reliability in zip(*columns, strict=True)
        )
        is_sharp = (rows["size"][:, 2] < _VAGUEST_IMAGE) | rows["is_loaded"]
        images = [
            source.position for source, sharp in zip(sources, is_sharp, strict=True) if source.order == 1 and sharp
        ]
        return RoomMap(speaker, sources, tuple(walls_of(speaker, images)))

    def _likely_ghosts(self) -> Array:
        """The fitful sources that are faint, or lie inside the room, where no image can."""
        landmarks = self._landmarks
        is_inside = np.full(len(landmarks), len(self.bounds) >= 5)
        for wall in self.bounds:
            is_inside &= landmarks["position"] @ wall.normal < wall.offset
        is_fitful = landmarks["hits"] <= np.maximum(
            0.75 * landmarks["chances"], min(landmarks.places // 4, 2 * ESTABLISHED)
        )
        return is_fitful & (is_inside | (landmarks["best_evidence"] < FAINT)) & ~landmarks["is_loaded"]

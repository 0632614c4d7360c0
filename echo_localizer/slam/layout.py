"""The room that the landmarks stand for: loudspeaker, walls and symmetry."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.geometry.cayley_menger import squared_distances
from echo_localizer.geometry.matching import matching_submatrices
from echo_localizer.geometry.pose import Pose, fit_rigid
from echo_localizer.room_map import RoomMap, Source
from echo_localizer.slam.landmarks import CONFIRMED, ESTABLISHED
from echo_localizer.slam.mapper import Mapper
from echo_localizer.slam.walls import find_walls, wall_between

_LOADED_FLOOR = 0.002**2 * np.eye(3)  # a saved map does not hold how its sources' errors go together
_REVIEW_EVERY = 10  # places
_SYMMETRY_SLACK = 0.03


class Layout:
    """Reviews the landmarks now and then, and turns them into a RoomMap and back."""

    def __init__(self, mapper: Mapper):
        self._mapper, self._landmarks = mapper, mapper.landmarks
        self._orders: dict[int, int | None] = {}  # by id
        self._given: dict[int, int | None] = {}  # the orders in a loaded map, which stand
        self._reviewed_at = -_REVIEW_EVERY
        self.is_symmetric = False

    def load(self, room_map: RoomMap) -> None:
        """Fills empty landmarks from a map that survey.completed has been through."""
        sources, landmarks = room_map.sources, self._landmarks
        positions = np.array([source.position for source in sources])
        covariances = np.array([source.covariance for source in sources])
        landmarks.add(positions, covariances, np.array([source.id for source in sources]))
        self._mapper.adjuster.add_sources(len(sources), covariances + _LOADED_FLOOR)
        distances = np.linalg.norm(positions - room_map.speaker, axis=1)
        landmarks.places = ESTABLISHED
        landmarks["hits"][:] = landmarks["chances"][:] = ESTABLISHED
        landmarks["reliability"][:] = [source.reliability for source in sources]
        landmarks["loudness"][:] = [-0.25 * (3 if source.order is None else source.order) for source in sources]
        landmarks["loudness"][:] -= distances / 50
        landmarks["led"][distances.argmin()] = 1000
        self._given = {source.id: source.order for source in sources if source.order in (0, 1)}
        self.review()
        self._orders |= {source.id: source.order for source in sources}

    def review(self) -> None:
        landmarks = self._landmarks
        if landmarks.places < self._reviewed_at + (_REVIEW_EVERY if landmarks.places > 3 * _REVIEW_EVERY else 2):
            return
        self._reviewed_at = landmarks.places
        rows = landmarks.rows[landmarks.trusted]
        speaker = int(landmarks.trusted[: landmarks.speaker].sum())
        errors = np.sqrt(np.linalg.eigvalsh(rows["covariance"])[:, 2])
        steady = (rows["hits"] >= min(ESTABLISHED, max(landmarks.places // 2, CONFIRMED))) | (
            landmarks.places < CONFIRMED
        )
        _, orders = find_walls(rows["position"], errors, speaker, steady, self._mapper.visited)
        self._orders = dict(zip(rows["id"].tolist(), orders, strict=True))
        if 1 in self._given.values() and landmarks.places == ESTABLISHED:
            self._orders = {}
        self._orders |= self._given
        first = np.array([self._orders.get(each) == 1 for each in rows["id"].tolist()])
        self.is_symmetric = _turns_into_itself(rows["position"] - rows["position"][speaker], errors, first)

    def room_map(self, frame: Pose) -> RoomMap:
        """The map, moved by `frame`."""
        landmarks = self._landmarks
        rows = landmarks.rows[landmarks.trusted]
        speaker_id = int(landmarks["id"][landmarks.speaker])
        speaker = frame.apply(landmarks["position"][landmarks.speaker])
        covariances = frame.rotation @ rows["covariance"] @ frame.rotation.T
        covariances = (covariances + covariances.swapaxes(1, 2)) / 2
        is_current = self._orders.get(speaker_id) == 0
        orders = self._orders if is_current else {speaker_id: 0}
        columns = rows["id"].tolist(), frame.apply(rows["position"]), covariances, rows["reliability"].tolist()
        sources = tuple(
            Source(each, position, covariance, orders.get(each), reliability)
            for each, position, covariance, reliability in zip(*columns, strict=True)
        )
        return RoomMap(speaker, sources, tuple(wall_between(speaker, s.position) for s in sources if s.order == 1))


def _turns_into_itself(offsets: Array, errors: Array, first_order: Array) -> bool:
    """Whether a turn about the loudspeaker takes every wall's image onto a source, so that two poses sound alike."""
    images, image_errors = offsets[first_order], errors[first_order]
    if len(images) < 4:
        return False
    a, b = np.unravel_index(np.linalg.norm(np.cross(images[:, None], images), axis=2).argmax(), (len(images),) * 2)
    seed = np.array([np.zeros(3), images[a], images[b]])
    slack = _SYMMETRY_SLACK + 3 * np.hypot(image_errors[a], image_errors[b])
    reach = np.linalg.norm(offsets, axis=1)
    near = offsets[reach < np.linalg.norm(images, axis=1).max() + slack]
    for _, partners in matching_submatrices(squared_distances(seed), squared_distances(near), 3, slack):
        targets = near[partners[~near[partners[:, 0]].any(1)]]
        rotations = fit_rigid(np.broadcast_to(seed, targets.shape), targets)[0]
        for rotation in rotations[np.trace(rotations, axis1=1, axis2=2) < 2.9]:
            gaps = np.linalg.norm((images @ rotation.T)[:, None] - offsets, axis=2)
            if (gaps < _SYMMETRY_SLACK + 3 * np.hypot(image_errors[:, None], errors)).any(1).all():
                return True
    return False

"""The room that the sources stand for: loudspeaker, walls and symmetry; as a RoomMap and from one."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import AUDIBLE, CERTAIN, LEVEL, PATH_ERROR
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.loudspeaker import find_loudspeaker
from echo_localizer.mapping.mapper import Mapper
from echo_localizer.mapping.plumb import plumb, plumb_line
from echo_localizer.mapping.self_similarity import is_refuted, turns_into_itself
from echo_localizer.mapping.sources import USUAL_SNR
from echo_localizer.mapping.walls import VAGUEST, Constellation, wall_between
from echo_localizer.room_map import ArrayPlane, RoomMap, Source, moved_plane
from echo_localizer.tracking.ground_plane import GroundPlane

_REVIEW_EVERY = 20  # places, at the longest
_STEEPEST = 0.4  # radians by which a robot tilts on average
_TRIALS = 30  # that a loaded source's reliability counts for


class Layout:
    """Reviews the sources now and then."""

    def __init__(self, mapper: Mapper):
        self._mapper, self._sources = mapper, mapper.sources
        self._orders: dict[int, int | None] = {}  # by id
        self._given: dict[int, int | None] = {}  # the orders in a loaded map, which stand
        self._reviewed_at = -np.inf
        self._up = np.array([0.0, 0.0, 1.0])
        self._to_speaker = np.zeros(3)  # from the source that passes for it
        self._turn: Array | None = None  # that takes the map to itself

    @property
    def is_symmetric(self) -> bool:
        return self._turn is not None

    def load(self, room_map: RoomMap) -> None:
        """Fills an empty mapper from a map that survey.completed has been through."""
        sources, mapper = room_map.sources, self._mapper
        positions = np.array([source.position for source in sources])
        # A saved map does not hold how its sources' errors go together.
        covariances = np.array([source.covariance for source in sources]) + PATH_ERROR**2 * np.eye(3)
        self._sources.add(
            id=np.array([source.id for source in sources]),
            position=positions,
            detour=np.array([source.detour for source in sources]),
            covariance=covariances,
            existence=CERTAIN,
            hits=_TRIALS * np.array([source.reliability for source in sources]),
            trials=_TRIALS,
            snr=np.array(
                [s.snr or USUAL_SNR * 2.0 ** max(3 - (3 if s.order is None else s.order), 0) for s in sources]
            ),
            stated_position=positions,
            stated_precision=np.linalg.inv(covariances),
        )
        mapper.limit = max(mapper.limit, len(sources))
        is_other = np.array([source.order != 0 for source in sources])
        mapper.speaker = int(np.lexsort((np.linalg.norm(positions - room_map.speaker, axis=1), is_other))[0])
        self._to_speaker = room_map.speaker - mapper.speaker_position
        if mapper.model.rig.is_flat:
            plane = room_map.array_plane
            # Its echoes hardly tell its height: a few centimetres up pass for a stride and an earlier emission.
            is_alike = plane and abs(plane.mounted_at - mapper.model.rig.centre[2]) < 2 * LEVEL[0]
            mapper.begin_on(GroundPlane(plane.offset, plane.normal) if plane and is_alike else GroundPlane(None))
        self._given = {source.id: source.order for source in sources if source.order is not None or room_map.walls}
        self.review()

    def review(self) -> None:
        """Does its work only now and then, more often while the map is young."""
        mapper = self._mapper
        if not len(self._sources):
            return
        is_due = mapper.places >= self._reviewed_at + min(1 + mapper.places / 3, _REVIEW_EVERY)
        has_new_speaker = self._orders.get(int(self._sources["id"][mapper.speaker])) != 0
        if is_due or has_new_speaker:
            self.revise()

    def revise(self) -> None:
        mapper, is_proven = self._mapper, self._is_proven()
        rows, reliabilities = self._sources.rows[is_proven], self._sources.reliability[is_proven]
        self._reviewed_at, self._up = mapper.places, self._find_up(rows)
        heard = self._constellation(rows, reliabilities)
        is_placed = self._place_loudspeaker(heard)
        centred, ids = heard.about(self._to_speaker), rows["id"].tolist()
        orders = dict(zip(ids, centred.orders(), strict=True)) | self._given
        # An error of the emission time moves the loudspeaker and all its images alike, which their own doubts hide.
        has_walls = is_placed and mapper.doubt.emission < 2 * VAGUEST
        self._orders = {each: order for each, order in orders.items() if has_walls or order == 0} | self._given

        is_clear = (reliabilities > AUDIBLE) & (rows["snr"] > USUAL_SNR)
        is_first = np.array([orders[each] == 1 for each in ids])
        turns = turns_into_itself(centred.positions, rows["covariance"], is_first)
        self._review_symmetry(
            turns, partial(is_refuted, offsets=centred.positions, is_clear=is_clear, visited=centred.visited)
        )

    def plumb_line(self) -> Array:
        """Which way is up, even if the array leans. A flat one hardly tells heights, and is taken at its word."""
        rig, positions = self._mapper.model.rig, self._sources["position"][self._is_proven()]
        return self._up if rig.is_flat else plumb_line(positions, self._up)

    def room_map(self, frame: Pose) -> RoomMap:
        """The map, moved by `frame`."""
        speaker_id = int(self._sources["id"][self._mapper.speaker])
        orders = self._orders if self._orders.get(speaker_id) == 0 else {speaker_id: 0}
        is_proven = self._is_proven()
        rows, speaker = self._sources.rows[is_proven], frame.apply(self._mapper.speaker_position + self._to_speaker)
        covariances = frame.rotation @ self._mapper.stated_covariances()[is_proven] @ frame.rotation.T
        columns = rows["id"].tolist(), frame.apply(rows["position"]), (covariances + covariances.swapaxes(1, 2)) / 2
        levels = self._sources.reliability[is_proven].tolist(), rows["snr"].tolist(), rows["detour"].tolist()
        sources = tuple(
            Source(each, position, covariance, orders.get(each), reliability, snr=snr, detour=detour)
            for each, position, covariance, reliability, snr, detour in zip(*columns, *levels, strict=True)
        )
        offsets = [source.position - speaker for source in sources if source.order == 1]
        offsets = [plumb(each, frame.rotation @ self._up, self._mapper.model.rig.is_flat) for each in offsets]
        walls = tuple(wall_between(speaker, speaker + offset) for offset in offsets)
        return RoomMap(speaker, sources, walls, array_plane=self._array_plane(frame))

    def _array_plane(self, frame: Pose) -> ArrayPlane | None:
        rig, floor = self._mapper.model.rig, self._mapper.floor
        if not rig.is_flat or not floor or floor.height is None:
            return None
        return moved_plane(ArrayPlane(floor.up, floor.height, float(rig.centre[2])), frame)

    def _review_symmetry(self, turns: Iterator[Array], refutes: Callable[[Array], bool]) -> None:
        """Which sources pass for walls may waver, so a symmetry stands until a later review refutes it.

        A refutation may waver too. It counts at once only against a turn that would tip the robot off its floor.
        """
        mapper, up = self._mapper, self._up
        if self._turn is None or (mapper.frames and refutes(self._turn)):
            is_grounded = bool(mapper.floor and mapper.frames)
            kept = (
                turn for turn in turns if not (is_grounded and up @ turn @ up < np.cos(_STEEPEST) and refutes(turn))
            )
            self._turn = next(kept, None)

    def _constellation(self, rows: Array, reliabilities: Array) -> Constellation:
        mapper, rig = self._mapper, self._mapper.model.rig
        axes = 2 if rig.is_flat else 3  # a flat array's walls are taken to be upright, so their heights do not count
        return Constellation(
            positions=rows["position"] - mapper.speaker_position,
            errors=np.sqrt(np.einsum("sii->s", rows["covariance"][:, :axes, :axes])),
            clarities=reliabilities * np.sqrt(rows["snr"]),
            levels=rows["level"],
            visited=mapper.visited - mapper.speaker_position,
            up=self._up,
            height=rig.centre[2],
            is_grounded=bool(mapper.ground and mapper.frames),
            is_folded=rig.is_flat,
        )

    def _place_loudspeaker(self, heard: Constellation) -> bool:
        """Returns whether its images bear that place out. A loaded map's place stands."""
        found = find_loudspeaker(heard) if heard.is_grounded else self._to_speaker
        if not self._sources.is_loaded.any():
            self._to_speaker = np.zeros(3) if found is None else found
        return found is not None and bool(np.linalg.norm(found - self._to_speaker) < 2 * VAGUEST)

    def _find_up(self, rows: Array) -> Array:
        """As the robot has it. If that tilts, the loudest of these sources below is taken for the floor's image."""
        mapper = self._mapper
        up = np.mean([frame.state.pose.rotation[:, 2] for frame in mapper.frames] or [self._up], 0)
        up = mapper.floor.up if mapper.floor else up / np.linalg.norm(up)
        offsets = rows["position"] - mapper.speaker_position
        is_below = offsets @ up < -np.cos(_STEEPEST) * np.linalg.norm(offsets, axis=1)
        if mapper.ground or len(mapper.frames) <= 2 or not is_below.any():
            return up
        down = offsets[(rows["snr"] * is_below).argmax()]
        return -down / np.linalg.norm(down)

    def _is_proven(self) -> Array:
        is_proven = self._sources.is_proven(self._mapper.places)
        is_proven[self._mapper.speaker] = True
        return self._sources.best(is_proven, self._mapper.limit, self._mapper.speaker)

"""An adjustment of the reference is a proposal. One that would move it beyond its stated doubt is undone."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import MATURE, REPEATS, RISK
from echo_localizer.mapping.keyframes import Keyframe
from echo_localizer.mapping.mapper import Mapper
from echo_localizer.mapping.published_frame import MapFrame

_BEYOND_DOUBT = chdtri(3, RISK)


class Guard:
    """Keeps the map as it was last accepted, to judge the next by and to go back to."""

    def __init__(self, mapper: Mapper, frame: MapFrame):
        self._mapper, self._frame = mapper, frame
        self._keep()

    def accepts(self) -> bool:
        """If not, the map is put back, and the keyframes since are gone: one of them has likely caused it."""
        mapper, moves = self._mapper, {frame: self._move(frame) for frame in self._mapper.frames}
        sigmas = {
            frame.number: _squared_sigmas(move, mapper.unrest * frame.stated.covariance)
            for frame, move in moves.items()
            if frame.stated
        }
        worst = max(sigmas, key=sigmas.__getitem__, default=None)
        strayed = None if worst is None or sigmas[worst] < _BEYOND_DOUBT else worst
        is_accepted = strayed is None and self._keeps_its_sources()
        if is_accepted:
            mapper.unrest = max(mapper.unrest / 2, 1)
        else:
            self._undo(strayed, max(moves.values(), key=np.linalg.norm))
        self._keep()
        return is_accepted

    def _keep(self) -> None:
        mapper, self._motion = self._mapper, self._frame.motion
        self._accepted, is_sure = mapper.checkpoint(), mapper.sources.is_established
        self._ids, self._positions = mapper.sources["id"][is_sure], mapper.sources["position"][is_sure]
        by_air = self._frame.scale_error * np.linalg.norm(self._motion.apply(self._positions), axis=1)
        self._covariances = mapper.stated_covariances()[is_sure] + by_air[:, None, None] ** 2 * np.eye(3)
        self._places = {frame.number: frame.state.pose.position for frame in mapper.frames}

    def _move(self, frame: Keyframe) -> Array:
        """Of a keyframe that was published, in the map's frame."""
        if frame.stated is None:
            return np.zeros(3)
        place = self._places.get(frame.number)
        before = frame.stated.pose.position if place is None else self._motion.apply(place)
        return self._frame.motion.apply(frame.state.pose.position) - before

    def _keeps_its_sources(self) -> bool:
        """Any one may turn out to be a blend or an edge, and go or move. Most may not."""
        sources = self._mapper.sources
        if not len(sources):
            return False
        rows, is_there = sources.find(self._ids)
        back = self._motion.inverse() @ self._frame.motion
        sigmas = _squared_sigmas(back.apply(sources["position"][rows]) - self._positions, self._covariances)
        return bool(2 * (is_there & (sigmas < _BEYOND_DOUBT)).sum() >= len(rows))

    def _undo(self, strayed: int | None, move: Array) -> None:
        """It may also be the map that is wrong, so it states more doubt until an adjustment bears it out."""
        mapper = self._mapper
        mapper.restore(self._accepted)
        self._frame.motion = self._motion
        disputed = np.maximum(np.repeat([move @ move / 3, 0], 3) - mapper.doubt.pose.diagonal(), 0)
        mapper.doubt = replace(mapper.doubt, pose=mapper.doubt.pose + np.diag(disputed))
        # A young map yields to other bursts that ask for the same. A mature one gives up only a loose keyframe.
        places = MATURE if mapper.sources.is_loaded.any() else max(mapper.places, 1)
        most = max(MATURE / places, 1) ** 2
        if mapper.unrest >= most and len(mapper.frames) > 1:
            mapper.frames = [frame for frame in mapper.frames if frame.number != strayed]
        mapper.unrest = min(REPEATS * mapper.unrest, most)


def _squared_sigmas(moves: Array, covariances: Array) -> Array:
    return (moves * np.linalg.solve(covariances, moves[..., None])[..., 0]).sum(-1)

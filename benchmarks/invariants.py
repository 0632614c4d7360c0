"""What must hold on any day. It is judged from what a Localizer gives its user, and from the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from echo_localizer.aliases import Array
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.room_map import RoomMap, Source
from echo_localizer.sim.events import Event

PATIENCE = 5  # bursts
_KNOWN_PLACE_M = 0.5  # from where a right pose was given
_WELL_KNOWN_M, _MOSTLY_HEARD = 0.05, 0.5  # a source's largest standard deviation, and its reliability
_BEYOND_DOUBT = chi2.isf(1e-4, 3)  # the gate's own risk
_STRAYS = 0.2  # share of the sources that may prove to be blends or edges, and so move by themselves
_MUCH_REDUCED = 0.5


@dataclass(frozen=True)
class Breach:
    burst: int
    invariant: str
    detail: str


@dataclass(frozen=True)
class _Statement:
    position: Array
    deviation: float  # the source's own largest
    precision: Array  # with the doubt about the map's scale


class MapWatch:
    """Holds each published map to what the earlier ones said."""

    def __init__(self) -> None:
        self._statements: dict[int, list[_Statement]] = {}  # the first, and each that was twice as sharp as the last
        self._most_sources = 0

    def review(self, burst: int, room_map: RoomMap | None) -> list[Breach]:
        sources, breaches = room_map.sources if room_map else (), []
        known = [source for source in sources if source.id in self._statements]
        self._most_sources = max(self._most_sources, len(sources))
        for kind, left, once in (("", sources, self._most_sources), ("well-known ", known, len(self._statements))):
            if len(left) < _MUCH_REDUCED * once:
                breaches.append(Breach(burst, "the map shrank", f"{len(left)} of {once} {kind}sources are left"))
        moves = [words for source in known if (words := self._move_of(source))]
        if len(moves) > _STRAYS * len(known):
            breaches.append(Breach(burst, "the map moved", f"{moves[0]}, among {len(moves)} of {len(known)}"))
        for source in sources if room_map else ():
            self._note(source, room_map)
        return breaches

    def _move_of(self, source: Source) -> str:
        for said in self._statements[source.id]:
            gap = source.position - said.position
            if not (squared := gap @ said.precision @ gap) <= _BEYOND_DOUBT:
                return f"source {source.id}, by {1e3 * np.linalg.norm(gap):.0f} mm or {squared**0.5:.1f} sigma"
        return ""

    def _note(self, source: Source, room_map: RoomMap) -> None:
        covariance = room_map.survey_error**2 * np.eye(3) if source.covariance is None else source.covariance
        deviation, said = float(np.sqrt(np.linalg.eigvalsh(covariance)[-1])), self._statements.get(source.id)
        if source.reliability >= _MOSTLY_HEARD and deviation <= (said[-1].deviation / 2 if said else _WELL_KNOWN_M):
            by_scale = (room_map.scale_error or 0) * np.linalg.norm(source.position)
            precision = np.linalg.inv(covariance + by_scale**2 * np.eye(3))
            self._statements.setdefault(source.id, []).append(_Statement(source.position.copy(), deviation, precision))


def review_result(burst: int, result: Fix | Miss) -> list[Breach]:
    if isinstance(result, Miss) and result.reason is Reason.INTERNAL_ERROR:
        return [Breach(burst, "internal error", result.detail)]
    if isinstance(result, Miss) and (result.reason is Reason.MAP_MISFIT or "reset" in str(result)):
        return [Breach(burst, "told to reset the map", result.reason.name)]
    return []


def recoveries(events: Sequence[Event], places: Array, is_right: Array) -> dict[Event, bool]:
    """Whether a right pose came in time after each event. `places` and `is_right` have a row for each emission.

    The time runs once the event is over and the robot stays where it had a pose before. It does not count where the
    next event or the end comes too soon to tell.
    """
    found = {}
    for event in events:
        known = places[: event.burst][is_right[: event.burst]]
        until = min([len(places), *(other.burst for other in events if other is not event and other.end > event.burst)])
        for start in range(event.end, until - PATIENCE + 1):
            gaps = np.linalg.norm(known - places[start : start + PATIENCE, None], axis=2)
            if (gaps < _KNOWN_PLACE_M).any(1).all():
                found[event] = bool(is_right[start : start + PATIENCE].any())
                break
    return found

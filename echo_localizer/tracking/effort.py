"""How far a burst may look beyond its prediction. What is too dear for one burst takes turns over several."""

from dataclasses import dataclass
from enum import IntEnum

from echo_localizer.evidence.constants import STEADY

_AT_ONCE, _LONG_AWAY = 2, 12  # bursts in vain, after which the efforts take turns, and after which a glance comes first
_SEARCH_EVERY = 3  # bursts, for a track that still wins


class Reach(IntEnum):
    """Where a pose is sought. Each takes in the ones before it."""

    NOWHERE, PREDICTED, NEARBY, ANYWHERE = range(4)


@dataclass(frozen=True)
class Effort:
    """The most that a burst gets. Most need none of it."""

    looks_nearby: bool
    searches: tuple[bool, ...]  # of the whole map: for each, whether it takes the emission for known
    begins_with_a_glance: bool = False
    spares_a_winner: bool = False  # a track that has won without a search gets none


class Rota:
    """Looking nearby, a search with the emission known, and one without: they take turns while none succeeds."""

    def __init__(self) -> None:
        self._in_vain = 0  # bursts since one was mapped
        self._since_nearby = self._since_search = self._since_whole_search = _LONG_AWAY
        self._searches = 0  # in this spell of poor bursts

    @property
    def is_long_away(self) -> bool:
        return self._in_vain > _LONG_AWAY

    @property
    def has_tried_each_search(self) -> bool:
        return self._searches > 1

    @property
    def has_just_searched(self) -> bool:
        return not self._since_search

    @property
    def has_searched_whole(self) -> bool:
        """Within the bursts of one trial."""
        return self._since_whole_search < STEADY

    @property
    def spare(self) -> Reach:
        """What the last burst has left time for, in another map."""
        if self.has_just_searched:
            return Reach.PREDICTED if self.is_long_away and self._since_whole_search else Reach.NOWHERE
        return Reach.NEARBY if self._since_nearby else Reach.PREDICTED

    def next(self, reach: Reach, has_track: bool, knows_emission: bool) -> Effort:
        self._in_vain += 1
        self._since_nearby += 1
        self._since_search += 1
        self._since_whole_search += 1
        self._searches *= self._since_search <= _SEARCH_EVERY
        search = (knows_emission and self._searches % 2 == 0,)
        if reach < Reach.ANYWHERE:
            return Effort(reach is Reach.NEARBY, (), self.is_long_away)
        if self._in_vain <= _AT_ONCE:
            return Effort(True, search, spares_a_winner=self._in_vain == 1 and self._since_search < _SEARCH_EVERY)
        if (has_track or self.is_long_away) and self._in_vain % (3 if knows_emission else 2) == 0:
            return Effort(True, (), self.is_long_away)
        return Effort(False, search, self.is_long_away)

    def note_nearby(self) -> None:
        self._since_nearby = 0

    def note_search(self, is_whole: bool = False) -> None:
        self._searches, self._since_search = self._searches + (self._since_search > 0), 0
        self._since_whole_search *= not is_whole

    def begin_anew(self) -> None:
        self._in_vain = 0

"""Notices the robot's passages from map to map, and keeps a few ties for each place where they happen."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.floor.frames import beside, vagueness
from echo_localizer.floor.passage import tie_at
from echo_localizer.floor.trail import Trail
from echo_localizer.floor_map import Tie
from echo_localizer.records import Fix, Miss

_FITTED_AT = 2, 8, 30  # marks after a passage: its tie is needed at once, and is best a few metres on
_AT_ONCE_NS, _LONGEST_GAP_NS = 1_500_000_000, 30_000_000_000
_MOST_TIES = 6  # of one doorway: they share their errors, so more would add nothing
_MOST_OF_A_PAIR = 12  # two maps that meet all over a hall would else gather them for hours
_AGEING = 1.2  # a tie gives way to the next even if that is this much vaguer, since maps change
_REMEMBERED = 512  # bursts of each loudspeaker


@dataclass
class _Passage:
    stamp_ns: int
    is_sudden: bool  # one map lost the robot from one burst to the next, and the other had it only later
    marks: int = 0
    tie: Tie | None = None


class Doorways:
    def __init__(self, trails: Sequence[Trail], ties: Sequence[Tie]):
        self.ties, self._trails = list(ties), trails
        self._open: dict[tuple[int, int], _Passage] = {}
        self._heard: list[deque[int]] = [deque(maxlen=_REMEMBERED) for _ in trails]
        self._has_missed: dict[int, bool] = {}  # since its last fix; of the maps that have not followed the robot on

    def hear(self, loudspeaker: int, stamp_ns: int) -> None:
        """A clear burst, whether or not it is located."""
        self._heard[loudspeaker].append(stamp_ns)

    def note(self, result: Fix | Miss, is_followed: bool) -> None:
        """What a map has made of a burst. Towards a doorway its poses grow vague before it loses the robot."""
        if isinstance(result, Fix):
            self._has_missed[result.loudspeaker] = False
        elif is_followed:
            self._has_missed.pop(result.loudspeaker, None)
        elif result.loudspeaker in self._has_missed:
            self._has_missed[result.loudspeaker] = True

    def break_off(self) -> None:
        self._open.clear()

    def review(self, loudspeaker: int, added: int) -> bool:
        """After so many new marks of one map. Returns whether the ties have changed."""
        self._open_passages(loudspeaker, added)
        has_changed = False
        for pair, passage in list(self._open.items()):
            if loudspeaker in pair:
                before, passage.marks = passage.marks, passage.marks + added
                if any(before < marks <= passage.marks for marks in _FITTED_AT):
                    has_changed |= self._fit(pair, passage)
                if passage.marks >= _FITTED_AT[-1]:
                    del self._open[pair]
        return has_changed

    def _open_passages(self, loudspeaker: int, added: int) -> None:
        """From the map that had the robot last, and from any that have it too."""
        marks = self._trails[loudspeaker].marks
        now_ns = marks[-min(added, len(marks))].stamp_ns
        own_ns = marks[-added - 1].stamp_ns if len(marks) > added else -np.inf
        others = {
            n: trail.marks[-1].stamp_ns for n, trail in enumerate(self._trails) if trail.marks and n != loudspeaker
        }
        for other, last_ns in others.items():
            is_linked = now_ns - last_ns < (_LONGEST_GAP_NS if last_ns == max(others.values()) else _AT_ONCE_NS)
            pair = min(loudspeaker, other), max(loudspeaker, other)
            if last_ns > own_ns and is_linked:
                if pair in self._open and now_ns - self._open[pair].stamp_ns > _LONGEST_GAP_NS:
                    del self._open[pair]
                is_sudden = now_ns > last_ns and self._has_missed.get(other, False)
                self._open.setdefault(pair, _Passage((now_ns + last_ns) // 2, is_sudden))

    def _fit(self, pair: tuple[int, int], passage: _Passage) -> bool:
        first, second = (
            [mark for mark in self._trails[each].marks if abs(mark.stamp_ns - passage.stamp_ns) < _LONGEST_GAP_NS]
            for each in pair
        )
        tie = tie_at(passage.stamp_ns, first, second) if first and second else None
        if tie is None:
            return False
        if passage.tie in self.ties:
            self.ties.remove(passage.tie)
        passage.tie = replace(tie, is_witnessed=not passage.is_sudden and self._is_witnessed(pair, passage.stamp_ns))
        self.ties.append(passage.tie)
        self._thin(tie)
        return True

    def _thin(self, newest: Tie) -> None:
        """Drops the poorest of a place that has too many, or of the fullest place of a pair that has."""
        near, same = beside(newest, self.ties), [tie for tie in self.ties if tie.between == newest.between]
        if len(near) <= _MOST_TIES:
            near = max((beside(tie, same) for tie in same), key=len) if len(same) > _MOST_OF_A_PAIR else []
        if near:
            self.ties.remove(near[int(np.argmax([vagueness(t) / _AGEING**rank for rank, t in enumerate(near)]))])

    def _is_witnessed(self, pair: tuple[int, int], stamp_ns: int) -> bool:
        """A robot that is carried to another room loses one loudspeaker and gains the other in the same instant."""
        for located, other in (pair, pair[::-1]):
            stamps = np.array([mark.stamp_ns - stamp_ns for mark in self._trails[located].marks])
            heard = np.array(self._heard[other], np.int64) - stamp_ns
            stamps = stamps[np.abs(stamps) < np.abs(stamps).min() + _AT_ONCE_NS]
            if ((heard > stamps.min()) & (heard < stamps.max())).any():
                return True
        return False

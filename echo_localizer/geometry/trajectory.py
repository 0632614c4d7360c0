"""Stamped poses, kept as plain numbers so that hours of them stay small."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose


class Trajectory:
    def __init__(self, stamped: Iterable[tuple[int, Pose]] = ()):
        self._stamps, self._numbers = array("q"), array("d")
        self._order: tuple[Array, Array] | None = None
        for stamp_ns, pose in stamped:
            self.append(stamp_ns, (*pose.position, *pose.quaternion))

    def append(self, stamp_ns: int, numbers: Iterable[float]) -> None:
        """x, y, z, then a quaternion's x, y, z, w. The stamps may come in any order."""
        self._stamps.append(stamp_ns)
        self._numbers.extend(numbers)
        self._order = None

    def __len__(self) -> int:
        return len(self._stamps)

    def __iter__(self) -> Iterator[tuple[int, Pose]]:
        for stamp_ns, row in zip(self._stamps, self._table, strict=True):
            yield stamp_ns, Pose.from_quaternion(row[:3], row[3:])

    @property
    def stamps(self) -> Array:
        """Rising, and each once."""
        return self._ordered()[0]

    @property
    def positions(self) -> Array:
        """At `stamps`."""
        return self._table[self._ordered()[1], :3]

    @property
    def attitudes(self) -> Rotation:
        """At `stamps`."""
        return Rotation.from_quat(self._table[self._ordered()[1], 3:])

    def at(self, stamps: Array, max_gap_ns: int, max_age_ns: int) -> tuple[Array, list[Pose]]:
        """Which of the stamps it covers, and its poses at those.

        Poses up to `max_gap_ns` apart are interpolated. Otherwise the nearest serves, if it is within `max_age_ns`.
        """
        if not len(self):
            return np.zeros(len(stamps), bool), []
        times, rows = self._ordered()
        following = np.searchsorted(times, stamps)
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(times) - 1)
        gap = times[after] - times[before]
        share = (stamps - times[before]) / np.maximum(gap, 1)
        bridged = (gap > 0) & (gap <= max_gap_ns)
        known = bridged | (np.abs(times[np.array([before, after])] - stamps).min(0) <= max_age_ns)
        if not known.any():
            return known, []
        share = np.where(bridged, share, share > 0.5)[known, None]
        start, end = (self._table[rows[side[known]]] for side in (before, after))
        first, last = Rotation.from_quat(start[:, 3:]), Rotation.from_quat(end[:, 3:])
        turned = first * Rotation.from_rotvec(share * (first.inv() * last).as_rotvec())
        return known, list(map(Pose, turned.as_matrix(), (start + share * (end - start))[:, :3]))

    @property
    def _table(self) -> Array:
        return np.frombuffer(self._numbers).reshape(-1, 7)

    def _ordered(self) -> tuple[Array, Array]:
        if self._order is None:
            times, rows = np.unique(np.frombuffer(self._stamps, np.int64), return_index=True)
            self._order = times, rows
        return self._order

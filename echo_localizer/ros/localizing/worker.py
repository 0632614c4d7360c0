"""The localizer on a thread of its own, so that audio, TF and diagnostics go on while it computes."""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Condition, Thread
from typing import Any

from echo_localizer.aliases import Array
from echo_localizer.audio.clock.labels import LabelledBurst
from echo_localizer.floor.watch import Finding
from echo_localizer.floor_map import AnyMap, FloorMap
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Miss, Odometry, Reason

MAX_WAIT_S = 1.0
_MAX_WAIT_IN_OVERLOAD_S, _OVERLOAD_LASTS_S = 0.25, 2.0
_SYMMETRY_PERIOD_S = 10.0
_FLOOR_PERIOD_S = 0.5  # between two looks at a whole floor, which cost as much as a fix


@dataclass(frozen=True)
class Upkeep:
    """What no pose waits for. It follows the result of a burst that the localizer saw."""

    result: Fix | Miss
    seconds: float  # spent on the burst in all
    room_map: AnyMap | None  # only with a fix; and on a floor, not with each
    symmetric: bool
    echogram: Array | None
    refused_changes: int  # of the map, so far
    findings: Sequence[Finding] = ()  # of several loudspeakers, now and then


News = Fix | Miss | Upkeep  # results are on the node's clock


class Worker:
    """`wake` is called, from either thread, when take() has something."""

    def __init__(self, localizer: Localizer, wake: Callable[[], Any]):
        self._localizer, self._wake = localizer, wake
        self._changed = Condition()
        self._waiting: deque[tuple[float, LabelledBurst, Odometry | None, float | None]] = deque()
        self._done: deque[News] = deque()
        self._busy = self._borrowed = self._closing = self._symmetric = False
        self._symmetry_due = self._floor_due = self._drawing_due = self._overload_ends = 0.0
        self._thread = Thread(target=self._work, name="localizer", daemon=True)
        self._thread.start()

    def submit(self, burst: LabelledBurst, odometry: Odometry | None, measured_speed: float | None) -> None:
        """`measured_speed` is that of sound, where a temperature has come."""
        with self._changed:
            self._waiting.append((time.monotonic(), burst, odometry, measured_speed))
            self._shed_backlog()
            self._changed.notify_all()

    def take(self) -> list[News]:
        return [self._done.popleft() for _ in range(len(self._done))]

    def between_bursts(self, action: Callable[[Localizer], Any]) -> Any:
        """Waits for the burst in hand, and lends the localizer to `action` ahead of those that wait."""
        with self._changed:
            self._borrowed = True
            try:
                self._changed.wait_for(lambda: not self._busy)
                self._symmetry_due = 0.0  # the action may change the map
                return action(self._localizer)
            finally:
                self._borrowed = False
                self._changed.notify_all()

    def replace_localizer(self, successor: Callable[[Localizer], Localizer]) -> None:
        self.between_bursts(lambda localizer: setattr(self, "_localizer", successor(localizer)))

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()

    def _shed_backlog(self) -> None:
        """A slow burst now and then is caught up on. Past that, only the newest is worth a pose."""
        now = time.monotonic()
        if now - self._waiting[0][0] > (_MAX_WAIT_IN_OVERLOAD_S if now < self._overload_ends else MAX_WAIT_S):
            self._overload_ends = now + _OVERLOAD_LASTS_S
            while len(self._waiting) > 1:
                _, burst, *_ = self._waiting.popleft()
                self._done.append(burst.labelled(Miss(burst.stamp_ns, Reason.OVERLOAD)))
            self._wake()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._closing or (self._waiting and not self._borrowed))
                if self._closing:
                    return
                self._shed_backlog()
                _, burst, odometry, measured_speed = self._waiting.popleft()
                self._busy = True
            if measured_speed:
                self._localizer.speed_of_sound, self._localizer.has_thermometer = measured_speed, True
            self._process(burst, odometry)

    def _process(self, burst: LabelledBurst, odometry: Odometry | None) -> None:
        start = time.monotonic()
        result = burst.labelled(self._localizer.process(burst, odometry))
        self._hand_out(result)
        if isinstance(result, Miss) and result.reason is Reason.ELSEWHERE and start < self._floor_due:
            return  # nothing has changed
        try:
            upkeep = self._keep_up(result, start)
        except Exception as error:  # the localizer guards the pose and the mapping, but not the drawing of the map
            logging.getLogger(__name__).error("the map was not drawn, for an unexpected error: %r", error)
        else:
            self._hand_out(upkeep)

    def _keep_up(self, result: Fix | Miss, start: float) -> Upkeep:
        self._localizer.update_map()
        findings = self._localizer.findings() if start >= self._floor_due else []
        if findings:
            self._floor_due = start + _FLOOR_PERIOD_S
        is_drawn = isinstance(result, Fix) and start >= self._drawing_due
        room_map = self._localizer.room_map() if is_drawn else None
        if isinstance(room_map, FloorMap):
            self._drawing_due = start + _FLOOR_PERIOD_S
        if room_map and start >= self._symmetry_due:
            self._symmetric, self._symmetry_due = self._localizer.is_symmetric(), start + _SYMMETRY_PERIOD_S
        return Upkeep(
            result,
            echogram=self._localizer.echogram(),
            seconds=time.monotonic() - start,
            room_map=room_map,
            symmetric=self._symmetric,
            refused_changes=self._localizer.refused_changes,
            findings=findings,
        )

    def _hand_out(self, news: News) -> None:
        self._done.append(news)
        self._wake()

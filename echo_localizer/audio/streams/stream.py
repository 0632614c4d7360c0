"""One topic's audio: samples are placed by counting, and stamps only show where the count breaks."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

from echo_localizer.audio.streams.chunks import Chunk, ChunkStore
from echo_localizer.audio.streams.stamp_filter import SURE, Mark, StampFilter
from echo_localizer.errors import InputError

_JUMP_BACK_S = 0.4  # audio that carries on from further back than this is a new lap, not a late chunk
_LEARN_S = 0.25
_RESTART_S = 0.2  # no driver is back sooner
_LEARN_CHUNKS = 3, 8  # with exact stamps, and with jitter
_WRONG_PACE_S = 7.0  # longer than an AudioInfo takes to come, which names the fault better
_STEADY_CHUNKS = 3
_HABIT_CHUNKS = 16
_REMEMBERED_STAMPS = 256
_SUPPLY_MARKS, _SUPPLY_MARK_NS = 12, 250_000_000


@dataclass
class StreamHealth:
    """What one topic has delivered."""

    messages: int = 0
    gaps: int = 0  # times that audio was lost, late or out of order
    repeats: int = 0
    malformed: int = 0  # chunks that were no whole number of frames
    jitter: float = 0.0  # standard deviation of the stamps, seconds
    drift_ppm: float = 0.0  # how much faster the card runs than its stamps
    fault: str = ""  # what is wrong with it just now


class Stamping(NamedTuple):
    """How the topics' stamps are read."""

    rate: int
    at_end: bool  # of their chunks
    lenient_from_s: float  # from this jitter on, a small loss is looked for only after the audio has been used


class Stream:
    """A chunk whose stamp does not fit the count is held back, until the next ones show what happened."""

    def __init__(self, store: ChunkStore, stamping: Stamping, health: StreamHealth):
        self.store = store
        self.filter: StampFilter | None = None
        self.held: list[Chunk] = []
        self.jumped_back = False  # the held chunks belong to a new lap
        self.last_step_ns = 0  # by how much the stamps last leapt ahead of the count
        self.resumed_ns = 0  # where the audio went on after that
        self.restarts = 0  # times that the stamps began anew, off the grid of their chunks
        self.grain = 0  # the count since the first chunk is right but for a multiple of this; 0: it is right
        self.steady_size = 0  # of the chunks, while they keep to one
        self._rate, self._stamping, self._health = stamping.rate, stamping, health
        self._frame_bytes = store.layout.frame_bytes
        self._supply: deque[tuple[int, int]] = deque(maxlen=_SUPPLY_MARKS)  # a stamp, and the bytes before it
        self._next = 0
        self._size = self._size_run = self._shortfall = 0
        self._recent: dict[int, bytes] = {}
        self._first_ns = self._last_ns = self._messages = self._bytes = 0
        self._has_run = self._ended = False

    def add(self, stamp_ns: int, data: bytes) -> None:
        if self._is_repeat(stamp_ns, data):
            self._health.repeats += 1
            return
        if not self._messages:
            self._first_ns = stamp_ns
        if not self._supply or abs(stamp_ns - self._supply[-1][0]) >= _SUPPLY_MARK_NS:
            self._supply.append((stamp_ns, self._bytes))
        self._last_ns, self._messages, self._bytes = stamp_ns, self._messages + 1, self._bytes + len(data)
        size, rest = divmod(len(data), self._frame_bytes)
        if rest:
            self._health.malformed += 1  # and then it is a lost chunk like any other
        elif 0 < size < self._size and self._size_run >= _HABIT_CHUNKS and self.filter and not self.filter.exact:
            # Jitter hides whether this chunk was cut short, so it is left out and the next ones must tell.
            self._next, self._shortfall, self._size_run = self._next + size, self._size - size, 0
        elif size:
            self._note_size(size)
            self._place(Chunk(data, stamp_ns, self._next, self._next + size))
            has_enough = len(self.held) >= _LEARN_CHUNKS[0] and self._next - self.held[0].start >= _LEARN_S * self._rate
            if self.filter is None and has_enough:
                self._learn()
        if not self._has_run and self._messages > 2 * _LEARN_CHUNKS[1]:
            self._check_pace(_WRONG_PACE_S)

    def end(self) -> None:
        """No more will come, so nothing is worth waiting for."""
        self._ended = True
        if self.filter is None and self.held:
            self._learn()
        if not self._has_run and self._messages > 1:
            self._check_pace(_LEARN_S)

    @property
    def settled_ns(self) -> float:
        """The time up to which no further chunk will change anything."""
        chunks, fit = self.store.chunks, self.filter
        doubtful = fit.quorum if fit and not self._ended and fit.hides() and not fit.is_lenient else 0
        if len(chunks) <= doubtful:
            return -math.inf
        last = chunks[-1 - doubtful]
        if fit and fit.is_lenient:
            return last.end_ns
        return last.end_ns - round(2 * SURE * last.error * last.sample_ns)  # another topic's clock may differ by this

    @property
    def supply(self) -> float:
        """The share of the last seconds' sound that came, by its stamps. One gap, however long, does not lower it."""
        pairs = pairwise(self._supply)
        spans = sorted((late[0] - early[0], late[1] - early[1]) for early, late in pairs if late[0] > early[0])[:-1]
        if not self._has_run or len(spans) < _SUPPLY_MARKS // 2:
            return 1.0
        return sum(size for _, size in spans) / self._frame_bytes / self._rate / (sum(ns for ns, _ in spans) / 1e9)

    def _is_repeat(self, stamp_ns: int, data: bytes) -> bool:
        if self._recent.get(stamp_ns) == data and self._last_ns - stamp_ns < _JUMP_BACK_S * 1e9:
            return True
        self._recent[stamp_ns] = data
        if len(self._recent) > min(_REMEMBERED_STAMPS, 2 + self._rate // max(self._size, 1)):
            del self._recent[next(iter(self._recent))]
        return False

    def _note_size(self, size: int) -> None:
        if self.steady_size not in (0, self._size):
            self.steady_size = 0
        self._size, self._size_run = size, self._size_run + 1 if size == self._size else 1
        if self._size_run == _STEADY_CHUNKS:
            self.steady_size = size

    def _mark(self, chunk: Chunk) -> Mark:
        return chunk.end if self._stamping.at_end else chunk.start, chunk.stamp_ns

    def _place(self, chunk: Chunk) -> None:
        chunk.start, chunk.end = self._next, self._next + chunk.end - chunk.start
        self._next, fit = chunk.end, self.filter
        if fit and not self.held and not self._shortfall:
            residual = fit.residual(*self._mark(chunk))
            if not fit.sees_step(residual):
                self._keep(fit, chunk, residual)
                return
        self.held.append(chunk)
        if fit and len(self.held) >= fit.quorum and not self._follow_bend(fit):
            self._rejoin(fit)

    def _follow_bend(self, fit: StampFilter) -> bool:
        """A driver that steers its stamps changes their pace now and then."""
        held, stored = self.held, self.store.chunks
        if not fit.exact or len(held) != 2 or not stored or stored[-1].end != held[0].start:
            return False
        if not fit.bend(self._mark(stored[-1])[0], *map(self._mark, held)):
            return False
        self.held = []
        for chunk in held:
            self._keep(fit, chunk, None)
        return True

    def _keep(self, fit: StampFilter, chunk: Chunk, residual: float | None) -> None:
        if residual is not None:
            fit.accept(self._mark(chunk)[0], residual)
        chunk.end_ns, chunk.end_rest_ns = fit.precise_time_ns(chunk.end)
        chunk.sample_ns = (1 + fit.drift) * 1e9 / self._rate
        if not fit.exact:
            chunk.error, chunk.jitter = fit.error(), fit.jitter
        self.store.append(chunk)

    def _learn(self) -> None:
        held = self.held
        size = median(chunk.end - chunk.start for chunk in held)
        fit = StampFilter.learn(self._rate, size, [self._mark(chunk) for chunk in held])
        if not (fit and fit.exact) and len(held) < _LEARN_CHUNKS[1] and not self._ended:
            return
        if fit is None:
            del held[: len(held) // 2]
            self.grain = math.gcd(self.grain, self.steady_size or 1)
            return
        self._next, fit.lenient_from = held[0].start, self._stamping.lenient_from_s * self._rate
        if self.store.chunks:  # the stamps changed their nature: carry on after a hole of the right length
            start_ns, self.restarts = fit.time_ns(self._next), self.restarts + 1
            whole, rest = self.store.chunks[-1].index_at(start_ns)
            self._next = whole + round(rest)
            self.store.retract(self._next)
            fit.restart((self._next, start_ns))
            self.resumed_ns = start_ns
        self.filter, self.held, self._has_run = fit, [], True
        for chunk in held:
            self._place(chunk)

    def _rejoin(self, fit: StampFilter) -> None:
        """Once the last held chunks agree on how far the count is off, correct it and carry on from them."""
        held, quorum, limit = self.held, fit.quorum, fit.limit
        residuals = [fit.residual(*self._mark(chunk)) for chunk in held]
        step = fmean(residuals[-quorum:])
        shift, grain = self._count_lost(fit, step, quorum)
        centre = step if grain else shift * (1 + fit.drift)
        strays = max((k + 1 for k, residual in enumerate(residuals) if abs(residual - centre) > limit), default=0)
        if len(held) - strays < quorum:
            if len(held) > 2 * quorum + 8:
                self.filter, self.grain, self._shortfall = None, 1, 0
                self._health.gaps += 1
                del held[:2]  # or the same chunks might be learnt and given up for ever
            return
        if step < -_JUMP_BACK_S * self._rate:
            self.jumped_back = True
            return
        self.held, self._shortfall = [], 0
        # A chunk out of order is stamped too early, after others that were stamped too late, perhaps unseen.
        may_be_late = self._size > limit / 2 and (max(residuals) > limit or fit.hides())
        earliest = -max((1 if may_be_late else 1.5) * limit, self._size / 2)
        if not shift and not grain and (fit.is_lenient or min(residuals) > earliest):  # only the stamps were off
            for chunk, residual in zip(held, residuals, strict=True):
                self._keep(fit, chunk, residual if abs(residual) < 1.5 * limit else None)
            return
        if not shift and not fit.exact and min(residuals) > -1.5 * limit:
            fit.peak = max(fit.peak, -min(residuals))  # if it was jitter, let it cost only this burst
        self._health.gaps += 1
        self.grain, self.last_step_ns = math.gcd(self.grain, grain), round(step * 1e9 / self._rate)
        if fit.exact and step > _RESTART_S * self._rate and (grain or shift % (self.steady_size or 1)):
            self.restarts += 1
        self._resume(fit, held[strays:], shift, step if grain else None)

    def _count_lost(self, fit: StampFilter, step: float, quorum: int) -> tuple[int, int]:
        """How many samples a step of the stamps stands for, and the grain to which that is known."""
        lost, size = step / (1 + fit.drift), 1 if fit.exact else self._shortfall or self.steady_size
        doubt = fit.limit if fit.exact else SURE * math.hypot(fit.jitter / quorum**0.5, fit.error(abs(lost)))
        whole = round(lost / size) * size if size else 0
        if abs(lost - whole) > doubt:
            return round(lost), 1
        return whole, size if whole and size - abs(lost - whole) < doubt else 0

    def _resume(self, fit: StampFilter, chunks: list[Chunk], shift: int, unexplained: float | None) -> None:
        if chunks[0].end - chunks[0].start < chunks[1].end - chunks[1].start:
            del chunks[0]  # it may be the one that was cut short, at either end
        stored, start = self.store.chunks, chunks[0].start + shift
        if fit.hides(shift or None):
            del stored[-fit.quorum :]  # the step may lie anywhere among these
        if stored and (start < stored[-1].end or unexplained is not None):
            self.store.retract(start)
        if unexplained is not None:
            fit.restart((start, fit.time_ns(chunks[0].start) + round(unexplained * 1e9 / self._rate)))
        for chunk in chunks:
            chunk.start, chunk.end = chunk.start + shift, chunk.end + shift
            self._keep(fit, chunk, fit.residual(*self._mark(chunk)))
        self._next, self.resumed_ns = self._next + shift, fit.time_ns(start)

    def _check_pace(self, after_s: float) -> None:
        """Audio that has never run at its stated rate is not what the parameters say it is."""
        frames, span = self._bytes / self._frame_bytes, (self._last_ns - self._first_ns) / 1e9
        if (span if span > 0 else frames / self._rate) < after_s:
            return
        self._has_run = True  # said once
        if span <= 0:
            raise InputError("the audio's stamps do not advance: the driver must fill header.stamp")
        pace = frames * (1 - 1 / self._messages) / span
        raise InputError(
            f"the audio comes at about {pace:.0f} frames a second, not {self._rate}: check sample_rate, sample_format, "
            "interleaved and channel_count, and start the driver with format:=wave"
        )

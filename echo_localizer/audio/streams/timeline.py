"""All topics on one axis: looked up by their stamps, and measured by the card's count of samples."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.clock.filter import fast_by_ppm
from echo_localizer.audio.clock.node_clock import starved
from echo_localizer.audio.streams.chunks import ChunkStore
from echo_localizer.audio.streams.line_up import find_shift
from echo_localizer.audio.streams.pcm import Layout
from echo_localizer.audio.streams.stamp_filter import SURE
from echo_localizer.audio.streams.stream import Stamping, Stream, StreamHealth
from echo_localizer.config import Config
from echo_localizer.records import Reason

_PATIENCE_NS = 5_000_000_000  # how far a topic may lag behind the newest audio
_ABSENT_NS = 1_000_000_000
_STARVED = 0.8
_HEAVY_JITTER_S = 0.003
# A window's start is rounded at an odd fraction, where no round time falls: a nanosecond must not move it.
_ROUND_AT = 0.63
_LEAD_STEPS = 4096  # a sample; on this grid, the same audio gives the same burst to the last bit


class Window(NamedTuple):
    samples: Array  # the microphones, then the loopback
    lead: float  # samples from the first one to the time asked for
    card_ns: int  # that time by the count of samples
    doubt: float  # samples by which jitter may have misplaced that time
    rail: float


class Refusal(NamedTuple):
    reason: Reason
    detail: str


class Timeline:
    """Keeps the last few seconds of each topic, and cuts windows in which all of them are lined up."""

    def __init__(self, config: Config, window_s: float, trusts_stamps: bool, can_spare_one: bool):
        """With `can_spare_one`, any one microphone's topic may be absent, and counts as silent."""
        microphones = range(len(config.microphones))
        names = [f"microphone {number}" for number in microphones] + ["the loopback"] * (config.loopback_channel >= 0)
        self._names = ["the interleaved audio"] if config.interleaved else names
        self.streams: list[Stream | None] = [None] * len(self._names)
        self._dispensable = microphones if can_spare_one and not config.interleaved else range(0)
        by_default = "end" if config.audio_type == "AudioFrame" else "start"
        at_end = (by_default if config.stamp_position == "auto" else config.stamp_position) == "end"
        # Only a lone topic is treated leniently, as no loss can shift its channels apart.
        lenient_from_s = _HEAVY_JITTER_S * trusts_stamps if config.interleaved else math.inf
        self._rate, self._stamping = config.sample_rate, Stamping(config.sample_rate, at_end, lenient_from_s)
        self._keep_ns = _PATIENCE_NS + round(window_s * 1e9) + _ABSENT_NS
        self._health = [StreamHealth() for _ in self._names]
        self._epoch_ns = 0  # the count starts at the first window's time,
        self._zeros: dict[Stream, float] = {}  # which has this index in each topic
        self.longest_chunk_ns = 0
        self._old_lap: set[int] = set()  # topics that have yet to follow a jump back
        self._half_jump_ns = self._new_lap_ns = 0

    def add(self, number: int, stamp_ns: int, data: bytes, layout: Layout) -> bool:
        """True if time has jumped back: take what is wanted of the old lap, then call start_lap()."""
        self._health[number].messages += 1
        return self._add(number, stamp_ns, data, layout)

    def _add(self, number: int, stamp_ns: int, data: bytes, layout: Layout) -> bool:
        if self._old_lap:
            if number not in self._old_lap:
                self._new_lap_ns = stamp_ns
            elif stamp_ns > self._new_lap_ns + self._half_jump_ns:
                return False
            self._old_lap.discard(number)
        stream = self.streams[number]
        if stream is None or stream.store.layout != layout:
            stream = Stream(ChunkStore(layout, self._keep_ns), self._stamping, self._health[number])
            self.streams[number] = stream
            self.longest_chunk_ns = 0
        self.longest_chunk_ns = max(self.longest_chunk_ns, len(data) * 10**9 // (layout.frame_bytes * self._rate))
        stream.add(stamp_ns, data)
        return stream.jumped_back

    def start_lap(self, leader: int) -> None:
        """Begin anew with the chunks that are held back, so that no window mixes two laps."""
        old, end_ns = self.streams, self.newest_ns
        self.clear()
        for number in sorted(range(len(old)), key=lambda number: number != leader):
            if (stream := old[number]) is None:
                continue
            if number == leader:
                self._old_lap = set(range(len(old))) - {leader}
                self._half_jump_ns = round(max(end_ns - stream.held[-1].stamp_ns, 0) / 2)
            for chunk in stream.held:
                self._add(number, chunk.stamp_ns, chunk.data, stream.store.layout)

    def clear(self) -> None:
        self.streams, self._old_lap = [None] * len(self.streams), set()

    def end(self) -> None:
        for stream in filter(None, self.streams):
            stream.end()

    @property
    def newest_ns(self) -> float:
        return max((stream.store.newest_ns for stream in self.streams if stream), default=-math.inf)

    @property
    def gaps(self) -> int:
        return sum(health.gaps for health in self._health)

    @property
    def is_counted(self) -> bool:
        return all(stream.filter.is_counted for stream in self.streams if stream and stream.filter)

    @property
    def is_steered(self) -> bool:
        return any(stream.filter.is_steered for stream in self.streams if stream and stream.filter)

    @property
    def oldest_ns(self) -> int | None:
        firsts = [stream.store.chunks[0] for stream in self.streams if stream and stream.store.chunks]
        return min((c.end_ns - round((c.end - c.start) * c.sample_ns) for c in firsts), default=None)

    def has_reached(self, time_ns: int, patience_ns: int = _PATIENCE_NS) -> bool:
        """Whether each topic has got that far, or has been waited for long enough."""
        newest_ns = self.newest_ns
        if newest_ns < time_ns:
            return False
        if newest_ns > time_ns + patience_ns + 3 * self.longest_chunk_ns:
            return True
        behind = [number for number, stream in enumerate(self.streams) if not stream or stream.settled_ns < time_ns]
        return not behind or (self._can_do_without(behind) and self._is_gone(behind[0], patience_ns))

    def cut(self, time_ns: int, before: float, after: float) -> Window | Refusal:
        """The audio from `before` seconds ahead of that time to `after` seconds past it."""
        end_ns, count = time_ns + round(after * 1e9), math.ceil((before + after) * self._rate) + 3
        for stream in filter(None, self.streams):
            stream.store.used_ns = time_ns - before * 1e9
        present = {n: s for n, s in enumerate(self.streams) if s and _has_audio(s, end_ns, count)}
        absent = [number for number in range(len(self.streams)) if number not in present]
        if not present:
            return Refusal(Reason.GAP, "there is no audio at the trigger's time")
        if absent and not self._can_do_without(absent):
            return Refusal(Reason.SILENT_MICROPHONE, f"{self._names[absent[0]]} sends nothing")

        # A topic that was in the last window carries the count on, also while another comes or goes.
        leader = min(present, key=lambda number: (present[number] not in self._zeros, number))
        reference = present[leader]
        anchor = reference.store.nearest(end_ns)
        whole, rest = anchor.index_at(time_ns)
        start = math.floor(rest - before * self._rate - _ROUND_AT)
        rows, shifts = [], {}
        for number, name in enumerate(self._names):
            if number in absent:
                rows.append(np.zeros((1, count), np.float32))
                continue
            stream = present[number]
            shift = 0 if stream is reference else find_shift(reference, stream, whole + start, count, end_ns)
            samples = None if shift is None else stream.store.read(whole + start + shift, count)
            if shift is None or samples is None:
                unsure = shift is None and stream.store.read(_start(stream, end_ns, count), count) is not None
                detail = f"the stamps of {name} jitter too much to line it up with {self._names[leader]}"
                return Refusal(Reason.GAP, detail if unsure else name)
            rows.append(samples)
            shifts[stream] = shift
        card_ns = self._card_ns(time_ns, whole + rest, shifts, reference)
        doubt = SURE * anchor.error + anchor.jitter  # the mean of the stamps need not be their truth
        lead = round((rest - start) * _LEAD_STEPS) / _LEAD_STEPS
        return Window(np.concatenate(rows), lead, card_ns, doubt, rail=reference.store.layout.rail)

    def overhear(self, start_ns: int, count: int) -> Array:
        """Audio that is lined up only as well as the stamps are, with NaN where it is missing."""
        rows = []
        for stream in self.streams:
            if stream and stream.store.chunks:
                rows.append(stream.store.read_padded(math.floor(stream.store.index_at(start_ns) + _ROUND_AT), count))
            else:
                rows.append(np.full((1, count), np.nan, np.float32))
        return np.concatenate(rows)

    def health(self) -> list[StreamHealth]:
        reports = [replace(health) for health in self._health]
        overdue_ns = self.newest_ns - _ABSENT_NS - 3 * self.longest_chunk_ns
        for report, stream in zip(reports, self.streams, strict=True):
            if stream and stream.filter:
                report.jitter = 0.0 if stream.filter.exact else stream.filter.jitter / self._rate
                report.drift_ppm = fast_by_ppm(stream.filter.drift)
            if not report.messages:
                report.fault = "no message has arrived"
            elif (stream.store.newest_ns if stream else -math.inf) < overdue_ns:
                report.fault = "it has stopped, or lags behind the other topics"
            elif stream and stream.supply < _STARVED:
                report.fault = starved(stream.supply)
        return reports

    def _card_ns(self, time_ns: int, index: float, shifts: dict[Stream, int], reference: Stream) -> int:
        """The card's time of an index of the reference. The other topics are `shifts` ahead of it."""
        if reference not in self._zeros:
            self._epoch_ns, self._zeros = time_ns, {reference: index}
        zero = self._zeros[reference]
        self._zeros = {stream: zero + shift for stream, shift in shifts.items()}
        return self._epoch_ns + round((index - zero) * 1e9 / self._rate)

    def _can_do_without(self, numbers: list[int]) -> bool:
        return len(numbers) == 1 and numbers[0] in self._dispensable

    def _is_gone(self, number: int, patience_ns: int) -> bool:
        """Whether the topic has been waited for once, so that later bursts need not wait again."""
        stream = self.streams[number]
        last_ns = stream.store.newest_ns if stream and stream.store.chunks else self.oldest_ns
        return last_ns is not None and self.newest_ns > last_ns + patience_ns + 3 * self.longest_chunk_ns


def _start(stream: Stream, end_ns: int, count: int) -> int:
    return round(stream.store.index_at(end_ns)) - count


def _has_audio(stream: Stream, end_ns: int, count: int) -> bool:
    return bool(stream.store.chunks and stream.store.covering(_start(stream, end_ns, count), count))

"""The recent chunks of one topic, each at its place in the topic's sample count."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.streams.pcm import Layout

_KEEP_UNUSED_NS = 25_000_000_000  # DDS may take seconds to resend a trigger, and a bag may be played fast


@dataclass(slots=True)
class Chunk:
    data: bytes
    stamp_ns: int  # as the driver gave it
    start: int  # index of the first sample
    end: int  # index after the last
    # What the stamps' filter made of it:
    end_ns: int = 0  # time of sample `end`
    end_rest_ns: float = 0.0  # and its fraction
    sample_ns: float = 0.0  # length of a sample
    error: float = 0.0  # standard deviation of end_ns, in samples; 0 where the stamps are exact
    jitter: float = 0.0  # of the stamps around it, in samples

    def index_at(self, time_ns: int) -> tuple[int, float]:
        """The index at that time, as a whole part and a small rest, which keeps its precision at any size."""
        return self.end, (time_ns - self.end_ns - self.end_rest_ns) / self.sample_ns


class ChunkStore:
    """Chunks in order. Where audio is missing or in doubt, their indices leave a hole."""

    def __init__(self, layout: Layout, keep_ns: int):
        self.layout = layout  # as it is stated,
        self.shift = 0  # and the places by which the channels were since found shifted
        self.chunks: list[Chunk] = []
        self.used_ns = -math.inf  # the last window began here; what came since may yet get its trigger
        self._keep_ns = keep_ns

    @property
    def newest_ns(self) -> float:
        return self.chunks[-1].end_ns if self.chunks else -math.inf

    def append(self, chunk: Chunk) -> None:
        chunks = self.chunks
        chunks.append(chunk)
        keep_ns = max(self._keep_ns, min(chunk.end_ns - self.used_ns, _KEEP_UNUSED_NS))
        keep_ns += 4 * (chunk.end - chunk.start) * chunk.sample_ns
        if chunk.end_ns - chunks[0].end_ns > 1.1 * keep_ns:  # in batches: deleting from a list's front is slow
            del chunks[: bisect_left(chunks, chunk.end_ns - keep_ns, key=attrgetter("end_ns"))]

    def retract(self, index: int) -> None:
        """Drop each chunk that reaches `index`, so that a hole lies before whatever comes there."""
        del self.chunks[bisect_left(self.chunks, index, key=attrgetter("end")) :]

    def nearest(self, time_ns: int) -> Chunk:
        """The chunk that holds that time, else the next one, else the last."""
        return self.chunks[min(bisect_left(self.chunks, time_ns, key=attrgetter("end_ns")), len(self.chunks) - 1)]

    def index_at(self, time_ns: int) -> float:
        return sum(self.nearest(time_ns).index_at(time_ns))

    def covering(self, first: int, count: int) -> list[Chunk]:
        low = bisect_right(self.chunks, first, key=attrgetter("end"))
        return self.chunks[low : bisect_left(self.chunks, first + count, key=attrgetter("start"))]

    def read(self, first: int, count: int) -> Array | None:
        """The samples, or None if any is missing."""
        chunks = self.covering(first, count)
        if not chunks or chunks[0].start > first or chunks[-1].end < first + count:
            return None
        data, width = b"".join([chunk.data for chunk in chunks]), self.layout.frame_bytes
        if len(data) != (chunks[-1].end - chunks[0].start) * width:
            return None
        skip = first - chunks[0].start
        return self.layout.shifted(self.shift).decode(data[skip * width : (skip + count) * width])

    def read_padded(self, first: int, count: int) -> Array:
        """The samples, with NaN for those that are missing."""
        samples = self.read(first, count)
        if samples is None:
            samples = np.full((len(self.layout.wanted), count), np.nan, np.float32)
            for chunk in self.covering(first, count):
                low, high = max(chunk.start, first), min(chunk.end, first + count)
                samples[:, low - first : high - first] = self.read(low, high - low)
        return samples

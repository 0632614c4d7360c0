"""Which sample of one topic was taken together with which of another."""

import math

from echo_localizer.audio.streams.chunks import Chunk
from echo_localizer.audio.streams.stamp_filter import SURE
from echo_localizer.audio.streams.stream import Stream

_RIVAL_MARGIN = 1.5
_CLOSE_SHARE = 0.1  # of a chunk


def find_shift(reference: Stream, other: Stream, first: int, count: int, end_ns: int) -> int | None:
    """What to add to the reference's indices in a window to get the other's. None unless only one shift fits."""
    ours, theirs = reference.store.nearest(end_ns), other.store.nearest(end_ns)
    (our_whole, our_rest), (their_whole, their_rest) = ours.index_at(end_ns), theirs.index_at(end_ns)
    estimate = round(their_rest - our_rest) + their_whole - our_whole
    doubt = SURE * math.hypot(ours.error, theirs.error)
    if doubt == 0:
        return estimate

    # Jitter leaves the estimate many samples off, so it only chooses among the shifts that chunks' edges allow.
    window = reference.store.covering(first, count)
    reach = math.ceil(doubt + SURE * (ours.jitter + theirs.jitter))
    nearby = other.store.covering(window[0].start + estimate - reach, window[-1].end - window[0].start + 2 * reach)
    shifts = _by_shared_stamps(window, nearby)
    if not shifts:
        edges = _by_shared_edges(window, nearby)
        if any(abs(shift - estimate) <= doubt + 0.5 for shift in edges):
            # A rival is ruled out by a wider margin: an unnoticed loss pulls the estimate towards it.
            shifts = {shift for shift in edges if abs(shift - estimate) <= _RIVAL_MARGIN * doubt + 0.5}
    if not shifts and doubt < 0.5:
        return estimate
    if not shifts and window and nearby:
        uncounted = _uncounted(reference, window[0]), _uncounted(other, nearby[0])
        shifts = _by_common_start(reference, other, uncounted, estimate, doubt)
    return shifts.pop() if len(shifts) == 1 else None


def _by_shared_stamps(window: list[Chunk], nearby: list[Chunk]) -> set[int]:
    """A splitter gives each channel the stamp of the chunk that it came from."""
    twins = {chunk.stamp_ns: chunk for chunk in nearby}
    # A coarse clock repeats its stamps, and gives some of them to two topics by chance.
    pairs = [(chunk, twins[chunk.stamp_ns]) for chunk in window if chunk.stamp_ns in twins]
    if len(twins) < len(nearby) or len(pairs) < 0.8 * len(window):
        return set()
    return {twin.start - chunk.start for chunk, twin in pairs} | {twin.end - chunk.end for chunk, twin in pairs}


def _by_shared_edges(window: list[Chunk], nearby: list[Chunk]) -> set[int]:
    """Channels that were read from the card together are cut at the same samples."""
    ends = {chunk.start: chunk.end for chunk in nearby}
    shifts = (chunk.start - window[0].start for chunk in nearby)
    return {shift for shift in shifts if all(ends.get(c.start + shift) == c.end + shift for c in window)}


def _by_common_start(ours: Stream, theirs: Stream, uncounted: tuple[int, int], estimate: int, doubt: float) -> set[int]:
    """Topics that are cut differently are taken to have begun at the same sample, as long as their stamps agree."""
    grain = math.gcd(ours.grain, theirs.grain)
    shifts = _near(estimate, doubt, 0, grain)
    if len(shifts) == 1 and not any(uncounted):
        return shifts
    # A count is wrong. If only one is, the size of that topic's chunks tells by how much.
    if len(shifts) > 1:
        shifts = set()
    if not theirs.grain:
        shifts |= _possible_losses(ours, uncounted[0], estimate, doubt)
    if not ours.grain:
        shifts |= {-lost for lost in _possible_losses(theirs, uncounted[1], -estimate, doubt)}
    return shifts


def _possible_losses(stream: Stream, uncounted: int, estimate: int, doubt: float) -> set[int]:
    if not (size := stream.steady_size):
        return set()
    if uncounted or stream.grain:
        return _near(estimate, doubt, uncounted, size)
    # A first chunk's loss leaves no trace and looks like any late start, so the stamps must point at it closely.
    return _near(estimate, doubt, size, 0) if doubt < _CLOSE_SHARE * size else set()


def _uncounted(stream: Stream, chunk: Chunk) -> int:
    """Chunks of one size begin at its multiples, unless one was cut short."""
    return -chunk.start % stream.steady_size if stream.steady_size else 0


def _near(estimate: int, doubt: float, first: int, step: int) -> set[int]:
    """Those of `first` plus any multiple of `step` that the stamps allow."""
    if not step:
        return {first} if abs(estimate - first) <= doubt else set()
    lowest = first + math.ceil((estimate - doubt - first) / step) * step
    return set(range(lowest, math.floor(estimate + doubt) + 1, step))

"""A driver that shifts a board's channels puts its idle inputs in the microphones' place, which tells by how much."""

import logging
from collections.abc import Callable

from echo_localizer.audio.bursts.sample_faults import find_fault
from echo_localizer.audio.streams.chunks import ChunkStore
from echo_localizer.audio.streams.timeline import Refusal, Window
from echo_localizer.records import Reason


def cut_in_order(cut: Callable[[], Window | Refusal], store: ChunkStore, rate: int) -> Window | Refusal:
    """`cut` reads from `store`. Where a microphone is silent and just one shift leaves none so, the store takes it."""

    def has_silent(window: Window | Refusal) -> bool:
        fault = find_fault(window.samples, rate, window.rail) if isinstance(window, Window) else None
        return fault is not None and fault[0] is Reason.SILENT_MICROPHONE

    if not has_silent(window := cut()):
        return window
    before, whole = store.shift, {}
    for shift in range(store.layout.channel_count):
        store.shift = shift
        if isinstance(other := cut(), Window) and not find_fault(other.samples, rate, other.rail):
            whole[shift] = other
    store.shift, window = whole.popitem() if len(whole) == 1 else (before, window)
    if store.shift != before:
        channels = list(store.layout.shifted(store.shift).wanted)
        logging.getLogger(__name__).warning("the driver has shifted the channels: going on with channels: %s", channels)
    return window

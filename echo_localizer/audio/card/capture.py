"""Recording all inputs of a sound card as they are, with no ROS. Times are those of time.monotonic_ns()."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.card.choice import Card, find_card, portaudio
from echo_localizer.audio.card.outputs import FIRST, on_output
from echo_localizer.audio.card.playback import ASTRAY, BURST_RATE, LEVEL, Player, burst_cycle, frame_clock
from echo_localizer.audio.clock.filter import fast_by_ppm
from echo_localizer.audio.streams.drivers import used_channels
from echo_localizer.config import Config
from echo_localizer.errors import InputError

BUFFER_S = 0.15  # PortAudio has the card report its progress four times a buffer
_DTYPES = {"S16LE": "int16", "S24LE": "int24", "S32LE": "int32", "F32LE": "float32"}
_CHUNK_S = 0.01  # at least
_POLL_S = 0.004
_STALLED_NS = 3_000_000_000
_MAX_RECORDING_S = 3600.0

_log = logging.getLogger(__name__)


class CardError(InputError):
    """The card cannot be opened, or has stopped."""


class Block(NamedTuple):
    time_ns: int  # of its first frame
    data: bytes  # all inputs, interleaved
    follows_on: bool  # from the one before, with no gap


class Capture:
    """Iterate over it for the card's sound, until `stop` says so. It raises CardError when the card fails."""

    def __init__(
        self, rate: int, sample_format: str, buffer_s: float = BUFFER_S, cycle: Array | None = None, output: int = FIRST
    ):
        """`cycle` is played over and over on that `output` of the same card."""
        if sample_format not in _DTYPES:
            raise InputError(f"sample_format is {sample_format}: a card is recorded as {', '.join(_DTYPES)}")
        self._rate, self._dtype, self._buffer_s, self._cycle = rate, _DTYPES[sample_format], buffer_s, cycle
        self._output = output
        self._clock = frame_clock(rate, drift=0.0)
        self.overflows = 0

    @property
    def drift_ppm(self) -> float:
        """How much faster the card runs than the computer's clock. 0 until the stamps have had to follow."""
        return fast_by_ppm(self._clock.drift)

    def sounds(self, card: Card, stop: Callable[[], bool], on_burst: Callable[[int], None]) -> Iterator[Block]:
        """`on_burst` is told when each burst was played."""
        if self._cycle is not None and not card.outputs:
            raise CardError(f"{card.name} has no free output: play the burst on another device")
        try:
            while not stop():
                with ExitStack() as streams:
                    yield from self._run(*self._open(card, streams), stop, on_burst)
                self.overflows += not stop()
        except portaudio().PortAudioError as error:
            raise CardError(f"{card.name} cannot record at {self._rate} Hz ({error.args[0]})") from error
        except TimeoutError as error:
            raise CardError(f"{card.name} delivers no sound") from error

    def _open(self, card: Card, streams: ExitStack) -> tuple[Any, Player | None]:
        def opened(kind: Any, channels: int, dtype: str) -> Any:
            options = {"device": card.number, "latency": self._buffer_s, "dither_off": True}
            stream = streams.enter_context(closing(kind(self._rate, channels=channels, dtype=dtype, **options)))
            if round(stream.samplerate) != self._rate:  # PortAudio settles for a rate that is near
                raise CardError(f"{card.name} runs at {stream.samplerate:.0f} Hz, not at {self._rate}")
            return stream

        stream, player = opened(portaudio().RawInputStream, card.inputs, self._dtype), None
        if self._cycle is not None:
            frames = on_output(self._cycle, self._output, card.outputs)
            output = opened(portaudio().OutputStream, frames.shape[1], "float32")
            output.start()
            player = Player(output, frames, self._clock.drift)
        stream.start()
        return stream, player

    def _run(
        self, stream: Any, player: Player | None, stop: Callable[[], bool], on_burst: Callable[[int], None]
    ) -> Iterator[Block]:
        """Ends at the first overflow.

        PortAudio recovers from one unseen, and flags it a read later, if at all. But the card then lags its count by
        a whole buffer, so what was read is held back until one more look has found the card on time.
        """
        clock = self._clock = frame_clock(self._rate, self._clock.drift)
        held: list[tuple[int, bytes]] = []
        read, done, moved_ns = 0, 0, time.monotonic_ns()
        while not stop():
            before_ns, waiting = time.monotonic_ns(), stream.read_available
            now_ns = time.monotonic_ns()
            lag_ns = before_ns - clock.time_ns(read + waiting)
            if done and (lag_ns > 0.7e9 * stream.latency or len(clock.strays) >= ASTRAY):
                return
            if clock.is_set:
                yield from (Block(clock.time_ns(first), data, first > 0) for first, data in held)
                held.clear()
            if read + waiting > done:
                done, moved_ns = read + waiting, now_ns
            elif before_ns - moved_ns > _STALLED_NS:
                raise TimeoutError
            if player:
                if (bursts := player.feed()) is None:
                    return
                for burst_ns in bursts:
                    on_burst(burst_ns)
            if done:
                clock.sight(done, now_ns)
            if waiting < _CHUNK_S * self._rate:
                time.sleep(_POLL_S)
                continue
            data, overflowed = stream.read(waiting)
            if overflowed:
                return
            held.append((read, bytes(data)))
            read += waiting


def card_for(config: Config, device: str) -> Card:
    """`device` is a number, a part of a name, or empty for the only card that can serve."""
    return find_card(device.strip(), max(used_channels(config)) + 1)


def record(config: Config, device: str | int, seconds: float, play: Array | None = None, output: int = FIRST) -> Array:
    """A float32 row for each input of the card, at config.sample_rate. Full scale is 1, and lost frames are NaN.

    `play` is one burst, which is played on that `output` of the card five times a second, or less often if it is long.
    If the card fails midway, what it gave so far is returned, with a warning.
    """
    if not 0 < seconds <= _MAX_RECORDING_S:
        raise InputError(f"a recording of {seconds:g} s cannot be made: ask for more than 0, and an hour at most")
    rate, card = config.sample_rate, card_for(config, str(device))
    cycle = None if play is None else burst_cycle(play, rate, min(BURST_RATE, rate / len(play) / 3), LEVEL)
    capture = Capture(rate, "F32LE", 4 * BUFFER_S, cycle, output)  # nobody waits for the latest sound here
    frames = np.empty((round(seconds * rate), card.inputs), np.float32)
    filled, end_ns, deadline = 0, 0, time.monotonic() + 2 * seconds + 30

    def is_over() -> bool:
        return filled >= len(frames) or time.monotonic() > deadline

    try:
        for sound in capture.sounds(card, is_over, lambda _: None):
            if filled and not sound.follows_on:
                lost = max(1, round((sound.time_ns - end_ns) * rate / 1e9))
                frames[filled : filled + lost], filled = np.nan, filled + lost
            block = np.frombuffer(sound.data, np.float32).reshape(-1, card.inputs)
            place = frames[filled : filled + len(block)]
            place[:], filled = block[: len(place)], filled + len(block)
            end_ns = sound.time_ns + len(block) * 10**9 // rate
    except CardError as error:
        if not filled:
            raise InputError(f"{error}: check sample_rate, and that no other program holds the card") from error
        _log.warning("%s: the recording ends after %.1f s", error, filled / rate)
    if not filled:
        raise InputError(f"{card.name} loses its sound over and over: stop other programs, or try another USB port")
    if capture.overflows:
        _log.warning("%s lost sound %d time(s), as this computer was too busy", card.name, capture.overflows)
    return frames[:filled].T

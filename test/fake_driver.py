"""A sound card and its driver: audio cut into stamped messages, played into an assembler."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.config import Config
from echo_localizer.echoes.signal import sweep
from echo_localizer.records import Burst, Miss

EPOCH_NS = 1_790_000_000_123_456_789
RATE = 48000
MICROPHONES = (0.18, 0.0, 0.09, -0.09, 0.16, 0.12, -0.1, -0.15, 0.07, 0.0, 0.02, 0.35)
_RAMP = 1 << 23


@dataclass
class Piece:
    arrival: float  # seconds from the first sample
    stream: int | None  # None: a trigger
    stamp_ns: int
    data: bytes = b""


def make_config(**changes):
    return Config(**{"mic_positions": MICROPHONES, "trigger_uncertainty": 0.0, "sample_format": "F32LE", **changes})


def signal_of(config):
    return sweep(config.sweep_start, config.sweep_end, config.sweep_duration, config.sample_rate)


def assembler_for(config):
    return BurstAssembler(config, signal_of(config))


def header(stamp_ns):
    return SimpleNamespace(stamp=SimpleNamespace(sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9))


def stamped(stamp_ns, data):
    return SimpleNamespace(header=header(stamp_ns), audio=SimpleNamespace(data=data))


def ramp(seconds, rate=RATE):
    """Four channels in which each sample tells its own index."""
    return np.broadcast_to((np.arange(round(seconds * rate)) / _RAMP / 2).astype("<f4"), (4, round(seconds * rate)))


def ramp_position(burst, rate=RATE):
    """The index, with its fraction, of the burst's stamp. Asserts that the window is whole and lined up."""
    indices = np.round(burst.samples.astype(float) * _RAMP * 2)
    assert (indices == indices[0, 0] + np.arange(indices.shape[1])).all()
    return indices[0, 0] + burst.lead * rate


def chop(audio, sizes=480, starts=0, *, rate=RATE, ppm=0, jitter=0.0, shared=False, at_end=False, seed=0):
    """One stream for each item of `audio`: a row, or a (frames, channels) array. `shared`: all get the same jitter."""
    pieces, true_rate = [], rate * (1 + ppm * 1e-6)
    for stream, row in enumerate(audio):
        size, first = (int(np.broadcast_to(value, len(audio))[stream]) for value in (sizes, starts))
        rng = np.random.default_rng([seed, 0 if shared else stream])
        noise = rng.uniform(-jitter, jitter, len(row) // size + 1)
        for start in range(first, len(row), size):
            end = min(start + size, len(row))
            time = (end if at_end else start) / true_rate + noise[start // size]
            pieces.append(Piece(end / true_rate, stream, EPOCH_NS + round(time * 1e9), row[start:end].tobytes()))
    return in_order(pieces)


def triggers(times, delay=0.0):
    return [Piece(time + delay, None, EPOCH_NS + round(time * 1e9)) for time in times]


def in_order(pieces):
    return sorted(pieces, key=lambda piece: piece.arrival)


def piece_at(pieces, stream, time):
    """The stream's chunk that holds that time."""
    return next(piece for piece in pieces if piece.stream == stream and piece.arrival > time)


def feed(assembler, pieces, timed=False):
    """`timed`: the assembler is told when each piece arrives."""
    results = []
    for piece in in_order(pieces):
        if piece.stream is None:
            assembler.add_trigger(piece.stamp_ns)
        else:
            arrival_ns = EPOCH_NS + round(piece.arrival * 1e9) if timed else None
            assembler.add_audio(piece.stream, stamped(piece.stamp_ns, piece.data), arrival_ns)
        results += assembler.take()
    return results


def play(pieces, **changes):
    assembler = assembler_for(make_config(**changes))
    return feed(assembler, pieces) + assembler.finish()


def seconds(result):
    """On the node's clock."""
    return (getattr(result, "label_ns", result.stamp_ns) - EPOCH_NS) / 1e9


def bursts(results):
    return [result for result in results if isinstance(result, Burst)]


def misses(results):
    """The reason for each miss, by its place among the results."""
    return {place: result.reason for place, result in enumerate(results) if isinstance(result, Miss)}

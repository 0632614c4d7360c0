"""Write the burst as a WAV; or, with --period or --duration, a train of bursts that any player can loop.

With --loudspeakers, write both for each loudspeaker of a floor.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.card.outputs import BOTH, check_output, on_output
from echo_localizer.config import Config
from echo_localizer.config.limits import MAX_BURST_RATE, MAX_LOUDSPEAKERS
from echo_localizer.echoes.apart import periods_apart, sweeps_apart
from echo_localizer.echoes.signal import sweep
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.yaml_file import yaml_text
from echo_localizer.files.parameters import read_parameters
from echo_localizer.files.signal import load_signal, load_signals, write_signals
from echo_localizer.files.wav import write_playable_wav

_DEFAULT_PERIOD_S, _DEFAULT_DURATION_S = 0.2, 60.0
_MAX_PERIOD_S, _MAX_DURATION_S = 60.0, 3600.0
_ANY_BOARD_AT_48_KHZ = "minidsp_uma_8"  # parameters need an array, and this one keeps the default sweep
_OUTPUTS = 8  # the most that ordinary players take
_MAX_WAV_BYTES = 2**32 - 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="the WAV to write; for several loudspeakers, a folder"
    )
    parser.add_argument("--loudspeakers", type=int, metavar="N", help="so many sweeps and periods that keep apart")
    parser.add_argument("--params", metavar="FILE", help="parameter file (default: the built-in sweep at 48 kHz)")
    parser.add_argument("--period", type=float, metavar="S", help=f"from burst to burst (default {_DEFAULT_PERIOD_S})")
    parser.add_argument("--duration", type=float, metavar="S", help=f"of the train (default {_DEFAULT_DURATION_S:g})")
    parser.add_argument("--level", type=float, default=0.8, help="peak, as a share of full scale (default 0.8)")
    parser.add_argument(
        "--output-channel",
        type=int,
        default=BOTH,
        metavar="N",
        help="the one channel that sounds: 0 is left, 1 right (default -1: mono, which a stereo player plays on both)",
    )


def run(arguments: argparse.Namespace) -> int:
    if not 0.01 <= arguments.level <= 1:
        raise InputError(f"--level is {arguments.level:g}: it must be from 0.01 to 1")
    check_output(arguments.output_channel, _OUTPUTS, "--output-channel")
    config = read_parameters(arguments.params) if arguments.params else Config(array=_ANY_BOARD_AT_48_KHZ)
    period = _DEFAULT_PERIOD_S if arguments.period is None else arguments.period
    if arguments.loudspeakers is not None:
        _write_new_floor(arguments, config, period)
    elif len(config.signal_files) > 1:
        _write_loops(arguments, load_signals(config), config.sample_rate, period)
    elif arguments.period is None and arguments.duration is None:
        _write(arguments.out, arguments, load_signal(config), config.sample_rate)
        print(f"Wrote one burst at {config.sample_rate} Hz to {arguments.out}")
        return 0
    else:
        print(_write_train(arguments.out, arguments, load_signal(config), config.sample_rate, period))
    if arguments.output_channel == BOTH:
        print("It is mono. A stereo pair would play it from two places: for the left alone, add --output-channel 0")
    return 0


def _write_new_floor(arguments: argparse.Namespace, config: Config, period: float) -> None:
    count, rate = arguments.loudspeakers, config.sample_rate
    if not 1 <= count <= MAX_LOUDSPEAKERS:
        raise InputError(f"--loudspeakers is {count}: it must be from 1 to {MAX_LOUDSPEAKERS}")
    if config.signal_file:
        raise InputError("--loudspeakers makes sweeps, but --params sets signal_file: remove that")
    config = replace(config, signal_files=())  # the sweep is checked only where it is used
    sweeps = sweeps_apart((config.sweep_start, config.sweep_end, config.sweep_duration))
    if count > len(sweeps):
        raise InputError(
            f"--loudspeakers is {count}, but only {len(sweeps)} sweeps keep apart in this band: "
            "widen it with sweep_start and sweep_end"
        )
    bursts = [sweep(*each, rate) for each in sweeps[:count]]
    _write_loops(arguments, bursts, rate, period)
    paths = write_signals(arguments.out, bursts, rate)
    parameters = {"sample_rate": rate, "signal_files": list(paths)}
    print(yaml_text(parameters, "Play each loop on a loudspeaker of its own, and set these parameters:"), end="")


def _write_loops(arguments: argparse.Namespace, bursts: Sequence[Array], rate: int, period: float) -> None:
    folder = Path(arguments.out)
    if folder.is_file() or folder.suffix.lower() == ".wav":
        raise InputError(f"--out is {folder}, but each loudspeaker gets files of its own: name a folder")
    trains = list(zip(bursts, periods_apart(period), strict=False))
    for burst, own in trains:  # nothing is written unless all can be
        _train_size(arguments, burst, rate, own)
    for number, (burst, own) in enumerate(trains):
        print(_write_train(folder / f"loop_{number}.wav", arguments, burst, rate, own))


def _write_train(path: PathLike, arguments: argparse.Namespace, burst: Array, rate: int, period: float) -> str:
    frames, repeats = _train_size(arguments, burst, rate, period)
    _write(path, arguments, np.pad(burst, (0, frames - len(burst))), rate, repeats)
    return f"Wrote {repeats} bursts, one every {frames / rate:g} s, at {rate} Hz to {path}"


def _train_size(arguments: argparse.Namespace, burst: Array, rate: int, period: float) -> tuple[int, int]:
    """Whole periods of whole samples, so that the step from the file's end to its start is like any other."""
    duration = _DEFAULT_DURATION_S if arguments.duration is None else arguments.duration
    shortest = max(2 * len(burst) / rate, 1 / MAX_BURST_RATE)
    if not shortest <= period <= _MAX_PERIOD_S:
        raise InputError(f"--period is {period:g}: it must be from {shortest:g} to {_MAX_PERIOD_S:g} s")
    if not period <= duration <= _MAX_DURATION_S:
        raise InputError(f"--duration is {duration:g}: it must be from one period to {_MAX_DURATION_S:g} s")
    return round(period * rate), round(duration / period)


def _write(path: PathLike, arguments: argparse.Namespace, samples: Array, rate: int, repeats: int = 1) -> None:
    sound = on_output(arguments.level * samples, arguments.output_channel, _OUTPUTS)
    if 2 * sound.size * repeats > _MAX_WAV_BYTES:
        raise InputError("--duration makes a file of over 4 GB, which no WAV holds: shorten it, and loop the file")
    write_playable_wav(path, sound, rate, repeats)

"""Write the burst as a WAV; or, with --period or --duration, a train of bursts that any player can loop."""

import argparse

import numpy as np

from echo_localizer.audio.card.outputs import BOTH, check_output, on_output
from echo_localizer.config import MAX_BURST_RATE, Config
from echo_localizer.echoes.signal import sweep
from echo_localizer.errors import InputError
from echo_localizer.files.parameters import read_parameters
from echo_localizer.files.signal import load_signal
from echo_localizer.files.wav import write_playable_wav

_DEFAULT_PERIOD_S, _DEFAULT_DURATION_S = 0.2, 60.0
_MAX_PERIOD_S, _MAX_DURATION_S = 60.0, 3600.0
_OUTPUTS = 8  # the most that ordinary players take
_MAX_WAV_BYTES = 2**32 - 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE", help="the WAV to write")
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
    if arguments.params:
        config = read_parameters(arguments.params)
        burst, rate = load_signal(config), config.sample_rate
    else:
        rate = Config.sample_rate
        burst = sweep(Config.sweep_start, Config.sweep_end, Config.sweep_duration, rate)

    frames, repeats = len(burst), 1
    if arguments.period is not None or arguments.duration is not None:
        period = _DEFAULT_PERIOD_S if arguments.period is None else arguments.period
        duration = _DEFAULT_DURATION_S if arguments.duration is None else arguments.duration
        shortest = max(2 * len(burst) / rate, 1 / MAX_BURST_RATE)
        if not shortest <= period <= _MAX_PERIOD_S:
            raise InputError(f"--period is {period:g}: it must be from {shortest:g} to {_MAX_PERIOD_S:g} s")
        if not period <= duration <= _MAX_DURATION_S:
            raise InputError(f"--duration is {duration:g}: it must be from one period to {_MAX_DURATION_S:g} s")
        # Whole periods of whole samples, so that the step from the file's end to its start is like any other.
        frames, repeats = round(period * rate), round(duration / period)

    sound = on_output(arguments.level * np.pad(burst, (0, frames - len(burst))), arguments.output_channel, _OUTPUTS)
    if 2 * sound.size * repeats > _MAX_WAV_BYTES:
        raise InputError("--duration makes a file of over 4 GB, which no WAV holds: shorten it, and loop the file")
    write_playable_wav(arguments.out, sound, rate, repeats)
    what = f"{repeats} bursts, one every {frames / rate:g} s," if frames > len(burst) else "one burst"
    print(f"Wrote {what} at {rate} Hz to {arguments.out}")
    if frames > len(burst) and arguments.output_channel == BOTH:
        print("It is mono. A stereo pair would play it from two places: for the left alone, add --output-channel 0")
    return 0

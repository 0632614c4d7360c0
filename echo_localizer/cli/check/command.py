"""Reads the recording, has it judged, and prints the verdict."""

import argparse
from dataclasses import replace
from pathlib import Path

from echo_localizer.cli.check.array import judge_array
from echo_localizer.cli.check.examination import examine
from echo_localizer.cli.check.trial import judge_trial, try_out
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.cli.inputs import add_input_arguments, open_input
from echo_localizer.errors import InputError
from echo_localizer.files.map import starting_map
from echo_localizer.files.parameters import read_parameters
from echo_localizer.files.signal import load_signals

_PICTURES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, device=True)
    parser.add_argument("--map", metavar="FILE", help="a map to localize in (default: map_file)")
    parser.add_argument("--echogram", type=Path, metavar="FILE", help=f"a picture to write: {', '.join(_PICTURES)}")


def run(arguments: argparse.Namespace) -> int:
    if arguments.echogram:
        if arguments.echogram.suffix.lower() not in _PICTURES:
            raise InputError(f"--echogram {arguments.echogram} must end in {', '.join(_PICTURES)}")
        from echo_localizer.cli.check.picture import draw_echogram  # matplotlib is slow to import
    config = read_parameters(arguments.params)
    config = replace(config, map_file=arguments.map or config.map_file)
    room_map, verdict = starting_map(config), Verdict()
    with open_input(arguments, config, load_signals(config)) as recording:
        for name, choice in recording.choices.items():
            verdict.measured(name, choice)
        if excerpt := examine(verdict, recording):
            verdict.measured("Speed of sound", f"{excerpt.speed_of_sound:.1f} m/s")
            judge_array(verdict, excerpt, recording.config)
        if arguments.echogram or not verdict.faults:
            outcomes = try_out(recording, room_map)
        if not verdict.faults:
            judge_trial(verdict, outcomes)
    print(verdict)
    if arguments.echogram:
        draw_echogram(arguments.echogram, outcomes, config.max_range)
    return 1 if verdict.faults or verdict.doubt else 0

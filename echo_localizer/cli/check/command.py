"""Reads the recording, has it judged, and prints the verdict."""

import argparse
from dataclasses import replace

from echo_localizer.arrays import Array
from echo_localizer.cli.check.array import judge_array
from echo_localizer.cli.check.levels import judge_levels
from echo_localizer.cli.check.sample import Sample, take_sample
from echo_localizer.cli.check.timing import judge_timing
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.cli.inputs import add_input_arguments, chosen_topics
from echo_localizer.config import Config
from echo_localizer.files.parameters import read_parameters
from echo_localizer.files.recording import open_recording
from echo_localizer.files.signal import load_signal
from echo_localizer.files.triggers import read_triggers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    config = read_parameters(arguments.params)
    signal = load_signal(config)
    triggers = read_triggers(arguments.triggers) if arguments.triggers else None

    def sample(config: Config, triggers: Array | None) -> Sample:
        with open_recording(
            arguments.input, config, signal, triggers, chosen_topics(arguments), screen=False
        ) as source:
            return take_sample(source, signal)

    # The bursts are also looked for with no trigger's help: that shows where they really are.
    stated = sample(config, triggers)
    found = sample(replace(config, trigger_source="audio"), None)
    verdict, timing = Verdict(), Verdict()
    best = stated if judge_timing(timing, stated, found, config) else found
    if not judge_levels(verdict, best, config):
        verdict.measurements += timing.measurements  # too unsure to base a cure on
    else:
        verdict.extend(timing)
        judge_array(verdict, best, config)
    print(verdict)
    return 1 if verdict.faults else 0

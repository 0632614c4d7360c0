"""The arguments that name a recording or a sound card, which the commands share."""

import argparse
import sys
from dataclasses import replace

from echo_localizer.audio.card.outputs import FIRST, check_output
from echo_localizer.config import Config
from echo_localizer.echoes.signal import Signals, each_signal
from echo_localizer.errors import InputError
from echo_localizer.files.bags.topics import NONE, TYPES, BagTopics
from echo_localizer.files.recording import Recording, open_recording
from echo_localizer.files.replay.from_sound import SoundRecording, check_array_is_placed
from echo_localizer.files.tables.triggers import read_triggers
from echo_localizer.files.tum import read_trajectory
from echo_localizer.files.wav import SoundInMemory

_DEFAULT_SECONDS, _MOST_SECONDS = 20.0, 600.0


def add_input_arguments(parser: argparse.ArgumentParser, device: bool = False) -> None:
    """With `device`, a sound card may stand in for INPUT."""
    parser.add_argument(
        "input",
        nargs="*" if device else "+",
        metavar="INPUT",
        help="a rosbag2 (folder, .db3 or .mcap), a WAV or FLAC, a file for each track, or - for a pipe",
    )
    parser.add_argument("--params", required=True, metavar="FILE", help="the node's parameter file")
    parser.add_argument("--triggers", metavar="FILE", help="emission times, in seconds from a WAV's first sample")
    parser.add_argument("--odometry", metavar="FILE", help="the robot's odometry in the TUM format, on the same clock")
    parser.set_defaults(device=None, seconds=None, play=False, output_channel=None)
    if device:
        card = parser.add_argument_group("a sound card, in place of INPUT")
        card.add_argument("--device", nargs="?", const="", metavar="NAME", help="its number, or a part of its name")
        card.add_argument("--seconds", type=float, metavar="S", help=f"to listen for (default {_DEFAULT_SECONDS:g})")
        card.add_argument("--play", action="store_true", help="play the bursts on the same card meanwhile")
        card.add_argument(
            "--output-channel", type=int, metavar="N", help="for --play: 0 is left (default), 1 right, -1 both"
        )
    topics = parser.add_argument_group("topics of a bag", f"For those that lack the node's names. `{NONE}` opts out.")
    topics.add_argument(
        "--audio-topics", nargs="+", default=(), metavar="TOPIC", help="one interleaved, or one for each microphone"
    )
    for name, kind in TYPES.items():
        topics.add_argument(f"--{name.replace('_', '-')}-topic", default="", metavar="TOPIC", help=kind)


def chosen_topics(arguments: argparse.Namespace) -> BagTopics:
    return BagTopics(tuple(arguments.audio_topics), **{name: getattr(arguments, f"{name}_topic") for name in TYPES})


def open_input(arguments: argparse.Namespace, config: Config, signal: Signals) -> Recording:
    """The recording that the arguments name. It may be read many times; its `config` is the one to localize with."""
    if arguments.output_channel is not None and not arguments.play:
        raise InputError("--output-channel says where --play plays: leave it out, or give --device and --play")
    if arguments.device is not None:
        return _listen(arguments, config, signal)
    if not arguments.input:
        raise InputError("there is nothing to listen to: give a recording as INPUT, or a sound card as --device")
    if arguments.play or arguments.seconds is not None:
        raise InputError("--play and --seconds are for a sound card: leave them out, or give --device for INPUT")
    triggers = read_triggers(arguments.triggers) if arguments.triggers else None
    odometry = read_trajectory(arguments.odometry) if arguments.odometry else None
    if odometry is not None and len(odometry) < 2:
        raise InputError(f"--odometry {arguments.odometry} holds under two poses: write time x y z qx qy qz qw a line")
    topics = chosen_topics(arguments)
    if odometry is not None and topics.odometry:
        raise InputError("--odometry and --odometry-topic both name the odometry: leave one out")
    paths = ["/dev/stdin" if path == "-" else path for path in arguments.input]
    recording = open_recording(paths, config, signal, triggers, topics)
    if odometry is not None:
        recording.odometry, recording.choices["Odometry"] = odometry, arguments.odometry
    return recording


def _listen(arguments: argparse.Namespace, config: Config, signal: Signals) -> Recording:
    from echo_localizer.audio.card.capture import card_for, record

    if arguments.input or arguments.triggers or arguments.odometry or chosen_topics(arguments) != BagTopics():
        raise InputError("--device takes the place of a recording: leave out INPUT, its triggers, odometry and topics")
    seconds = _DEFAULT_SECONDS if arguments.seconds is None else arguments.seconds
    if not 1 <= seconds <= _MOST_SECONDS:
        raise InputError(f"--seconds is {seconds:g}: it must be from 1 to {_MOST_SECONDS:g}")
    check_array_is_placed(config, "a sound card")
    card = card_for(config, arguments.device)
    output = FIRST if arguments.output_channel is None else arguments.output_channel
    if arguments.play and card.outputs:
        check_output(output, card.outputs, "--output-channel")
    print(f"Listening to {card.name} for {seconds:g} s: drive and turn the robot.", file=sys.stderr, flush=True)
    played = each_signal(signal)[0] if arguments.play else None
    sound = SoundInMemory(record(config, arguments.device, seconds, played, output), config.sample_rate)
    return SoundRecording(card.name, sound, replace(config, trigger_source="audio"), signal, None, screen=True)

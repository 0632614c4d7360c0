"""Fit the array's positions, lags, mounts and turn to a drive. Exit 0 with a new file, 1 with none, 2 for bad input."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.calibration import Calibration, calibrate, distances_moved, positions_in_array
from echo_localizer.cli.check.array import wiring_of
from echo_localizer.cli.check.excerpt import take_excerpt
from echo_localizer.cli.check.loudspeakers import judge_loudspeakers
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.cli.inputs import add_input_arguments, open_input
from echo_localizer.config import Config
from echo_localizer.diagnosis.axes import cure
from echo_localizer.diagnosis.sound import SoundCheck
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import is_same_file
from echo_localizer.files.parameters import read_parameters, write_parameters
from echo_localizer.files.recording import Recording
from echo_localizer.files.signal import load_signals
from echo_localizer.records import Burst, Odometry

_PASSES = 3  # each starts from the last one's positions, and so hears more
_MOST_BURSTS = 900
_SURE_M, _USELESS_M, _FARTHEST_M = 0.001, 0.003, 0.03
_LONG_DRIVE_M, _ALL_ROUND = 2.0, 0.75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, device=True)
    parser.add_argument("--out", required=True, type=Path, metavar="NEW", help="the parameter file to write")


def run(arguments: argparse.Namespace) -> int:
    stated = read_parameters(arguments.params)
    _check_output(arguments, stated)
    with open_input(arguments, stated, load_signals(stated)) as whole:
        recording = judge_loudspeakers(Verdict(), whole)  # of a floor, the clearest
        config, excerpt = recording.config, take_excerpt(recording)
        if not excerpt.bursts:
            return _give_up("no burst was found")
        if fault := SoundCheck(config, recording.signal).judge(excerpt.bursts):
            return _give_up(str(fault))
        wiring = wiring_of(excerpt, config).fault
        if wiring and wiring.late:
            config = replace(config, mic_lags=tuple(wiring.lags(config) + (config.mic_lags or 0)))
        found = _fit(recording, config, excerpt.speed_of_sound)
        if wiring and wiring.is_reordered:
            # Moved far enough, the microphones could make up for a swap, and the room would come out mirrored.
            swapped = replace(config, mic_positions=tuple(positions_in_array(config)[np.argsort(wiring.order)].ravel()))
            rival = _fit(recording, swapped, excerpt.speed_of_sound)
            if rival and (
                not found
                or distances_moved(rival.config, swapped).max() < distances_moved(found.config, config).max() / 2
            ):
                return _give_up(f"the channels are swapped: set channels: {wiring.channels(config)}")
    if found is None:
        return _give_up(
            "the robot could not be followed over a drive. Record half a minute of driving and turning in sight of "
            "the loudspeaker, with mic_positions right to a centimetre; echo-localizer check tests the rest"
        )
    if found.mirrored:
        return _give_up(found.mirrored)
    _print_table(found, config)
    _print_turn(found, config)
    if distances_moved(found.config, config).max() > _FARTHEST_M:
        return _give_up(f"a microphone moved by over {100 * _FARTHEST_M:g} cm: measure again, and check channels")
    if found.position_errors.max() > _USELESS_M:
        return _give_up(f"this drive cannot tell the positions: {_what_to_drive(found)}")
    if found.position_errors.max() > _SURE_M:
        print(f"Some positions are unsure by over {1e3 * _SURE_M:g} mm: {_what_to_drive(found)}.")
    fitted = {name: getattr(found.turned, name) for name in ("mic_positions", "mic_lags", "mic_mounts")}
    if not stated.array_frame:
        fitted["array_pose"] = found.turned.array_pose
    elif found.turned.array_pose != config.array_pose:
        print(f"TF overrules array_pose, so {cure(config, _turn(found, config).as_matrix())}.")
    write_parameters(arguments.out, replace(stated, **fitted))
    print(f"Wrote {arguments.out}.")
    return 0


def _check_output(arguments: argparse.Namespace, config: Config) -> None:
    out: Path = arguments.out
    if out.is_dir():
        raise InputError(f"--out {out} is a folder: name a file, such as calibrated.yaml")
    inputs = arguments.params, arguments.triggers, arguments.odometry, *arguments.input
    named = config.signal_file, *config.signal_files, config.map_file
    if any(path and is_same_file(path, out) for path in (*inputs, *named)):
        raise InputError(f"--out {out} is one of the inputs, which are never overwritten: choose another name")
    if out.exists() and out.stat().st_size:
        try:
            read_parameters(out)
        except InputError as error:
            raise InputError(f"--out {out} exists and is no parameter file: move it, or choose another name") from error


def _fit(recording: Recording, config: Config, speed_of_sound: float) -> Calibration | None:
    found = None
    for number in range(1, _PASSES + 1):
        print(f"Pass {number} of {_PASSES}", file=sys.stderr, flush=True)
        if not (better := calibrate(config, recording.signal, _bursts(recording), speed_of_sound)):
            break
        if better.mirrored:
            return better
        if number > 1:  # what one pass still moves, the next might move again
            unrest = distances_moved(better.config, config) / np.sqrt(3)
            better = replace(better, position_errors=np.hypot(better.position_errors, unrest))
        # The mounts are many, and only their prior keeps them from wandering: it stays where it was.
        found, config = better, replace(better.turned, mic_mounts=config.mic_mounts)
    return found


def _bursts(recording: Recording) -> Iterator[tuple[Burst, Odometry | None]]:
    with closing(recording.read(lambda: "Calibrating")) as windows:
        yield from islice(((burst, odometry) for burst, odometry in windows if isinstance(burst, Burst)), _MOST_BURSTS)


def _print_table(found: Calibration, config: Config) -> None:
    print(
        f"Fitted to {found.mapped} bursts, over {found.extent:.1f} m and {360 * found.headings:.0f} degrees of heading."
    )
    print(f"{'Microphone':<12}{'moved (mm)':>14}{'lag (us)':>16}{'mount (mm rms)':>17}")
    mounts = np.linalg.norm(np.reshape(found.config.mic_mounts, (len(config.microphones), -1)), axis=1)
    columns = (
        1e3 * distances_moved(found.config, config),
        1e3 * found.errors_on_robot(config),
        1e6 * np.array(found.config.mic_lags),
    )
    for row, (moved, error, lag, lag_error, mount) in enumerate(
        zip(*columns, 1e6 * found.lag_errors, 1e3 * mounts, strict=True)
    ):
        print(f"{row:<12}{moved:7.1f} +- {error:3.1f}{lag:9.1f} +- {lag_error:3.1f}{mount:17.1f}")


def _turn(found: Calibration, config: Config) -> Rotation:
    """Of all the passes."""
    return Rotation.from_matrix(found.turned.array_in_base.rotation @ config.array_in_base.rotation.T)


def _print_turn(found: Calibration, config: Config) -> None:
    needs = "a level floor and turns", "a level floor and turns", "odometry, and a drive that is not all one curve"
    angles, errors = _turn(found, config).as_euler("xyz", degrees=True), np.degrees(found.turn_errors)
    for name, angle, error, need in zip(("Roll", "Pitch", "Yaw"), angles, errors, needs, strict=True):
        words = f"{angle:7.1f} +- {error:3.1f} degrees" if np.isfinite(error) else f"    as stated: a fit needs {need}"
        print(f"{name:<12}{words}")


def _what_to_drive(found: Calibration) -> str:
    lacking = {
        "turn a full circle": found.headings < _ALL_ROUND,
        f"drive at least {_LONG_DRIVE_M:g} m across the room": found.extent < _LONG_DRIVE_M,
    }
    wanted = " and ".join(words for words, lacks in lacking.items() if lacks)
    return "record again, and " + (wanted or "pass both near the loudspeaker and far from it")


def _give_up(cause: str) -> int:
    print(f"Nothing was written: {cause}.")
    return 1

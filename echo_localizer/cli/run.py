"""Turn a recording into a trajectory, a map and a report. Exit 0 with poses, 1 with none, 2 for bad input."""

import argparse
import logging
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from echo_localizer.arrays import Array
from echo_localizer.cli.inputs import add_input_arguments, chosen_topics
from echo_localizer.cli.report import ECHOGRAM_COLUMNS, write_report
from echo_localizer.cli.summary import Summary
from echo_localizer.config import Config, speed_of_sound_at
from echo_localizer.errors import InputError
from echo_localizer.files.map import check_replaceable, starting_map, write_map
from echo_localizer.files.parameters import read_parameters, write_parameters
from echo_localizer.files.recording import Recording, open_recording
from echo_localizer.files.signal import load_signal
from echo_localizer.files.triggers import read_triggers
from echo_localizer.files.tum import read_tum, write_tum
from echo_localizer.localizer import Localizer
from echo_localizer.records import Burst, Fix, Miss
from echo_localizer.room_map import RoomMap

_TRAJECTORY, _SMOOTHED, _MAP = "trajectory.tum", "trajectory_smoothed.tum", "map.yaml"
_PARAMETERS, _REPORT = "resolved_params.yaml", "report.html"
_MOST_WARNINGS = 10  # in the report

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="where the results go")
    parser.add_argument("--map", metavar="FILE", help="a saved or surveyed map to start from (default: map_file)")
    parser.add_argument("--truth", metavar="FILE", help="true poses in the TUM format, for the error")


def run(arguments: argparse.Namespace) -> int:
    started, out = time.perf_counter(), arguments.out
    with _collected_warnings() as warnings:
        config = read_parameters(arguments.params)
        config = replace(config, map_file=arguments.map or config.map_file)
        signal = load_signal(config)
        room_map = starting_map(config)
        triggers = read_triggers(arguments.triggers) if arguments.triggers else None
        truth = read_tum(arguments.truth) if arguments.truth else None
        with open_recording(arguments.input, config, signal, triggers, chosen_topics(arguments)) as recording:
            # Before the long part, so that an unfit folder is refused at once.
            _check_outputs(arguments)
            write_parameters(out / _PARAMETERS, config)
            localizer = Localizer(config, signal, room_map, keep_history=True)
            results, echograms = _localize(recording, localizer)

        fixes, room_map = [result for result in results if isinstance(result, Fix)], localizer.room_map()
        write_tum(out / _TRAJECTORY, ((fix.stamp_ns, fix.pose) for fix in fixes))
        _save_map(out / _MAP, room_map, config, is_changed=bool(fixes) and config.update_map)
        write_tum(out / _SMOOTHED, ((fix.stamp_ns, fix.pose) for fix in localizer.smoothed_trajectory()))
        if fixes and localizer.is_symmetric():
            _log.warning("the map is nearly symmetric, so poses can be confused: see `echo-localizer place`")
        del localizer  # its history is most of the memory of a long run

    truth = recording.ground_truth if truth is None else truth
    summary = write_report(out / _REPORT, results, room_map, echograms, config, truth, arguments.input, warnings)
    if fixes and (truth or arguments.truth) and not summary.has_errors:
        _log.warning("the ground truth covers none of the fixes' times, so no error is given: check its clock")
    _print_table(summary, recording.duration, time.perf_counter() - started, out / _REPORT)
    return 0 if fixes else 1


def _check_outputs(arguments: argparse.Namespace) -> None:
    if arguments.out.exists() and not arguments.out.is_dir():
        raise InputError(f"--out {arguments.out} is a file: name a folder")
    check_replaceable(arguments.out / _MAP)
    for name in (_TRAJECTORY, _SMOOTHED):
        if arguments.truth and _is_same_file(arguments.truth, arguments.out / name):
            raise InputError(f"--truth {arguments.truth} would be overwritten: choose another --out")


def _localize(recording: Recording, localizer: Localizer) -> tuple[list[Fix | Miss], list[Array | None]]:
    """Every burst's result, and the echograms of as many of the last as the report shows."""
    results: list[Fix | Miss] = []
    echograms: deque[Array | None] = deque(maxlen=ECHOGRAM_COLUMNS)
    fixes = 0
    layout = "{percentage:3.0f} %|{bar}| {n:.0f} of {total:.0f} s, {remaining} to go{postfix}"
    with tqdm(total=max(recording.duration, 0.1), bar_format=layout, leave=False, disable=None) as bar:
        for burst, odometry in recording:
            if recording.temperature is not None:
                localizer.speed_of_sound = speed_of_sound_at(recording.temperature) or localizer.speed_of_sound
            results.append(localizer.process(burst, odometry) if isinstance(burst, Burst) else burst)
            echograms.append(localizer.echogram() if isinstance(burst, Burst) else None)
            fixes += isinstance(results[-1], Fix)
            bar.set_postfix_str(f"{fixes} fixes of {len(results)}", refresh=False)
            bar.update(min(recording.position, bar.total) - bar.n)
    if recording.temperature is not None and not speed_of_sound_at(recording.temperature):
        _log.warning("a temperature of %g is ignored: publish degrees Celsius", recording.temperature)
    return results, list(echograms)


def _save_map(path: Path, room_map: RoomMap | None, config: Config, is_changed: bool) -> None:
    if room_map is None:
        if path.exists():
            _log.warning("this run made no map: %s is an earlier one, and is left as it was", path)
    elif is_changed or not _is_same_file(config.map_file, path):
        write_map(path, room_map)


def _is_same_file(given: str, path: Path) -> bool:
    return os.path.exists(given) and path.exists() and path.samefile(given)


def _print_table(summary: Summary, audio_s: float, run_s: float, report: Path) -> None:
    rows = summary.figures() + [("Missed", str(count), str(miss)) for miss, count in summary.misses()]
    if not summary.results:
        rows.append(("No burst", "", "none was found: check the loudspeaker, signal_file and the triggers"))
    rows.append(("Time", f"{run_s:.1f} s", f"for {audio_s:.1f} s of audio"))
    for name, value, remark in rows:
        print(f"{name:<15}{value:>9}   {remark}")
    print(f"{'Report':<15}{report}")


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """The warnings that are logged meanwhile, so that the report can repeat them."""
    warnings: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if len(warnings) < _MOST_WARNINGS:
                warnings.append(record.getMessage())

    log, collector = logging.getLogger("echo_localizer"), Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield warnings
    finally:
        log.removeHandler(collector)

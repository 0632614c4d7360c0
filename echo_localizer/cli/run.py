"""Turn a recording into a trajectory, a map and a report. Exit 0 with poses, 1 with none, 2 for bad input."""

import argparse
import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

from echo_localizer.cli.causes import likeliest_cause, tested_cause
from echo_localizer.cli.check.examination import examine
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.cli.inputs import add_input_arguments, open_input
from echo_localizer.cli.localizing import Outcomes, localize
from echo_localizer.cli.report import FloorNotes, write_report
from echo_localizer.cli.summary import Summary
from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import is_same_file
from echo_localizer.files.disk.progress import progress
from echo_localizer.files.map import replaceable_map, starting_map
from echo_localizer.files.map_saver import MapSaver
from echo_localizer.files.parameters import read_parameters, write_parameters
from echo_localizer.files.recording import Recording
from echo_localizer.files.signal import load_signals
from echo_localizer.files.tables.bursts_csv import write_bursts
from echo_localizer.files.tum import read_trajectory, write_tum
from echo_localizer.floor.watch import Finding
from echo_localizer.floor_map import AnyMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Fix, Reason

_TRAJECTORY, _SMOOTHED, _MAP = "trajectory.tum", "trajectory_smoothed.tum", "map.yaml"
_BURSTS, _PARAMETERS, _REPORT = "bursts.csv", "resolved_params.yaml", "report.html"
_EXAMINED_BURSTS = 30
# What the examination names in words of its own.
_EXAMINED = (Reason.NO_SIGNAL, Reason.CLIPPED, Reason.SILENT_MICROPHONE, Reason.MIXED_CHANNELS, Reason.WRONG_SIGNAL)
_MANY_FIXES = 1000
_MOST_WARNINGS = 10  # in the report

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="where the results go")
    parser.add_argument("--map", metavar="FILE", help="a saved or surveyed map to start from (default: map_file)")
    parser.add_argument(
        "--remap", type=int, nargs="+", default=[], metavar="N", help="loudspeakers of that map to map anew, from 0"
    )
    parser.add_argument("--truth", metavar="FILE", help="true poses in the TUM format, for the error")


def run(arguments: argparse.Namespace) -> int:
    started, out = time.perf_counter(), arguments.out
    with _collected_warnings() as warnings:
        config = read_parameters(arguments.params)
        config = replace(config, map_file=arguments.map or config.map_file)
        signal = load_signals(config)
        saver, room_map = MapSaver(config.map_file), starting_map(config)
        truth = read_trajectory(arguments.truth) if arguments.truth else None
        with open_input(arguments, config, signal) as recording:
            config = replace(config, array_pose=recording.config.array_pose)
            # Before the long part, so that an unfit folder is refused at once.
            _check_outputs(arguments)
            write_parameters(out / _PARAMETERS, config)
            localizer = Localizer(config, signal, room_map, keep_history=True)
            for loudspeaker in arguments.remap:
                localizer.forget(loudspeaker)
            outcomes = localize(recording, localizer)
            findings = localizer.findings()
            truth = recording.ground_truth if truth is None else truth
            choices = {**recording.choices, "Speed of sound": _speeds(outcomes, config, localizer.has_thermometer)}
            if localizer.has_thermometer:
                config = replace(config, speed_of_sound=round(median(outcomes.speeds_of_sound), 2))
                write_parameters(out / _PARAMETERS, config)
            room_map = _save_results(out, outcomes, localizer, config, saver)
            del localizer  # its history is most of the memory of a long run
            causes = _causes(outcomes, recording, findings)

    summary = write_report(
        out / _REPORT,
        outcomes.results,
        room_map,
        list(outcomes.echograms),
        config,
        truth=truth,
        title=" ".join(arguments.input),
        warnings=warnings,
        causes=causes,
        choices=choices,
        floor=FloorNotes(findings, outcomes.odometry),
    )
    if outcomes.fixes and (truth or arguments.truth) and not summary.has_errors:
        _log.warning("the ground truth covers none of the fixes' times, so no error is given: check its clock")
    for finding in findings:
        print(f"{'Floor':<15}{finding}")
    timing = "Time", f"{time.perf_counter() - started:.1f} s", f"for {recording.duration:.1f} s of audio"
    _print_table(causes, summary, timing, {**choices, "Report": out / _REPORT})
    return 0 if outcomes.fixes else 1


def _check_outputs(arguments: argparse.Namespace) -> None:
    if arguments.out.exists() and not arguments.out.is_dir():
        raise InputError(f"--out {arguments.out} is a file: name a folder")
    replaceable_map(arguments.out / _MAP)
    for argument in ("truth", "odometry", "triggers"):
        given = getattr(arguments, argument)
        if given and any(is_same_file(given, arguments.out / name) for name in (_TRAJECTORY, _SMOOTHED, _BURSTS)):
            raise InputError(f"--{argument} {given} would be overwritten: choose another --out")


def _speeds(outcomes: Outcomes, config: Config, is_measured: bool) -> str:
    if not is_measured:
        return f"{config.speed_of_sound:.1f} m/s, from the parameters"
    extremes = sorted({f"{pick(outcomes.speeds_of_sound):.1f}" for pick in (min, max)})
    return f"{' to '.join(extremes)} m/s, from the temperature"


def _save_results(
    out: Path, outcomes: Outcomes, localizer: Localizer, config: Config, saver: MapSaver
) -> AnyMap | None:
    room_map = localizer.room_map()
    stamped = [(fix.stamp_ns, fix.pose) for fix in outcomes.results if isinstance(fix, Fix)]
    # Of two loudspeakers, the one that emits first may be heard last.
    write_tum(out / _TRAJECTORY, sorted(stamped, key=lambda each: each[0]) if len(localizer.names) > 1 else stamped)
    _save_map(saver, out / _MAP, room_map, config, is_changed=bool(outcomes.fixes) and config.update_map)
    write_bursts(out / _BURSTS, outcomes.all_results, outcomes.speeds_of_sound)
    with progress(lambda: "Smoothing", outcomes.fixes, "fixes", outcomes.fixes > _MANY_FIXES) as advance:

        def smoothed() -> Iterator[tuple[int, Pose]]:
            for done, stamped in enumerate(outcomes.smoothed(localizer)):
                advance(done)
                yield stamped

        write_tum(out / _SMOOTHED, smoothed())
    if outcomes.fixes and localizer.is_symmetric():
        _log.warning("the map is nearly symmetric, so poses can be confused: see `echo-localizer place`")
    return room_map


def _causes(outcomes: Outcomes, recording: Recording, findings: list[Finding]) -> list[str]:
    """The likeliest first. Where most bursts failed, the recording is examined as `check` would."""
    cause, verdict = likeliest_cause(outcomes.results), Verdict()
    if cause and cause.reason is Reason.UNTIED and not any(finding.is_fault for finding in findings):
        return ["the maps waited for their ties, which they now have: with the saved map, poses come at once"]
    if not outcomes.results or (cause and 2 * outcomes.fixes < len(outcomes.results)):
        examine(verdict, recording, _EXAMINED_BURSTS)
    if not verdict.faults:
        return [str(cause)] if cause else []
    tested = tested_cause(outcomes.results)
    return verdict.faults + ([str(tested)] if tested and tested.reason not in _EXAMINED else [])


def _save_map(saver: MapSaver, path: Path, room_map: AnyMap | None, config: Config, is_changed: bool) -> None:
    if room_map is None:
        if path.exists():
            _log.warning("this run made no map: %s is an earlier one, and is left as it was", path)
    elif is_changed or not is_same_file(config.map_file, path):
        saver.save(path, room_map)


def _print_table(causes: list[str], summary: Summary, timing: tuple[str, ...], notes: Mapping[str, object]) -> None:
    for rank, cause in enumerate(causes):
        print(f"{'Also' if rank else 'Likely cause':<15}{cause}")
    rows = summary.figures() + [("Missed", str(count), str(miss)) for miss, count in summary.misses()]
    if not summary.results:
        rows.append(("No burst", "", "none was found"))
    for name, value, remark in [*rows, timing]:
        print(f"{name:<15}{value:>9}   {remark}")
    for name, words in notes.items():
        print(f"{name:<15}{words}")


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """The warnings that are logged meanwhile, so that the report can repeat them."""
    warnings: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if len(warnings) < _MOST_WARNINGS and record.getMessage() not in warnings:
                warnings.append(record.getMessage())

    log, collector = logging.getLogger("echo_localizer"), Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield warnings
    finally:
        log.removeHandler(collector)

"""Reads the two sides, has them aligned, and writes the map."""

import argparse
import logging
import math
import os
from pathlib import Path

import numpy as np

from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import is_same_file
from echo_localizer.files.map import read_map
from echo_localizer.files.map_saver import MapSaver
from echo_localizer.files.tables.points import read_point_pairs
from echo_localizer.files.tum import read_trajectory
from echo_localizer.geometry.alignment import Alignment, align_drives, align_points
from echo_localizer.geometry.trajectory import Trajectory

_ODD_SCALE, _ODD_ATTITUDE_DEGREES = 0.01, 5.0
_MOST_POSES = 0.85
_MAX_GAP_NS, _MAX_AGE_NS = 1_100_000_000, 50_000_000

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", metavar="MAP", help="the map to move")
    parser.add_argument("--out", required=True, metavar="FILE", help="the new map")
    drive = parser.add_argument_group("by a drive", "Each is a TUM file or, with --bag, a topic.")
    drive.add_argument("--trajectory", metavar="SOURCE", help="the drive in MAP, as this localizer gave it")
    drive.add_argument("--reference", metavar="SOURCE", help="the same drive in the new frame")
    drive.add_argument("--bag", type=Path, metavar="BAG", help="a rosbag2 that holds the topics")
    drive.add_argument(
        "--time-offset", type=float, metavar="S", help="the reference's clock minus the trajectory's (default: fitted)"
    )
    points = parser.add_argument_group("by surveyed points")
    points.add_argument("--points", metavar="FILE", help="a line each: x y z in MAP, then x y z in the new frame")


def run(arguments: argparse.Namespace) -> int:
    _check_arguments(arguments)
    room_map = read_map(arguments.map)
    if arguments.points:
        alignment = align_points(*read_point_pairs(arguments.points))
    else:
        ours, theirs = _trajectories(arguments)
        offset = arguments.time_offset
        alignment = align_drives(ours, theirs, None if offset is None else round(offset * 1e9))
        _compare_attitudes(ours, theirs, alignment)
        _name_the_part(theirs, alignment)
    if abs(alignment.scale - 1) > _ODD_SCALE:
        _log.warning(
            "the reference's lengths are %.3f times the map's: if it is right, map again with speed_of_sound "
            "that many times as high",
            alignment.scale,
        )
    MapSaver().save(arguments.out, room_map.moved(alignment.motion))
    _print_table(alignment, "points" if arguments.points else "poses", arguments.out)
    return 0


def _check_arguments(arguments: argparse.Namespace) -> None:
    drive = (arguments.trajectory, arguments.reference, arguments.bag, arguments.time_offset)
    if any(each is not None for each in drive) if arguments.points else not all(drive[:2]):
        raise InputError("give either --trajectory and --reference, or --points")
    if not abs(arguments.time_offset or 0) < 4e9:
        raise InputError(f"--time-offset is {arguments.time_offset:g}: give seconds")
    if is_same_file(arguments.map, arguments.out):
        raise InputError(f"--out {arguments.out} is MAP itself, which a second run would move twice: name a new file")


def _trajectories(arguments: argparse.Namespace) -> list[Trajectory]:
    sources = (arguments.trajectory, arguments.reference)
    if not arguments.bag:
        return [read_trajectory(source) for source in sources]
    from echo_localizer.files.bags.poses import read_poses
    from echo_localizer.files.bags.reader import Bag  # rosbags is slow to import, and optional

    with Bag(arguments.bag) as bag:
        return [read_trajectory(source) if os.path.isfile(source) else read_poses(bag, source) for source in sources]


def _compare_attitudes(ours: Trajectory, theirs: Trajectory, alignment: Alignment) -> None:
    stamps = theirs.stamps[:: 1 + len(theirs.stamps) // 200]
    known, found = ours.at(stamps - (alignment.time_offset_ns or 0), _MAX_GAP_NS, _MAX_AGE_NS)
    true = theirs.at(stamps[known], _MAX_GAP_NS, _MAX_AGE_NS)[1]
    angles = [(other.inverse() @ alignment.motion @ pose).angle for pose, other in zip(found, true, strict=True)]
    if angles and (degrees := math.degrees(np.median(angles))) > _ODD_ATTITUDE_DEGREES:
        _log.warning(
            "the two differ by %.0f deg in how the robot is turned: both must be poses of base_frame, "
            "in right-handed axes",
            degrees,
        )


def _name_the_part(theirs: Trajectory, alignment: Alignment) -> None:
    share = alignment.used / (alignment.used + alignment.outliers)
    if alignment.span_ns and share < _MOST_POSES:
        _log.warning(
            "only %.0f %% of the reference's poses agree, between %.1f and %.1f s from its start, "
            "as if one of the two drives jumped. The map is in their frame: "
            "if the others are the right ones, give those alone",
            100 * share,
            *((stamp_ns - theirs.stamps[0]) / 1e9 for stamp_ns in alignment.span_ns),
        )


def _print_table(alignment: Alignment, what: str, out: str) -> None:
    x, y, z, *angles = alignment.motion.xyz_rpy
    roll, pitch, yaw = map(math.degrees, angles)
    left_out = f"; {alignment.outliers} more lay far off" * bool(alignment.outliers)
    rows = {"Residual": f"{1e3 * alignment.residual:.1f} mm, root mean square of {alignment.used} {what}{left_out}"}
    if alignment.time_offset_ns is not None:
        rows["Time offset"] = f"{alignment.time_offset_ns / 1e9:.3f} s, the reference's clock minus the trajectory's"
    if alignment.lever is not None:
        rows["Lever"] = "x {:.3f}, y {:.3f} m, the reference's sensor in the base frame".format(*alignment.lever)
    rows["Scale"] = f"{alignment.scale:.4f}, the reference's lengths over the map's; not applied"
    rows["Shift"] = f"x {x:.3f}, y {y:.3f}, z {z:.3f} m"
    rows["Turn"] = (
        f"roll {roll:.2f}, pitch {pitch:.2f}, yaw {yaw:.2f} deg; 1 sigma {math.degrees(alignment.angle_sigma):.2f} deg"
    )
    for name, words in {**rows, "Map": out}.items():
        print(f"{name:<15}{words}")

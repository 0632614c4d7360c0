"""The real node follows a simulated robot, which runs in another process and is heard over DDS."""

import argparse
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from threading import Event

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from echo_localizer.aliases import Array
from echo_localizer.cli.report import FloorNotes, write_report
from echo_localizer.cli.summary import summarize
from echo_localizer.errors import InputError
from echo_localizer.files.map_saver import MapSaver
from echo_localizer.files.tum import write_tum
from echo_localizer.floor.lead import Lead
from echo_localizer.floor.watch import Finding
from echo_localizer.geometry.pose import Pose
from echo_localizer.headers import stamp_of
from echo_localizer.records import Fix, Miss
from echo_localizer.ros.localizer_node import NAME, Localization
from echo_localizer.ros.localizing.worker import MAX_WAIT_S, News, Upkeep
from echo_localizer.ros.runtime.messages import pose_from
from echo_localizer.ros.runtime.parameters import declare_fields
from echo_localizer.ros.runtime.running import every, ros_node, spin_until
from echo_localizer.sim.catalog import SCENE_NAMES, named_scene
from echo_localizer.sim.parameters import config_with_files
from echo_localizer.sim.scene import Scene

_SIMULATOR = "import sys; from echo_localizer.ros.main import simulator_node; sys.exit(simulator_node())"
_DISCOVERY_S = 60.0
_INTERRUPTED = 130


def run(stop: Event) -> int:
    arguments = _parse()
    scene = named_scene(arguments.scene, arguments.seed, arguments.bursts)
    out = arguments.out
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {out} cannot be made ({error.strerror}): choose another folder") from error
    config = config_with_files(scene, out)
    outcomes: list[Fix | Miss] = []
    heard: dict[int, Array | None] = {}

    lead, findings = Lead(), list[Finding]()

    def observe(news: News) -> None:
        if isinstance(news, Upkeep):
            heard[news.result.stamp_ns] = news.echogram
            findings[:] = news.findings or findings
        elif lead.is_leading(news) or isinstance(news, Fix):
            outcomes.append(news)

    with ros_node(NAME, []) as node:
        declare_fields(node, config)
        published, truth = _recorded(node, "~/pose"), _recorded(node, "ground_truth")
        with closing(Localization(node, config, observe)) as localization:
            print(f"A simulated robot drives for {scene.bursts * scene.period:.0f} s (scene: {arguments.scene}).")
            every(node, 2.0, lambda: _print_progress(outcomes, truth, scene))
            _follow(node, arguments, outcomes, stop)
            room_map = localization.room_map()
    if stop.is_set():
        return _INTERRUPTED
    if not outcomes:
        raise InputError("no audio came from the simulator: check that DDS may use this host's loopback interface")

    results = sorted(outcomes, key=lambda result: result.stamp_ns)
    echograms = [heard.get(result.stamp_ns) for result in results]
    report, floor = out / "report.html", FloorNotes(findings)
    summary = write_report(report, results, room_map, echograms, config, truth, "simulated demo", floor=floor)
    write_tum(out / "trajectory.tum", published)
    write_tum(out / "truth.tum", truth)
    if room_map:
        MapSaver().save(out / "map.yaml", room_map)
    print(f"\nAgainst the simulator's ground truth ({len(published)} poses received on /{NAME}/pose):")
    for name, value, remark in summary.figures():
        print(f"  {name:<16}{value:>10}   {remark}")
    print(*findings, f"Report: {report}", sep="\n")
    return 0 if published else 1


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the report (default: build/demo)")
    parser.add_argument(
        "--scene", choices=SCENE_NAMES, default="living_room", metavar="NAME", help=", ".join(SCENE_NAMES)
    )
    parser.add_argument("--seed", type=int, default=1, help="decides the path, the furniture and the noise")
    parser.add_argument("--bursts", type=int, default=100, help="five take a second (default 100)")
    return parser.parse_args()


def _recorded(node: Node, topic: str) -> list[tuple[int, Pose]]:
    poses: list[tuple[int, Pose]] = []

    def record(message: PoseStamped) -> None:
        if pose := pose_from(message.pose):
            poses.append((stamp_of(message), pose))

    node.create_subscription(PoseStamped, topic, record, 100)
    return poses


def _follow(node: Node, arguments: argparse.Namespace, outcomes: list[Fix | Miss], stop: Event) -> None:
    settings = [word for name in ("scene", "seed", "bursts") for word in ("-p", f"{name}:={getattr(arguments, name)}")]
    deadline = time.monotonic() + _DISCOVERY_S
    with subprocess.Popen([sys.executable, "-c", _SIMULATOR, "--ros-args", "--log-level", "warn", *settings]) as robot:
        try:
            spin_until(node, lambda: stop.is_set() or bool(outcomes) or robot.poll() is not None or _past(deadline))
            spin_until(node, lambda: stop.is_set() or not outcomes or robot.poll() is not None)
        finally:
            robot.terminate()
    if robot.returncode:
        raise InputError("the simulator failed: see its message above")
    deadline = time.monotonic() + 2 * MAX_WAIT_S  # for the last bursts and their poses
    spin_until(node, lambda: stop.is_set() or _past(deadline))


def _past(deadline: float) -> bool:
    return time.monotonic() > deadline


def _bursts_so_far(outcomes: list[Fix | Miss], scene: Scene) -> int:
    """Counted by the first loudspeaker's period."""
    return 1 + round((outcomes[-1].stamp_ns - outcomes[0].stamp_ns) / 1e9 / scene.period)


def _print_progress(outcomes: list[Fix | Miss], truth: list[tuple[int, Pose]], scene: Scene) -> None:
    if not outcomes or (burst := _bursts_so_far(outcomes, scene)) >= scene.bursts:
        return
    summary = summarize(outcomes[-100:], None, truth[-200:])
    last, error = outcomes[-1], summary.position_error[-1]
    if summary.fixes and last is summary.fixes[-1]:
        x, y, z = summary.fixes[-1].pose.position
        news = f"x {x:6.3f}  y {y:6.3f}  z {z:6.3f} m   error {error:4.1f} mm"
    else:
        news = str(last)
    print(f"  burst {burst:3} of {scene.bursts}: {news}", flush=True)

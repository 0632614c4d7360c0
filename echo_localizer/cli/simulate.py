"""Drives a simulated robot round a room, and writes what it records with the parameters that go with it."""

import argparse
import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from echo_localizer.cli.room_arguments import add_room_arguments, given_room
from echo_localizer.errors import InputError
from echo_localizer.files.parameters import read_parameters, write_parameters
from echo_localizer.sim.bag import write_bag
from echo_localizer.sim.catalog import SCENE_NAMES, named_scene
from echo_localizer.sim.floors import with_loudspeakers
from echo_localizer.sim.parameters import config_with_files
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.rigs import carried
from echo_localizer.sim.scene import Scene
from echo_localizer.values import as_number

_OPTIONS = {
    "period": "seconds from one burst to the next",
    "speed": "of the robot, in m/s",
    "snr_db": "the direct sound at 3 m against the hiss",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="gets bag/ and params.yaml")
    parser.add_argument("--scene", default="office", choices=SCENE_NAMES, metavar="NAME", help=", ".join(SCENE_NAMES))
    parser.add_argument("--seed", type=int, default=1, help="another path, other furniture and other noise")
    parser.add_argument("--bursts", type=int, default=100, help="length of the run (default 100)")
    parser.add_argument("--day", type=int, help="1 or more: the same room and rig, other air and drive, chairs moved")
    for name, meaning in _OPTIONS.items():
        option = "--" + name.replace("_", "-")
        parser.add_argument(option, type=partial(as_number, name=option), help=meaning)
    parser.add_argument("--params", metavar="FILE", help="take the array, sweep and sample rate of your own rig")
    add_room_arguments(parser, parser.add_mutually_exclusive_group(), "where the loudspeaker stands")


def run(arguments: argparse.Namespace) -> int:
    scene = _scene(arguments)
    bag, parameters = arguments.out / "bag", arguments.out / "params.yaml"
    for path in (bag, parameters):
        if path.exists():
            raise InputError(f"{path} exists already: remove it or choose another --out")
    scene.config()  # it refuses an unfit rig
    simulation = Simulation(scene)
    with tqdm(total=simulation.frames, unit=" samples", unit_scale=True, leave=False, disable=None) as progress:
        write_bag(bag, simulation, progress.update)
    write_parameters(parameters, config_with_files(scene, arguments.out))
    bursts = sum(1 for _ in simulation.emissions())
    print(f"Wrote {bursts} bursts ({simulation.frames / scene.sample_rate:.1f} s). To localize them:")
    words = ["echo-localizer", "run", bag, "--params", parameters, "--out", arguments.out / "run"]
    print(" ", shlex.join(map(str, words)))
    return 0


def _scene(arguments: argparse.Namespace) -> Scene:
    scene = named_scene(arguments.scene, arguments.seed, arguments.bursts)
    names = ("day", *_OPTIONS)
    changes = {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}
    if arguments.speaker:
        changes["speaker"] = tuple(arguments.speaker)
    if room := given_room(arguments):
        if scene.neighbours:
            raise InputError(f"{arguments.scene} is a whole floor, with rooms of its own: choose another --scene")
        if not arguments.speaker:
            raise InputError("a room of your own needs --speaker X Y Z: `echo-localizer place` proposes spots")
        changes.update(room=room, loop_centre=None, loop_radii=None, boxes=())
    if arguments.params:
        changes.update(_rig(arguments.params), channel_lags=())
        if scene.body:
            changes.update(carried(changes["microphones"], scene.altitude))
    if scene.neighbours:  # their sweeps and periods follow the first one's
        return with_loudspeakers(replace(scene, neighbours=(), **changes), [each.place for each in scene.neighbours])
    return replace(scene, **changes)


def _rig(path: str) -> dict[str, Any]:
    config = read_parameters(path)
    if config.signal_file or config.signal_files:
        name = "signal_file" if config.signal_file else "signal_files"
        raise InputError(f"{path} sets {name}, but the simulator plays sweeps only: set sweep_start and sweep_end")
    return {
        "microphones": tuple(map(tuple, config.microphones.tolist())),
        "sample_rate": config.sample_rate,
        "speed_of_sound": config.speed_of_sound,
        "sweep": (config.sweep_start, config.sweep_end, config.sweep_duration),
    }

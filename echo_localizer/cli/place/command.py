"""The arguments of `place`, and its steps."""

import argparse
from pathlib import Path

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.cli.place.picture import FORMATS, draw_placement
from echo_localizer.cli.place.words import describe, metres, point
from echo_localizer.cli.room_arguments import add_room_arguments, given_room
from echo_localizer.echoes.signal import occupied_band
from echo_localizer.errors import InputError
from echo_localizer.files.map import read_map
from echo_localizer.files.parameters import read_parameters
from echo_localizer.files.signal import load_signal
from echo_localizer.floor_map import FloorMap
from echo_localizer.geometry.enclosure import Enclosure
from echo_localizer.geometry.placement import UNHEARD_WALLS, Rating, Space, propose, rate, resolution
from echo_localizer.sim.scene import Scene

_MOST_WALLS = 26
_MOST_NAMED = 3
_LEAST_SPAN = 0.2  # smallest singular value of the walls' normals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shapes = parser.add_mutually_exclusive_group(required=True)
    shapes.add_argument("--map", metavar="FILE", help="a saved map, whose walls are the room")
    add_room_arguments(parser, shapes, "rate this spot instead of proposing some")
    parser.add_argument(
        "--params", metavar="FILE", help="the rig (default: an array about 30 cm wide, and the built-in sweep)"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("placement.png"), metavar="FILE", help="the picture (default placement.png)"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.out.suffix.lower() not in FORMATS:
        raise InputError(f"--out {arguments.out} names the picture: end it in {' or '.join(FORMATS)}")
    space = given_room(arguments) or _mapped_space(arguments.map)
    if len(space.planes()[1]) > _MOST_WALLS:
        raise InputError(f"the room has over {_MOST_WALLS} surfaces: leave out the smallest")
    if arguments.speaker and not _may_hold(space, np.array(arguments.speaker)):
        raise InputError(f"--speaker {point(arguments.speaker)} is not inside the room: give metres, in its frame")
    finest = _resolution(arguments.params, space)
    print(f"In this room the rig tells mirror points apart from {metres(finest)}.")
    if isinstance(space, Enclosure) and len(space.open_sides):
        sides = " and ".join(map(point, space.open_sides))
        print(f"The map has no wall towards {sides}, so the advice rests on part of the room.")

    if arguments.speaker:
        ratings = [rate(space, np.array(arguments.speaker), 2 * finest)]
        _print_verdict(space, ratings[0], finest)
    else:
        if isinstance(space, Enclosure):
            _print_verdict(space, rate(space, space.inside, 2 * finest), finest, "The map's loudspeaker at")
        ratings = [rate(space, proposal.speaker, 2 * finest) for proposal in propose(space)]
        _print_proposals(ratings, finest)
    draw_placement(arguments.out, space, ratings, finest)
    print(f"Picture: {arguments.out}")
    return int(ratings[0].margin <= finest)


def _mapped_space(path: str) -> Enclosure:
    room_map = read_map(path)
    if isinstance(room_map, FloorMap):
        raise InputError(f"{path} is a floor of several loudspeakers, and place rates one room: use --box")
    normals = np.array([wall.normal for wall in room_map.walls]).reshape(-1, 3)
    if np.linalg.matrix_rank(np.vstack([normals, np.zeros(3)]), _LEAST_SPAN) < 3:
        raise InputError(f"{path} holds too few walls to tell the room's shape: map more of it, or use --box")
    return Enclosure(normals, np.array([wall.offset for wall in room_map.walls]), room_map.speaker)


def _may_hold(space: Space, spot: Array) -> bool:
    """Beyond a map's open side the room may well go on."""
    normals, offsets = space.planes()
    return bool(np.all(normals @ spot < offsets) if isinstance(space, Enclosure) else space.clearance(spot) > 0)


def _resolution(parameters: str | None, space: Space) -> float:
    config = read_parameters(parameters) if parameters else Scene().config()
    low, high = occupied_band(load_signal(config), config.sample_rate)
    return resolution(config.microphones, high - low, config.speed_of_sound, space)


def _print_verdict(space: Space, rating: Rating, finest: float, subject: str = "The spot") -> None:
    subject += " " + point(rating.speaker)
    # Rotations come first: a mirror image can be refused, a turned pose cannot.
    close = sorted((each for each in rating.whole if each.misfit <= finest), key=lambda each: each.is_reflection)
    if close:
        print(f"{subject} is ambiguous. Its mirror points are symmetric, to within {metres(rating.margin)}, under")
        for symmetry in close[:_MOST_NAMED]:
            print(f"  {describe(symmetry, rating, space)}")
        if len(close) > _MOST_NAMED:
            print(f"  and {len(close) - _MOST_NAMED} more symmetries")
        if close[0].is_reflection:
            print("Reflections are refused, so poses can still come, but fewer where echoes go unheard.")
        print("Move the loudspeaker off these axes and planes. Without --speaker, better spots are proposed.")
        return
    print(f"{subject} is good: its mirror points are {_margin(rating.margin, rating)} from any symmetry.")
    if rating.partial_margin <= finest:
        print(f"It has little in reserve. If {UNHEARD_WALLS} sources go unheard, the others can be symmetric under")
        print(f"  {describe(rating.partial[0], rating, space)}")


def _print_proposals(ratings: list[Rating], finest: float) -> None:
    print(f"\n{'':3}{'x':>7}{'y':>7}{'z':>7}{'from any symmetry':>20}{f'with {UNHEARD_WALLS} sources unheard':>25}")
    for number, rating in enumerate(ratings, 1):
        spot = "".join(f"{coordinate:7.2f}" for coordinate in rating.speaker)
        print(f"{number:3}{spot}{_margin(rating.margin, rating):>20}{_margin(rating.partial_margin, rating):>25}")
    print()
    if ratings[0].margin <= finest:
        print("Even the best spot is ambiguous for this rig: widen the array or the sweep's band.")


def _margin(margin: float, rating: Rating) -> str:
    return f"{'over ' if margin >= rating.reach else ''}{metres(margin)}"

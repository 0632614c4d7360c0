"""How a room and a loudspeaker are given on the command line."""

import argparse
from functools import partial

from echo_localizer.errors import InputError
from echo_localizer.files.disk.text import read_table
from echo_localizer.geometry.room import Room
from echo_localizer.values import as_number


def add_room_arguments(parser: argparse.ArgumentParser, shapes: "argparse._ArgumentGroup", speaker_help: str) -> None:
    """`shapes` is the group in which one way of giving the room excludes the others."""
    length, xyz = partial(as_number, name="a length"), ("X", "Y", "Z")
    shapes.add_argument("--box", nargs=3, type=length, metavar=xyz, help="a box from 0 0 0 to this corner, in metres")
    shapes.add_argument(
        "--floor-plan",
        nargs="+",
        metavar="CORNERS",
        help="the corners in order round the room, as X Y X Y ... or as a file with one X Y a line; needs --height",
    )
    parser.add_argument("--height", type=length, metavar="Z", help="of the ceiling above the floor plan")
    parser.add_argument("--speaker", nargs=3, type=length, metavar=xyz, help=speaker_help)


def given_room(arguments: argparse.Namespace) -> Room | None:
    if (arguments.floor_plan is None) != (arguments.height is None):
        raise InputError("--floor-plan and --height go together: give both, or use --box")
    if arguments.box:
        return Room.box(*arguments.box)
    words = arguments.floor_plan
    if words is None:
        return None
    if len(words) == 1:
        words = [cell for _, cells in read_table(words[0], 2, "a corner's x and y") for cell in cells]
    if len(words) % 2:
        raise InputError(f"--floor-plan has {len(words)} numbers: give an x and a y for each corner")
    numbers = [as_number(word, "--floor-plan") for word in words]
    corners = list(zip(numbers[::2], numbers[1::2], strict=True))
    closed = len(corners) > 1 and corners[0] == corners[-1]  # as drawing programs write an outline
    return Room(tuple(corners[:-1] if closed else corners), arguments.height)

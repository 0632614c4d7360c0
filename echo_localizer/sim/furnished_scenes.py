"""Furnished scenes: one of each kind, and random ones. In all, the robot listens as it drives and shares no clock."""

from dataclasses import replace
from typing import Any

import numpy as np

from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room
from echo_localizer.sim.floor_plans import shaped_room
from echo_localizer.sim.furnished.boxes import Solids
from echo_localizer.sim.furnished.furniture import along_wall, inner_wall, piece
from echo_localizer.sim.rigs import carried, grid, random_sphere, random_tetrahedron, ring, rounded
from echo_localizer.sim.route import Route, largest_loop
from echo_localizer.sim.scene import Point, Scene

_FOUR = Scene().microphones
_EIGHT = (*_FOUR, (0.11, 0.12, 0.25), (0.08, -0.14, 0.2), (-0.16, -0.01, 0.27), (0.02, 0.04, 0.08))
_ALTITUDE = 0.3
_AT_HOME = ("sofa", "wardrobe", "bookcase", "dresser", "curtain", "screen", "table", "chair", "chair")
_AT_WORK = ("desk", "desk", "desk", "wardrobe", "wardrobe", "bookcase", "screen", "table", *["chair"] * 4)

_LIVING_ROOM = Scene(
    room=Room.box(6.3, 4.9, 2.55),
    materials=("plaster", "wood", "plaster"),
    pieces=_AT_HOME,
    furniture=25,
    out_of_square=0.0035,
    speaker=(1.1, 3.75, 1.3),
    loop_centre=(3.4, 2.3),
    loop_radii=(1.75, 1.15),
    speed=0.4,
    moving=True,
    clock_drift=3e-5,
    trigger_latency=0.027,
    trigger_jitter=0.002,
    **carried(_FOUR, _ALTITUDE),
)
_OFFICE = replace(
    _LIVING_ROOM,
    room=Room.box(8.1, 5.8, 2.75),
    materials=("plaster", "carpet", "ceiling_tile"),
    pieces=_AT_WORK,
    furniture=40,
    speaker=(6.7, 1.2, 1.55),
    loop_centre=(3.9, 3.0),
    loop_radii=(2.4, 1.55),
    speed=0.5,
)
_FLAT = Room.box(9.2, 4.9, 2.55)

FURNISHED_SCENES = {
    "living_room": _LIVING_ROOM,
    "carpet_office": _OFFICE,
    "busy_lab": replace(
        _OFFICE,
        room=Room.box(7.8, 6.0, 3.05),
        materials=("plaster", "concrete", "plaster"),
        pieces=(*_AT_WORK, "bookcase", "carton"),
        people=4,
        speaker=(6.0, 4.9, 1.75),
        clock_drift=None,
    ),
    "two_rooms": replace(
        _LIVING_ROOM,
        room=_FLAT,
        boxes=inner_wall(_FLAT, 5.2, doorways=(1.3, 3.4)),
        loop_centre=(4.9, 2.35),
        loop_radii=(2.9, 1.2),
        speed=0.5,
    ),
    "on_a_desk": replace(
        _LIVING_ROOM, boxes=(piece("desk", 2.3, 4.53),), speaker=(2.45, 4.7, 0.84), speaker_axis=(0.2, -1.0, 0.0)
    ),
    "on_the_wall": replace(_LIVING_ROOM, speaker=(0.08, 3.45, 1.95), speaker_axis=(1.0, -0.2, -0.25)),
    "on_the_ceiling": replace(_LIVING_ROOM, speaker=(2.2, 3.1, 2.48), speaker_axis=(0.0, 0.0, -1.0)),
    "on_the_floor": replace(_LIVING_ROOM, speaker=(1.0, 3.9, 0.09)),
    "one_a_second": replace(_LIVING_ROOM, period=1.0),
    "warming": replace(_LIVING_ROOM, true_speed_of_sound=344.5, warming=3.0),
    "bulky_mounts": replace(_LIVING_ROOM, mount_delay=0.005, channel_lags=(0.0, 8e-6, 2e-6, 5e-6)),
    "flat_board": replace(_LIVING_ROOM, **carried(ring(6, 0.046), _ALTITUDE)),
    "eight_mics": replace(_OFFICE, **carried(_EIGHT, _ALTITUDE)),
    "above_hearing": replace(_LIVING_ROOM, sweep=(17500.0, 22000.0, 0.04), **carried(_EIGHT, _ALTITUDE)),
}

_STREAM = 100  # apart from those of the simulation, which has the same seed
_LOOP_SHRINK = 0.45  # metres, to leave space for furniture along the walls
_SPEAKER_BERTH = 0.45  # from the robot's lane, seen from above


def random_furnished_scene(seed: int, bursts: int = 100) -> Scene:
    """An ordinary room, loudspeaker place and array, as people have them."""
    if seed < 0:
        raise InputError(f"the seed is {seed}: give 0 or more")
    rng = np.random.default_rng([seed, _STREAM])
    layout, microphones, at_work = _random_layout(rng), _random_array(rng), rng.random() < 0.4
    room, usual = layout["room"], _AT_WORK if at_work else _AT_HOME
    count = int(np.clip(room.volume / room.height * rng.uniform(0.2, 0.4), 3, 15))
    scene = Scene(
        seed=seed,
        bursts=bursts,
        materials=(
            str(rng.choice(["plaster", "concrete", "wood", "brick"], p=[0.75, 0.1, 0.08, 0.07])),
            str(rng.choice(["wood", "carpet", "concrete"], p=[0.45, 0.35, 0.2])),
            "ceiling_tile" if at_work and rng.random() < 0.6 else "plaster",
        ),
        pieces=tuple(rng.permutation(2 * usual)[:count].tolist()),
        furniture=int(rng.integers(10, 45)),
        people=int(rng.choice(4, p=[0.55, 0.25, 0.12, 0.08])),
        out_of_square=rng.uniform(0.001, 0.005),
        true_speed_of_sound=rng.uniform(341.5, 345.5),
        warming=rng.uniform(-0.3, 0.6),
        speaker=(*layout["loop_centre"], room.height / 2),
        sweep=(2000.0, float(rng.choice([16000, 18000, 18000])), float(rng.choice([0.01, 0.01, 0.02]))),
        sample_rate=int(rng.choice([44100, 48000, 48000])),
        snr_db=rng.uniform(17, 28),
        speed=rng.uniform(0.25, 0.65),
        moving=True,
        clock_drift=rng.uniform(-8e-5, 8e-5) if rng.random() < 0.8 else None,
        trigger_latency=rng.uniform(0.005, 0.035),
        trigger_jitter=rng.uniform(0.0005, 0.003),
        mount_delay=rng.uniform(0, 0.004) * (np.ptp(microphones, axis=0)[2] > 0 and rng.random() < 0.4),
        mount_shape=str(rng.choice(["stalk", "ball", "clip"])),
        **carried(microphones, round(rng.uniform(0.12, 0.45), 2)),
        **layout,
    )
    lane = Route(scene, rng).lane()
    while True:  # a place on the ceiling is always free, so this ends
        placed = _random_speaker(scene, rng)
        spot, added = np.array([placed["speaker"]]), placed.pop("boxes", ())
        over_the_robot = spot[0, 2] > 1.8 or np.linalg.norm((lane - spot)[:, :2], axis=1).min() > _SPEAKER_BERTH
        in_the_open = min(room.clearance(spot)[0], Solids.of(scene.boxes).clearance(spot)[0]) > 0.04
        if over_the_robot and in_the_open and Solids.of(added).clearance(lane, from_above=True).min() > 0.3:
            return replace(scene, boxes=(*scene.boxes, *added), **placed)


def _random_layout(rng: np.random.Generator) -> dict[str, Any]:
    """A room, the robot's loop, and perhaps an inner wall."""
    kind = rng.choice(["box", "slanted", "l_shape", "two_rooms"], p=[0.7, 0.08, 0.12, 0.1])
    smallest = [3.8, 3.3, 2.35] if kind in ("box", "slanted") else [6.5, 4.8, 2.35]
    room = shaped_room(kind, rounded(rng.uniform(smallest, [9.0, 6.5, 3.2])), 0.35, (0.6, 0.8), rng)
    centre, largest = largest_loop(room)
    wide, deep = np.maximum((np.array(largest) - _LOOP_SHRINK) * rng.uniform(0.85, 1.1, 2), 0.45).tolist()
    doorways = centre[1] - 0.9 * deep, centre[1] + 0.9 * deep
    boxes = inner_wall(room, centre[0], doorways) if kind == "two_rooms" else ()
    return {"room": room, "loop_centre": centre, "loop_radii": (wide, deep), "boxes": boxes}


def _random_array(rng: np.random.Generator) -> tuple[Point, ...]:
    arrays = (
        (0.4, random_tetrahedron(rng)),
        (0.2, random_sphere(int(rng.choice([5, 6, 6, 8, 8, 12, 16])), rng)),
        (0.13, ring(4, rng.uniform(0.032, 0.05))),
        (0.17, ring(6, rng.uniform(0.04, 0.05), centred=rng.random() < 0.5)),
        (0.06, ring(8, rng.uniform(0.04, 0.055))),
        (0.04, grid(4, 0.042)),
    )
    return arrays[rng.choice(len(arrays), p=[share for share, _ in arrays])][1]


def _random_speaker(scene: Scene, rng: np.random.Generator) -> dict[str, Any]:
    """Its place, its axis, and what it stands on."""
    room = scene.room
    place = rng.choice(["stand", "desk", "dresser", "wall", "ceiling", "floor"], p=[0.2, 0.2, 0.1, 0.25, 0.1, 0.15])
    foot, inward = along_wall(room, 0.8, rng)
    from_wall, height = {
        "stand": ((0.3, 1.2), (0.9, 1.8)),
        "wall": ((0.05, 0.15), (1.4, room.height - 0.25)),
        "ceiling": ((0.6, 2.5), (room.height - 0.12, room.height - 0.05)),
        "floor": ((0.15, 0.9), (0.05, 0.15)),
    }.get(place, ((0.1, 0.35), (0.05, 0.15)))
    spot, boxes = np.r_[foot + rng.uniform(*from_wall) * inward, rng.uniform(*height)], []
    if place in ("desk", "dresser"):
        depth = piece(place, 0, 0).size[1]
        x, y = foot + (depth / 2 + 0.02) * inward + rng.uniform(-0.4, 0.4) * inward[::-1] * [1, -1]
        boxes.append(piece(place, x, y, float(np.arctan2(-inward[0], inward[1]))))
        spot[2] += boxes[0].centre[2] + boxes[0].size[2] / 2
    axis = np.r_[inward, 0] + 0.3 * rng.standard_normal(3)
    if place == "ceiling":
        axis = np.array([0.0, 0.0, -1.0])
    elif place != "wall" and rng.random() < 0.4:
        axis = np.array([0.0, 0.0, 1.0]) if rng.random() < 0.6 else rng.standard_normal(3)
    return {"speaker": rounded(spot), "speaker_axis": rounded(axis), "boxes": boxes}

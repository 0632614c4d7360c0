"""Image sources and their visibility, from pyroomacoustics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.geometry.room import Room

HIGHEST_ORDER = 4  # what has been reflected more often is heard as diffuse sound


@dataclass(frozen=True)
class Images:
    """The loudspeaker and those of its images that some microphone hears."""

    positions: Array
    orders: Array
    visible: Array  # one row for each microphone
    departures: Array  # the direction, of any length, in which each path leaves the loudspeaker


class ImageModel:
    """The images of one loudspeaker in one room."""

    def __init__(self, room: Room, speaker: Array):
        library = _pyroomacoustics()
        self._speaker = speaker
        low, high = room.bounds
        self._box: tuple[Array, Array, Array] | None = None
        if np.isclose(room.volume, np.prod(high - low), rtol=1e-9):
            # In a box the same images are heard everywhere.
            box = library.ShoeBox(high - low, max_order=HIGHEST_ORDER)
            box.add_source(speaker - low)
            box.add_microphone((high - low) / 2)
            box.image_source_model()
            source = box.sources[0]
            self._box = source.images.T + low, source.orders, np.where(source.orders_xyz.T % 2, -1, 1)
        else:
            prism = library.Room.from_corners(room.outline.T)
            prism.extrude(room.height)
            self._walls = prism.walls

    def heard_at(self, microphones: Array) -> Images:
        if self._box is not None:
            positions, orders, flips = self._box
            visible = np.ones((len(microphones), len(orders)), bool)
            return Images(positions, orders, visible, (microphones.mean(0) - positions) * flips)
        # A room cannot give its microphones back, so each place needs a new one.
        room = _pyroomacoustics().Room(self._walls, max_order=HIGHEST_ORDER)
        room.add_microphone_array(microphones.T)
        engine = room.room_engine
        count = engine.image_source_model(self._speaker)
        if not count:
            return Images(np.zeros((0, 3)), np.zeros(0, int), np.zeros((len(microphones), 0), bool), np.zeros((0, 3)))
        visible = np.array(engine.visible_mics, bool)
        departures = engine.source_directions.T.reshape(count, len(microphones), 3)[np.arange(count), visible.argmax(0)]
        return Images(engine.sources.T.astype(float), engine.orders.copy(), visible, departures)


def _pyroomacoustics() -> Any:
    try:
        import pyroomacoustics
    except ImportError as error:
        raise InputError("the simulator needs pyroomacoustics: run `pip install pyroomacoustics`") from error
    return pyroomacoustics

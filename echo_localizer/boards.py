"""The known microphone boards. Each lies in its own x-y plane, with the origin at its centre."""

import math
from typing import NamedTuple


class Board(NamedTuple):
    places: tuple[tuple[float, float], ...]  # x, y of each microphone in millimetres, in the order of the channels
    inputs: int  # channels that the card records
    first_channel: int  # the microphones follow it
    rate: int  # Hz, unless another is stated
    max_rate: int
    shifts: bool = False  # its driver may hand out the inputs rotated, and the spare ones are idle

    @property
    def mic_positions(self) -> tuple[float, ...]:
        return tuple(round(value / 1e3, 6) + 0.0 for x, y in self.places for value in (x, y, 0.0))

    @property
    def channels(self) -> tuple[int, ...]:
        return tuple(range(self.first_channel, self.first_channel + len(self.places)))


def _ring(radius: float, count: int, first_degrees: float, clockwise: bool) -> tuple[tuple[float, float], ...]:
    step = (-360 if clockwise else 360) / count
    angles = [math.radians(first_degrees + step * index) for index in range(count)]
    return tuple((radius * math.cos(angle), radius * math.sin(angle)) for angle in angles)


def _square(side: float) -> tuple[tuple[float, float], ...]:
    return tuple((x * side / 2, y * side / 2) for x, y in ((1, -1), (1, 1), (-1, 1), (-1, -1)))


_CENTRE = ((0.0, 0.0),)
_UMA_16_ROWS = (-63.0, -21.0, 21.0, 63.0)

BOARDS = {
    # What the boards answer to AEC_MIC_ARRAY_GEO. The first is in respeaker/reSpeaker_XVF3800_USB_4MIC_ARRAY,
    # python_control/readme.md. The second is as owners have read it out; its maker gives 44 mm.
    "respeaker_xvf3800": Board(_square(66.0), 6, 2, 16000, 16000),
    "respeaker_flex": Board(_square(44.4), 6, 2, 16000, 16000),
    # ODAS (introlab/odas), config/odaslive: respeaker_usb_4_mic_array, respeaker_4_mic_array, respeaker_6_mic_array
    # and minidsp. The first reaches 48 kHz only with a firmware that its maker withdrew, and that some still run.
    "respeaker_usb_4": Board(_ring(32.0, 4, 180, clockwise=False), 6, 1, 16000, 48000),
    "respeaker_4": Board(_ring(40.5, 4, 180, clockwise=True), 4, 0, 48000, 48000),
    "respeaker_6": Board(_ring(46.3, 6, 120, clockwise=False), 8, 0, 48000, 48000, shifts=True),
    "minidsp_uma_8": Board(_CENTRE + _ring(43.0, 6, 90, clockwise=True), 8, 0, 48000, 48000),
    # Acoular (acoular/acoular), xml/minidsp_uma-16.xml: up the right half in pairs, and down the left.
    "minidsp_uma_16": Board(
        tuple((x, y) for y in _UMA_16_ROWS for x in (21.0, 63.0))
        + tuple((x, y) for y in reversed(_UMA_16_ROWS) for x in (-63.0, -21.0)),
        16,
        0,
        48000,
        48000,
    ),
    # The maker's driver (matrix-io/matrix-creator-hal), microphone_array_location.h.
    "matrix_voice": Board(_CENTRE + _ring(38.3, 7, 174.643, clockwise=True), 8, 0, 48000, 96000),
    "matrix_creator": Board(_ring(52.5, 8, -67.5, clockwise=True), 8, 0, 48000, 96000),
}

"""A recording through the localizer, burst by burst."""

import logging
from collections import deque
from collections.abc import Callable

from echo_localizer.arrays import Array
from echo_localizer.cli.report import ECHOGRAM_COLUMNS
from echo_localizer.files.recording import Recording
from echo_localizer.localizer import Localizer
from echo_localizer.records import Burst, Fix, Miss


class Outcomes:
    """Every burst's result and speed of sound, and the echograms of as many of the last as a picture shows."""

    def __init__(self) -> None:
        self.results: list[Fix | Miss] = []
        self.speeds_of_sound: list[float] = []
        self.echograms: deque[Array | None] = deque(maxlen=ECHOGRAM_COLUMNS)
        self.fixes = 0
        self.position = 0.0  # seconds into the recording, at the last result

    def __str__(self) -> str:
        return f"Localizing ({self.fixes} fixes)"


def localize(
    recording: Recording, localizer: Localizer, is_enough: Callable[[Outcomes], bool] = lambda _: False
) -> Outcomes:
    outcomes, had_odometry = Outcomes(), False
    for burst, odometry in recording.read(outcomes.__str__, is_enough=lambda: is_enough(outcomes)):
        if speed := recording.measured_speed_of_sound:
            localizer.speed_of_sound, localizer.has_thermometer = speed, True
        result = localizer.process(burst, odometry) if isinstance(burst, Burst) else burst
        outcomes.results.append(result)
        outcomes.speeds_of_sound.append(localizer.speed_of_sound)
        outcomes.echograms.append(localizer.echogram() if isinstance(burst, Burst) else None)
        outcomes.fixes += isinstance(result, Fix)
        outcomes.position = recording.position
        had_odometry |= odometry is not None
    if recording.odometry is not None and outcomes.results and not had_odometry:
        logging.getLogger(__name__).warning(
            "the odometry covers none of the bursts' times, so it was not used: its clock must be the triggers'"
        )
    return outcomes

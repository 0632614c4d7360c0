"""A recording through the localizer, burst by burst."""

import logging
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator

from echo_localizer.aliases import Array
from echo_localizer.audio.clock.labels import LabelledBurst
from echo_localizer.cli.report import ECHOGRAM_COLUMNS
from echo_localizer.files.recording import Recording
from echo_localizer.floor.lead import Lead
from echo_localizer.geometry.pose import Pose
from echo_localizer.localizer import Localizer
from echo_localizer.records import Burst, Fix, Miss, Reason


class Outcomes:
    """The results, and the echograms of as many of the last as a picture shows.

    The `results` leave out the misses of a loudspeaker while another has the robot. `all_results` do not.
    """

    def __init__(self) -> None:
        self.results: list[Fix | Miss] = []
        self.all_results: list[Fix | Miss] = []
        self.speeds_of_sound: list[float] = []  # for each of those
        self.odometry: list[tuple[int, Pose]] = []  # at the bursts of a floor
        self.echograms: deque[Array | None] = deque(maxlen=ECHOGRAM_COLUMNS)
        self.fixes = 0
        self.position = 0.0  # seconds into the recording, at the last result
        self._offsets_ns: dict[int, int] = {}  # from each fix's stamp on the card's count to its label

    def label(self, burst: LabelledBurst, result: Fix | Miss) -> Fix | Miss:
        labelled = burst.labelled(result)
        if isinstance(result, Fix) or result.reason is Reason.UNTIED:
            self._offsets_ns[result.stamp_ns] = labelled.stamp_ns - result.stamp_ns
        return labelled

    def smoothed(self, localizer: Localizer) -> Iterator[tuple[int, Pose]]:
        """Fitting a fix again moves its stamp a little, so it takes the offset of the nearest."""
        stamps = sorted(self._offsets_ns)
        for fix in localizer.smoothed_trajectory():
            place = bisect_left(stamps, fix.stamp_ns)
            _, nearest = min((abs(stamp - fix.stamp_ns), stamp) for stamp in stamps[max(place - 1, 0) : place + 1])
            yield fix.stamp_ns + self._offsets_ns[nearest], fix.pose

    def __str__(self) -> str:
        return f"Localizing ({self.fixes} fixes)"


def localize(
    recording: Recording, localizer: Localizer, is_enough: Callable[[Outcomes], bool] = lambda _: False
) -> Outcomes:
    outcomes, lead, had_odometry = Outcomes(), Lead(), False
    for burst, odometry in recording.read(outcomes.__str__, is_enough=lambda: is_enough(outcomes)):
        if speed := recording.measured_speed_of_sound:
            localizer.speed_of_sound, localizer.has_thermometer = speed, True
        result = burst if isinstance(burst, Miss) else outcomes.label(burst, localizer.process(burst, odometry))
        outcomes.all_results.append(result)
        outcomes.speeds_of_sound.append(localizer.speed_of_sound)
        if (is_leading := lead.is_leading(result)) or isinstance(result, Fix):
            outcomes.results.append(result)
            outcomes.echograms.append(localizer.echogram() if is_leading and isinstance(burst, Burst) else None)
        if odometry and len(localizer.names) > 1:
            outcomes.odometry.append((result.stamp_ns, odometry.pose))
        outcomes.fixes += isinstance(result, Fix)
        outcomes.position = recording.position
        had_odometry |= odometry is not None
    if recording.odometry is not None and outcomes.results and not had_odometry:
        logging.getLogger(__name__).warning(
            "the odometry covers none of the bursts' times, so it was not used: its clock must be the triggers'"
        )
    return outcomes

"""What came of each burst, as a table."""

import csv
import io
from collections.abc import Iterable

import numpy as np

from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.text import write_text
from echo_localizer.files.tum import in_seconds
from echo_localizer.records import Fix, Miss

_HEADER = ("time", "outcome", "sources", "xx", "xy", "xz", "yy", "yz", "zz", "speed_of_sound", "detail", "loudspeaker")


def write_bursts(path: PathLike, results: Iterable[Fix | Miss], speeds_of_sound: Iterable[float]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(_HEADER)
    for result, speed in zip(results, speeds_of_sound, strict=True):
        time = in_seconds(result.stamp_ns)
        if isinstance(result, Fix):
            covariance = [f"{value:.9g}" for value in result.covariance[np.triu_indices(3)]]
            table.writerow([time, "FIX", len(result.source_ids), *covariance, f"{speed:.2f}", "", result.loudspeaker])
        else:
            table.writerow([time, result.reason.name, 0, *[""] * 6, f"{speed:.2f}", result.detail, result.loudspeaker])
    write_text(path, text.getvalue())

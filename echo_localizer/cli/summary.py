"""The figures of a run, for the closing table and the report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.cli.causes import ranked_misses
from echo_localizer.floor_map import AnyMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.trajectory import Trajectory
from echo_localizer.records import Fix, Miss
from echo_localizer.sim.scoring import WRONG_ANGLE, WRONG_DISTANCE, align, errors

_MAX_TRUTH_GAP_NS = 500_000_000  # between two true poses, for interpolating
_MAX_TRUTH_AGE_NS = 50_000_000  # otherwise the nearest serves, if it is this near


@dataclass(frozen=True)
class Summary:
    """Each array has a number for each burst: millimetres or degrees, and NaN where there is none."""

    results: Sequence[Fix | Miss]
    room_map: AnyMap | None
    position_sigma: Array
    angle_sigma: Array
    position_error: Array
    angle_error: Array

    @property
    def fixes(self) -> list[Fix]:
        return [result for result in self.results if isinstance(result, Fix)]

    @property
    def has_errors(self) -> bool:
        return bool(np.isfinite(self.position_error).any())

    def misses(self) -> list[tuple[Miss, int]]:
        """The last miss of each kind and how many there were; the commonest first."""
        return ranked_misses(self.results)

    def figures(self) -> list[tuple[str, str, str]]:
        """Each is a name, the main value and a remark."""
        fixes, bursts = self.fixes, len(self.results)
        figures = [("Fixes", f"{100 * len(fixes) // max(bursts, 1)} %", f"{len(fixes)} of {bursts} bursts")]
        if self.has_errors:
            median, most = np.nanpercentile(self.position_error, [50, 95])
            figures.append(("Position error", f"{median:.1f} mm", f"median; 95 % within {most:.1f} mm"))
            median, most = np.nanpercentile(self.angle_error, [50, 95])
            figures.append(("Angle error", f"{median:.2f} deg", f"median; 95 % within {most:.2f} deg"))
            wrong = (self.position_error > 1e3 * WRONG_DISTANCE) | (self.angle_error > np.degrees(WRONG_ANGLE))
            limits = f"over {100 * WRONG_DISTANCE:g} cm or {np.degrees(WRONG_ANGLE):g} deg off"
            figures.append(("Wrong poses", str(wrong.sum()), limits))
        if fixes:
            position, angle = np.nanmedian(self.position_sigma), np.nanmedian(self.angle_sigma)
            figures.append(("Uncertainty", f"{position:.1f} mm", f"and {angle:.2f} deg; median, 1 sigma"))
            heard = np.median([len(fix.source_ids) for fix in fixes])
            residual = 1e3 * np.median([fix.residual for fix in fixes])
            figures.append(("Sources a fix", f"{heard:.0f}", f"median; residual {residual:.1f} mm"))
        if self.room_map:
            figures.append(("Walls", str(len(self.room_map.walls)), f"and {len(self.room_map.sources)} sources mapped"))
        return figures


def summarize(
    results: Sequence[Fix | Miss],
    room_map: AnyMap | None,
    truth: Trajectory | Sequence[tuple[int, Pose]] | None = None,
) -> Summary:
    """Errors are taken after the rigid motion that best lays the trajectory on the truth."""
    position_sigma, angle_sigma, position_error, angle_error = columns = np.full((4, len(results)), np.nan)
    fixes = {index: result for index, result in enumerate(results) if isinstance(result, Fix)}
    for index, fix in fixes.items():
        variances = fix.covariance.diagonal()
        position_sigma[index] = 1e3 * np.sqrt(variances[:3].sum())
        angle_sigma[index] = np.degrees(np.sqrt(variances[3:].sum()))
    if truth and fixes:
        truth = truth if isinstance(truth, Trajectory) else Trajectory(truth)
        known, true = truth.at(np.array([fix.stamp_ns for fix in fixes.values()]), _MAX_TRUTH_GAP_NS, _MAX_TRUTH_AGE_NS)
        judged = np.array(list(fixes))[known]
        found = [fixes[index].pose for index in judged]
        distances, angles = errors(found, true, align(found, true))
        position_error[judged], angle_error[judged] = 1e3 * distances, np.degrees(angles)
    return Summary(results, room_map, *columns)

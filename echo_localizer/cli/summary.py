"""The figures of a run, for the closing table and the report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from echo_localizer.arrays import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.room_map import RoomMap
from echo_localizer.sim.scoring import WRONG_ANGLE, WRONG_DISTANCE, align, errors

_MAX_TRUTH_GAP_NS = 500_000_000  # between two true poses, for interpolating
_MAX_TRUTH_AGE_NS = 50_000_000  # otherwise the nearest serves, if it is this near


@dataclass(frozen=True)
class Summary:
    """Each array has a number for each burst: millimetres or degrees, and NaN where there is none."""

    results: Sequence[Fix | Miss]
    room_map: RoomMap | None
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
        misses = [result for result in self.results if isinstance(result, Miss)]
        last: dict[Reason, Miss] = {miss.reason: miss for miss in misses}
        return [(last[reason], count) for reason, count in Counter(miss.reason for miss in misses).most_common()]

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
    results: Sequence[Fix | Miss], room_map: RoomMap | None, truth: Sequence[tuple[int, Pose]] | None = None
) -> Summary:
    """Errors are taken after the rigid motion that best lays the trajectory on the truth."""
    position_sigma, angle_sigma, position_error, angle_error = np.full((4, len(results)), np.nan)
    fixes = {index: result for index, result in enumerate(results) if isinstance(result, Fix)}
    for index, fix in fixes.items():
        variances = fix.covariance.diagonal()
        position_sigma[index] = 1e3 * np.sqrt(variances[:3].sum())
        angle_sigma[index] = np.degrees(np.sqrt(variances[3:].sum()))
    if truth and fixes:
        known, true = _true_poses(truth, np.array([fix.stamp_ns for fix in fixes.values()]))
        judged = np.array(list(fixes))[known]
        found = [fixes[index].pose for index in judged]
        distances, angles = errors(found, true, align(found, true))
        position_error[judged], angle_error[judged] = 1e3 * distances, np.degrees(angles)
    return Summary(results, room_map, position_sigma, angle_sigma, position_error, angle_error)


def _true_poses(truth: Sequence[tuple[int, Pose]], stamps: Array) -> tuple[Array, list[Pose]]:
    """Which of the stamps the truth covers, and its poses at those."""
    times, rows = np.unique([stamp for stamp, _ in truth], return_index=True)
    following = np.searchsorted(times, stamps)
    before, after = np.maximum(following - 1, 0), np.minimum(following, len(times) - 1)
    gap = times[after] - times[before]
    share = (stamps - times[before]) / np.maximum(gap, 1)
    bridged = (gap > 0) & (gap <= _MAX_TRUTH_GAP_NS)
    known = bridged | (np.abs(times[np.array([before, after])] - stamps).min(0) <= _MAX_TRUTH_AGE_NS)
    if not known.any():
        return known, []
    share = np.where(bridged, share, share > 0.5)[known, None]
    ends = [[truth[row][1] for row in rows[side[known]]] for side in (before, after)]
    start, end = (np.array([pose.position for pose in poses]) for poses in ends)
    first, last = (Rotation.from_matrix(np.array([pose.rotation for pose in poses])) for poses in ends)
    turned = first * Rotation.from_rotvec(share * (first.inv() * last).as_rotvec())
    return known, [Pose(*pose) for pose in zip(turned.as_matrix(), start + share * (end - start), strict=True)]

"""One map takes in another of the same loudspeaker."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import ALERT_LIMIT, RISK
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.mapper import Mapper


def take_over(successor: Mapper, former: Mapper, motion: Pose) -> None:
    """The successor gains the established sources that it lacks, and every source of the former keeps its id.

    `motion` takes the former's frame to the successor's.
    """
    is_kept = former.sources.is_established
    old, new = former.sources.rows[is_kept], successor.sources
    old["position"] = motion.apply(old["position"])
    old["covariance"] = motion.rotation @ former.stated_covariances()[is_kept] @ motion.rotation.T
    old["inherited"] = 0  # it counts in the covariance now
    old["covariance"] += (ALERT_LIMIT[0] / 4) ** 2 * np.eye(3)  # as well as the two are tied
    own, same = _twins(new["position"], successor.stated_covariances(), old["position"], old["covariance"])
    ids = former.sources.next_id + new["id"]
    ids[own] = old["id"][same]
    for frame in successor.frames:
        rows, is_there = new.find(frame.ids)
        frame.ids, frame.sightings = ids[rows[is_there]], frame.sightings[is_there]
        frame.known_ids += former.sources.next_id
    new["id"], new.next_id = ids, new.next_id + former.sources.next_id
    new.rows = np.sort(np.concatenate([new.rows, np.delete(old, same)]), order="id")
    successor.review()


def _twins(ones: Array, their_doubts: Array, others: Array, other_doubts: Array) -> tuple[Array, Array]:
    """The rows of those that are one source."""
    gaps, gate = ones[:, None] - others, -2 * np.log(RISK)
    costs = (gaps * np.linalg.solve(their_doubts[:, None] + other_doubts, gaps[..., None])[..., 0]).sum(2)
    rows, partners = linear_sum_assignment(np.minimum(costs, gate))
    is_same = costs[rows, partners] < gate
    return rows[is_same], partners[is_same]

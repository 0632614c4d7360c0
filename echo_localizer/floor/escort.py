"""Holds a new map's way against motion that is known, which spares it the metre that would else have to prove it."""

from collections.abc import Mapping

import numpy as np

from echo_localizer.atlas.draft import Draft
from echo_localizer.atlas.submap import Submap
from echo_localizer.floor.constants import ESCORTED
from echo_localizer.geometry.pose import Pose


class Escort:
    def __init__(self) -> None:
        self._submap: Submap | None = None
        self._starts: dict[int, tuple[Pose, Pose]] = {}  # by the draft and by each guide, when they first met

    def review(self, draft: Draft, guides: Mapping[int, Pose]) -> None:
        """After a burst. `guides` are where the odometry and the other maps had the robot, each in its own frame."""
        if draft.submap is not self._submap:
            self._submap, self._starts = draft.submap, {}
        if draft.track is None:
            return
        own = draft.track.belief.state.pose @ Pose(np.eye(3), -draft.submap.rig.centre)
        least, *tolerances = ESCORTED
        verdicts = []
        for guide, pose in guides.items():
            own_start, start = self._starts.setdefault(guide, (own, pose))
            way = start.inverse() @ pose
            if np.linalg.norm(way.position) > least:
                verdicts.append(way.is_near(own_start.inverse() @ own, *tolerances))
        draft.is_escorted = all(verdicts) if verdicts else draft.is_escorted

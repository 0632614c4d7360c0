"""One map and the tracks in it. A first map may be given up; one that is out is kept for good."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.rig import Rig
from echo_localizer.echoes.sorting import Sound
from echo_localizer.evidence.constants import AIR_DRIFT, AIR_ERROR, DELAY_ERRORS, PATCH, RIG_ERROR, SPEAKER_DISTANCE, SPEED
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.layout import Layout
from echo_localizer.mapping.mapper import Mapper
from echo_localizer.records import Odometry
from echo_localizer.tracking.beat import Run, Tick
from echo_localizer.tracking.emission import time_burst
from echo_localizer.tracking.gate import is_settled
from echo_localizer.tracking.hypotheses import Hypotheses
from echo_localizer.tracking.tracker import Tracker
from echo_localizer.tracking.ways import Moment, Track

_TAPE = 3  # times the usual errors of a rig
_KEYFRAMES, _KEYFRAMES_TO_CALIBRATE = 36, 90


@dataclass(frozen=True)
class Recorded:
    """One burst, as it is before any map is asked."""

    stamp_ns: int
    is_exact: bool
    echogram: Echogram  # with range 0 at the stamp
    odometry: Odometry | None  # of the array
    farthest: float


@dataclass(frozen=True)
class Predicted:
    """The same, with its emission guessed."""

    moment: Moment
    sound: Sound
    tick: Tick


class Attempt:
    def __init__(self, rig: Rig, speed_of_sound: float, most_sources: int, doubts_rig: bool):
        self.rig, doubt = copy(rig), _TAPE if doubts_rig else 1
        self.rig.delays = rig.stated_delays.copy()
        model = RangeModel(self.rig, speed_of_sound, rig_error=doubt * RIG_ERROR, delay_errors=doubt * DELAY_ERRORS)
        self.mapper = Mapper(model, most_sources, _KEYFRAMES_TO_CALIBRATE if doubts_rig else _KEYFRAMES)
        self.layout, self.tracker = Layout(self.mapper), Tracker(self.mapper)

    def predict(self, burst: Recorded) -> Predicted:
        mapper, tracks, distance = self.mapper, self.tracker.hypotheses.tracks, None
        if tracks:
            state, seconds = tracks[0].belief.state, (burst.stamp_ns - tracks[0].moment.stamp_ns) * 1e-9
            ahead = state.pose.apply(state.velocity[:3] * min(max(seconds, 0), 1))
            doubt = min(max(PATCH, SPEED * abs(seconds)), SPEAKER_DISTANCE)
            distance = float(np.linalg.norm(ahead - mapper.speaker_position)), doubt
        tick = Tick(burst.stamp_ns, burst.stamp_ns, burst.is_exact, Run())
        echogram, tick, clocks = time_burst(tick, burst.echogram, mapper.ticks, mapper.model.speed_of_sound, distance)
        # A loaded map and today's parameters may each be wrong about the air.
        other_day = (2 * AIR_ERROR[0]) ** 2
        stretch = 0.0, other_day if len(mapper.sources) else AIR_DRIFT**2
        if mapper.frames:
            seconds = abs(burst.stamp_ns - mapper.frames[-1].tick.stamp_ns) * 1e-9
            stretch = mapper.frames[-1].state.stretch, min(AIR_DRIFT**2 * (1 + seconds), other_day)
        mapper.model.pulse = echogram.pulse
        moment = Moment(
            burst.stamp_ns, clocks, stretch, burst.odometry, mapper.floor, mapper.ground, mapper.speaker_position
        )
        return Predicted(moment, Sound(echogram, self.rig, burst.farthest), tick)

    def weigh(self, burst: Predicted) -> Track | None:
        """The track that has won, if one has. The first burst is believed as it is: it starts the map."""
        if not len(self.mapper.sources):
            self.tracker.hypotheses = Hypotheses.at_origin(burst.moment)
        elif not is_settled(self.tracker.weigh(burst.moment, burst.sound)):
            return None
        return self.tracker.hypotheses.tracks[0]

    def map(self, burst: Predicted, track: Track, published: Pose | None = None) -> None:
        self.mapper.add(track, burst.tick, burst.sound, published)
        track.belief = replace(track.belief, state=self.mapper.frames[-1].state)
        self.layout.review()

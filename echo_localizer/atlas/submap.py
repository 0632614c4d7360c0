"""One map, in a frame of its own, and the tracks in it."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.rig import Rig
from echo_localizer.echoes.sorting import Sound
from echo_localizer.evidence.constants import (
    AIR_DRIFT,
    DELAY_ERRORS,
    LEAST_WEIGHT,
    OTHER_DAY,
    PACE,
    PATCH,
    PRINTED,
    RIG_ERROR,
    RISK,
    SPEAKER_DISTANCE,
    SPEED,
    SURPRISE,
)
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.mapping.keyframes import Statement
from echo_localizer.mapping.layout import Layout
from echo_localizer.mapping.mapper import Mapper
from echo_localizer.records import Odometry
from echo_localizer.tracking.beat import Run, Tick
from echo_localizer.tracking.effort import Reach, Rota
from echo_localizer.tracking.emission import time_burst
from echo_localizer.tracking.fit import Fit
from echo_localizer.tracking.gate import is_safe, is_settled
from echo_localizer.tracking.hypotheses import Hypotheses
from echo_localizer.tracking.tracker import Tracker
from echo_localizer.tracking.transitions import Epoch, Track
from echo_localizer.tracking.unaided import Provenance, error_if_standing, lasting_error

_TAPE = 3  # times the usual errors of a rig
_KEYFRAMES, _KEYFRAMES_TO_CALIBRATE = 36, 90


@dataclass(frozen=True)
class Recorded:
    """One burst, as it is before any map is asked."""

    stamp_ns: int
    is_exact: bool
    seconds: float  # since the burst before
    echogram: Echogram  # with range 0 at the stamp
    onset: float  # the range of its first sound
    odometry: Odometry | None  # of the array
    farthest: float
    reach: Reach = Reach.ANYWHERE


@dataclass(frozen=True)
class Predicted:
    """The same, with its emission guessed."""

    epoch: Epoch
    sound: Sound
    tick: Tick
    reach: Reach


class Submap:
    def __init__(self, rig: Rig, speed_of_sound: float, most_sources: int, doubts_rig: bool):
        self.rig, doubt = copy(rig), _TAPE if doubts_rig else 1
        self.rig.delays = rig.stated_delays.copy()
        model = RangeModel(self.rig, speed_of_sound, rig_error=doubt * RIG_ERROR, delay_errors=doubt * DELAY_ERRORS)
        model.learns_lean = rig.is_flat and not doubts_rig
        if model.learns_lean:  # it tells a source's height by its own size, so a doubt of that bends the map's scale
            model.delay_errors[1] = model.usual_delay_errors[1] = min(DELAY_ERRORS[1], PRINTED * rig.aperture)
        self.mapper = Mapper(model, most_sources, _KEYFRAMES_TO_CALIBRATE if doubts_rig else _KEYFRAMES)
        self.layout, self.tracker = Layout(self.mapper), Tracker(self.mapper)

    @property
    def hypotheses(self) -> Hypotheses:
        return self.tracker.hypotheses

    @property
    def rota(self) -> Rota:
        return self.tracker.rota

    def resume(self, track: Track) -> None:
        """With this track alone."""
        self.tracker.hypotheses = Hypotheses([track], None, LEAST_WEIGHT)

    def predict(self, burst: Recorded) -> Predicted:
        mapper, model = self.mapper, self.mapper.model
        tick, distance = Tick(burst.stamp_ns, burst.stamp_ns, burst.is_exact, Run()), self._distance(burst.stamp_ns)
        tick, zero, clocks = time_burst(
            tick, burst.onset, mapper.ticks, model.speed_of_sound, distance=distance, tilt=mapper.doubt.emission
        )
        echogram = replace(burst.echogram, start=burst.echogram.start - zero)
        model.pulse = echogram.pulse
        epoch = Epoch(
            stamp_ns=burst.stamp_ns,
            clocks=clocks,
            stretch=self._stretch(burst.stamp_ns),
            odometry=burst.odometry,
            floor=mapper.floor,
            ground=mapper.ground,
            speaker=mapper.speaker_position,
            slip=self._slip(tick),
        )
        return Predicted(epoch, Sound(echogram, self.rig, burst.farthest), tick, burst.reach)

    def weigh(self, burst: Predicted) -> Track | None:
        """The track that has won, if one has. The first burst is believed as it is: it starts the map."""
        if not len(self.mapper.sources):
            self.tracker.hypotheses = Hypotheses.at_origin(burst.epoch)
        elif not is_settled(self.tracker.weigh(burst.epoch, burst.sound, burst.reach)):
            return None
        track = self.hypotheses.tracks[0]
        if track.fit:
            provenance, of_beat = self._provenance(track.fit, burst.sound), self.of_beat(burst, track)
            track.lasting_error, burst.tick.lasting = lasting_error(track.fit, track.ground, of_beat, provenance)
        return track

    def of_beat(self, burst: Predicted, track: Track) -> float:
        """The variance with which the beat tells this emission. It is no surer than the echoes that have timed it."""
        _, mean, variance = burst.epoch.clocks[0]
        timed_by = [0.0 if tick.is_exact else tick.lasting for tick in self.mapper.ticks if tick.run is burst.tick.run]
        return variance + (track.belief.state.clock - mean) ** 2 + min(timed_by, default=0.0)

    def is_off_its_floor(self, track: Track) -> bool:
        """A flat array's map holds what lies below it folded above, and so is true at one height alone."""
        return track.is_aloft and self.rig.is_flat

    def is_safe(self, margin: float = 1.0) -> bool:
        """Whether the pose of the track that has won may go out."""
        track, doubt = self.hypotheses.tracks[0], self.mapper.doubt.pose
        if track.fit and self.mapper.model.moves < 1 - RISK:
            velocity = track.belief.state.velocity
            doubt = doubt + error_if_standing(track.fit, track.ground, velocity, self.mapper.model.moves)
        return is_safe(self.hypotheses, doubt, margin)

    def map(self, burst: Predicted, track: Track, stated: Statement | None = None) -> None:
        self.mapper.add(track, burst.tick, burst.sound, stated)
        track.belief = replace(track.belief, state=self.mapper.frames[-1].state)
        track.unmapped_s = track.drift = 0.0
        if track.fit:
            self.tracker.learn(track.fit)
        self.layout.review()

    def _provenance(self, fit: Fit, sound: Sound) -> Provenance:
        mapper, sources = self.mapper, self.mapper.sources
        losses = sources["level"] - fit.levels(sound.echogram)
        # What nearly all have lost is the loudspeaker's volume.
        ranked = np.sort(losses[fit.presence > 0.5])
        in_common = np.interp((len(ranked) - 1) / 5, np.arange(len(ranked)), ranked) if len(ranked) else 0.0
        bends = mapper.model.bends(losses - max(in_common, 0.0))
        return Provenance(mapper.is_proven, sources.is_loaded, sources["inherited"], bends)

    def _distance(self, stamp_ns: int) -> tuple[float, float] | None:
        """From the loudspeaker, and its doubt, where there is a track to go by."""
        track = next(iter(self.hypotheses.tracks), None)
        if track is None or track.total < np.log1p(-SURPRISE):
            return None
        state, seconds = track.belief.state, (stamp_ns - track.epoch.stamp_ns) * 1e-9
        ahead = state.pose.apply(state.velocity[:3] * np.clip(seconds, 0, 1))
        doubt = float(np.clip(SPEED * abs(seconds), PATCH, SPEAKER_DISTANCE))
        return float(np.linalg.norm(ahead - self.mapper.speaker_position)), doubt

    def _slip(self, tick: Tick) -> float:
        """As in Epoch. 0 where one burst's echoes could not show it: those need all the help of the beat."""
        slip = PACE / 2 * (tick.run.period_ns or 0) * 1e-9 * self.mapper.model.speed_of_sound
        return slip if slip and self.mapper.frames[-1].tick.variance < (slip / 6) ** 2 else 0.0

    def _stretch(self, stamp_ns: int) -> tuple[float, float]:
        """Its mean and its variance."""
        if not self.mapper.frames:
            return 0.0, (OTHER_DAY if len(self.mapper.sources) else AIR_DRIFT) ** 2
        last = self.mapper.frames[-1]
        seconds = abs(stamp_ns - last.tick.stamp_ns) * 1e-9
        return last.state.stretch, min(AIR_DRIFT**2 * (1 + seconds), OTHER_DAY**2)

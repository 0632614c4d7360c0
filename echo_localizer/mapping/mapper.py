"""Grows the map from believed bursts, and says what it expects to be heard."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from echo_localizer.aliases import Array
from echo_localizer.echoes.listening import Heard
from echo_localizer.echoes.sorting import Sound
from echo_localizer.evidence.constants import AIR_ERROR, BLEND, EMISSION_KNOWN, LOST_S, NEAREST, PATCH, REPEATS
from echo_localizer.evidence.likelihood import Landmarks
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.adjustment import Doubt, adjust
from echo_localizer.mapping.audibility import Audibility
from echo_localizer.mapping.discovery import discover
from echo_localizer.mapping.keyframes import Keyframe, Statement, evidence_near, keyframe, thin
from echo_localizer.mapping.sources import Sources
from echo_localizer.tracking.beat import Tick, split_into_runs
from echo_localizer.tracking.ground_plane import GroundPlane, plane_under
from echo_localizer.tracking.transitions import Track

# The effort. A young map is worked on at each burst; an old one after so many new places, or while little is heard.
_YOUNG, _ADJUST_EVERY, _DISCOVER_EVERY, _PLENTY, _MOST_STEPS = 10, 7, 5, 14, 3
_RICH = 35  # sources heard, and places, from which the effort is halved
_STANDING_BURSTS = 20  # that count as a new place
_LEVEL_FOR = 8  # keyframes


class Mapper:
    """Works in a frame of its own: that of the array at its first burst, or that of a loaded map."""

    def __init__(self, model: RangeModel, limit: int, most_keyframes: int):
        self.model, self.limit, self._most_keyframes = model, limit, most_keyframes
        self.sources = Sources()
        self.frames: list[Keyframe] = []
        self.floor = GroundPlane(0.0) if model.rig.is_flat else None  # that the robot has kept to all the way,
        self.doubt = Doubt(np.inf, np.zeros((6, 6)), False)
        self.grows, self.was_adjusted = True, False
        self.places = 0.0  # how many different ones have been mapped
        self.way = 0.0  # metres that the microphones have moved meanwhile
        self.unrest = 1.0  # factor on its stated doubt, while bursts keep wanting it elsewhere
        self.speaker = 0  # its row
        self.audibility = Audibility()
        self.ground = self.floor  # and of late
        self._is_crowded = np.zeros(0, bool)
        self.bursts = 0
        self._unadjusted = self._unexplored = 0.0
        self._is_out = False
        self._sharpest = np.inf  # the trace of the least lasting error so far

    @property
    def visited(self) -> Array:
        return self.audibility.places

    @property
    def ticks(self) -> list[Tick]:
        return [frame.tick for frame in self.frames]

    @property
    def speaker_position(self) -> Array:
        return self.sources["position"][self.speaker] if len(self.sources) else np.zeros(3)

    @property
    def is_timed(self) -> bool:
        """Whether the first emission was at its trigger."""
        return bool(self.frames) and self.frames[0].tick.is_at_trigger

    @property
    def is_proven(self) -> Array:
        """For each source, whether it has earned a say. That goes for an edge too, which is not published."""
        return self.sources.is_established | self.sources.is_proven(self.places)

    @property
    def extent(self) -> float:
        """Of the way that has been mapped."""
        return float(np.linalg.norm(np.ptp(self.visited, axis=0))) if len(self.visited) else 0.0

    def rescale(self, speed_of_sound: float) -> None:
        """Draws all that was heard anew, with another speed."""
        factor, self.model.speed_of_sound = speed_of_sound / self.model.speed_of_sound, speed_of_sound
        self.sources["position"][~self.sources.is_loaded] *= factor
        for frame in self.frames:
            frame.sightings[:, 2:] *= factor
            frame.state = replace(frame.state, pose=Pose(frame.state.pose.rotation, factor * frame.state.pose.position))

    def landmarks(self, position: Array | None) -> Landmarks:
        """What is expected at a position, or anywhere."""
        sources = self.sources
        chances = expit(sources["existence"]) * self.audibility.at(position, sources)
        covariances = sources["covariance"].copy()
        if position is not None and len(self.visited):
            covariances += self._doubt_from_afar(position)
        if position is not None and len(self._is_crowded) == len(sources):
            rays = (sources["position"] - position)[self._is_crowded]
            covariances[self._is_crowded] += BLEND**2 * (
                np.eye(3) - rays[:, None] * rays[..., None] / (rays**2).sum(1)[:, None, None]
            )
        return Landmarks(
            sources["position"], sources["detour"], covariances, chances, sources["snr"], sources["scatter"]
        )

    def evidence_near(self, position: Array) -> float:
        return evidence_near(self.frames, position)

    def reaches(self, position: Array) -> bool:
        """Until the emission time is known, its sources lie too near or too far, and fit only about its own way."""
        if self.doubt.emission < EMISSION_KNOWN or self.sources.is_loaded.any():
            return True
        return bool(np.linalg.norm(self.visited - position, axis=1).min() < 2 * PATCH)

    def add(self, track: Track, tick: Tick, sound: Sound, stated: Statement | None) -> None:
        """Takes in a believed burst, or the first."""
        sources, heard = self.sources, None
        frame = keyframe(track, tick, self.frames, self.model.rig.microphones)
        if fit := track.fit:
            tick.clock, tick.variance = fit.emission()
            frame.evidence = fit.log_likelihood
            audibility = self.audibility.at(frame.state.pose.position, sources)
            rows = sources.update(self.model, fit, audibility, frame.novelty)
            heard = fit.heard[rows]
            frame.note(sources["id"][rows], fit.presence[rows], heard.snr, heard.ranges)
            changes = (fit.levels(sound.echogram) - sources["level"])[rows]
            sources["level"][rows] += changes / np.clip(sources["hits"][rows] - 1, 1, 3 * _YOUNG)
        self.frames.append(frame)
        self.bursts += 1
        self.places += frame.novelty
        self.way += frame.step
        frame.stated, frame.number = stated, self.bursts
        if self.floor and not self.model.rig.is_flat:
            frame.is_aloft = not self.floor.is_within_reach(track.belief)
        if track.unmapped_s > LOST_S:  # the map's doubt is that of another place
            self._unadjusted = np.inf
        adjusts, discovers = self._plan(frame, heard)
        known_ids = sources.next_id
        if discovers:
            self._discover(frame, sound, heard)
        if fit:
            sources.inherit(frame.ids, self._bequest(track), known_ids)
        frame.known_ids, self.was_adjusted = sources.next_id, adjusts
        if len(self.frames) < _YOUNG or tick.is_off_time or not tick.run.is_steady:
            split_into_runs(self.ticks, self.model.speed_of_sound)
        if adjusts:
            self.adjust()
            split_into_runs(self.ticks, self.model.speed_of_sound)
        if adjusts or discovers or fit is None or not len(self.visited):
            self.review()
        else:
            self.audibility = self.audibility.extended(frame, fit.presence)

    def stated_covariances(self) -> Array:
        """The sources', as they are published: with what their errors have in common, but for the air's scale."""
        sources = self.sources
        if not len(self.visited):
            return sources["covariance"].copy()
        rays = sources["position"] - self.visited.mean(0)
        distances = np.linalg.norm(rays, axis=1, keepdims=True) + 1e-9
        beyond_scale = max(min(self.doubt.emission, PATCH) ** 2 - (AIR_ERROR[0] * distances.mean()) ** 2, 0)
        along = rays[:, None] * (rays / distances**2)[..., None]
        shared = (REPEATS - 1) * sources["covariance"] + REPEATS * beyond_scale * along
        shared += sources["inherited"] @ sources["inherited"].swapaxes(1, 2)
        return sources["covariance"] + self.unrest * shared * ~sources.is_loaded[:, None, None]

    def begin_on(self, floor: GroundPlane) -> None:
        """Forgets the one before, with the keyframes that stood on it."""
        self.floor = self.ground = floor
        self.frames, self.audibility = [], Audibility()

    def checkpoint(self) -> "Mapper":
        """A copy that nothing done to this one changes."""
        kept = copy(self)
        kept.sources, kept.model = self.sources.copy(), copy(self.model)
        kept.model.rig = copy(self.model.rig)
        kept.model.rig.delays = self.model.rig.delays.copy()
        kept.frames = [replace(frame, tick=copy(frame.tick)) for frame in self.frames]
        return kept

    def restore(self, checkpoint: "Mapper") -> None:
        """Others hold on to its sources, its model and its rig, so those are put back in place."""
        kept, sources, model, rig = checkpoint.checkpoint(), self.sources, self.model, self.model.rig
        sources.rows, rig.delays = kept.sources.rows, kept.model.rig.delays
        vars(model).update(vars(kept.model), rig=rig, speed_of_sound=model.speed_of_sound)
        vars(self).update(vars(kept), sources=sources, model=model, grows=self.grows)

    def adjust(self) -> None:
        thin(self.frames, self._most_keyframes)
        self._unadjusted = 0.0
        for _ in range(_MOST_STEPS):
            self.doubt = adjust(self.model, self.frames, self.sources, self.floor)
            if self.doubt.has_converged:
                break

    def _bequest(self, track: Track) -> Array:
        """The root of what its lasting error has beyond the map's best. What is mapped past a doorway keeps that."""
        error, rotation = track.lasting_error, track.belief.state.pose.rotation
        self._sharpest = min(self._sharpest, error.trace())
        if not any(frame.stated for frame in self.frames):  # there is no frame to be askew to yet
            return np.zeros((3, 3))
        variances, axes = np.linalg.eigh(rotation @ error @ rotation.T)
        return axes * np.sqrt(np.abs(variances) * (1 - self._sharpest / (error.trace() + 1e-12))) @ axes.T

    def _doubt_from_afar(self, position: Array) -> Array:
        """The sources' errors go together, so they cancel where the map was made, and show only farther off."""
        gaps = np.linalg.norm(self.visited - position, axis=1)
        strange = -np.expm1(-((gaps.min() / (2 * PATCH)) ** 2))
        rays = self.sources["position"] - np.array([self.visited[gaps.argmin()], position])[:, None]
        before, now = rays / (np.linalg.norm(rays, axis=2, keepdims=True) + 1e-9)
        # An earlier emission puts every source farther along the ray on which it was heard.
        shifts = strange * min(self.doubt.emission, PATCH) * (before - now) * ~self.sources.is_loaded[:, None]
        return strange * (REPEATS - 1) * self.sources["covariance"] + shifts[:, None] * shifts[..., None]

    def _review_floor(self) -> None:
        """A robot that has kept to one floor is held to it, which steadies the sources' heights."""
        poses = [frame.state.pose for frame in self.frames]
        if not self.model.rig.is_flat:
            self.floor = plane_under(poses) if len(poses) > _LEVEL_FOR else None
            self.ground = plane_under(poses[-_LEVEL_FOR:], self.floor.axis if self.floor else None)
        elif not self.sources.is_loaded.any():  # a flat array is mapped on its first floor alone
            self.sources.fold()
        elif self.floor and len(poses) > _LEVEL_FOR:
            height = np.median([pose.position @ self.floor.up for pose in poses])
            self.floor = self.ground = replace(self.floor, height=float(height))

    def _discover(self, frame: Keyframe, sound: Sound, known: Heard | None) -> None:
        self._unexplored = 0.0
        new = discover(self.model, sound, frame.state, self.sources, known, self.speaker)
        ids = self.sources.add(
            position=new.positions, covariance=new.covariances, existence=new.existence, snr=new.heard.snr
        )
        frame.note(ids, np.ones(len(ids)), new.heard.snr, new.heard.ranges)

    def _plan(self, frame: Keyframe, heard: Heard | None) -> tuple[bool, bool]:
        """Whether to adjust now, and whether to look for new sources. Standing, there is less and less to learn."""
        news = frame.novelty or max(1 / self.bursts, 1 / _STANDING_BURSTS)
        if heard is not None and len(heard) > _RICH and self.places > _RICH:
            news /= 2
        self._unadjusted, self._unexplored = self._unadjusted + news, self._unexplored + news
        self._is_out |= frame.stated is not None or self.places > 3 * _YOUNG
        every = min(self.places / _YOUNG, _ADJUST_EVERY) if self._is_out else 0
        adjusts = len(self.frames) > 1 and self._unadjusted + 0.5 > every
        if self.places < _YOUNG or not self._is_out or heard is None or len(heard) < _PLENTY:
            return adjusts, self.grows and self._unexplored >= 0.5
        return adjusts, self.grows and not adjusts and self._unexplored + 0.5 > _DISCOVER_EVERY

    def review(self) -> None:
        sources = self.sources
        is_too_near = np.linalg.norm(sources["position"] - self.frames[-1].state.pose.position, axis=1) < NEAREST
        speaker_id = sources["id"][min(self.speaker, len(sources) - 1)] if len(sources) else 0
        sources.forget(is_too_near, self.limit, self.speaker, self.places)
        self.speaker = int(sources.find(np.array([speaker_id]))[0][0])
        if not len(sources):
            return
        self._review_floor()
        self.audibility = Audibility.of(self.frames, sources)
        self._is_crowded = (cdist(sources["position"], sources["position"]) < 2 * NEAREST).sum(1) > 1
        if not sources.is_loaded.any():
            self.speaker = self.audibility.speaker(sources, sources.is_proven(self.places))

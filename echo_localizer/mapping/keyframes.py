"""The bursts that the map is built from: the latest few, and older ones that are spread over the room."""

import math
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import ACCELERATION, COHERENCE, PATCH, SAME_PLACE
from echo_localizer.evidence.state import VELOCITY, State
from echo_localizer.geometry.pose import Pose
from echo_localizer.tracking.beat import Tick
from echo_localizer.tracking.transitions import Track

_RECENT = 8


@dataclass(frozen=True)
class Statement:
    """What was published of a burst, in the map's frame."""

    pose: Pose  # the array's, in all six degrees of freedom
    covariance: Array  # of its position


@dataclass(eq=False)
class Keyframe:
    """One believed burst, and the sources heard in it."""

    tick: Tick
    state: State
    velocity: Array  # as its neighbours or the odometry tell it
    velocity_variance: Array
    novelty: float  # 0 where the array stood as before, whose diffuse sound then repeats; else from a half to 1
    ids: Array
    sightings: Array  # a row for each id: the chance that it was heard, its snr, and its range at each microphone
    known_ids: int = 0  # sources with a lower id were listened for
    stated: Statement | None = None
    number: int = 0  # its own, which a stamp is not where a bag is looped
    evidence: float = 0.0  # the log likelihood of its fit
    step: float = 0.0  # metres that the microphones have moved since the last new place
    is_aloft: bool = False  # off the floor that the others have kept to

    @property
    def weight(self) -> float:
        return self.novelty or SAME_PLACE

    def note(self, ids: Array, presence: Array, snr: Array, ranges: Array) -> None:
        self.ids = np.concatenate([self.ids, ids])
        self.sightings = np.concatenate([self.sightings, np.column_stack([presence, snr, ranges])])


def keyframe(track: Track, tick: Tick, earlier: list[Keyframe], microphones: Array) -> Keyframe:
    """A new one with nothing heard yet. The step to it also tells the velocity of the one before."""
    state, variance = track.belief.state, track.belief.covariance.diagonal()[VELOCITY].copy()
    ids, sightings = np.zeros(0, int), np.zeros((0, 2 + len(microphones)))
    frame = Keyframe(tick, state, state.velocity, variance, novelty=1.0, ids=ids, sightings=sightings)
    if not earlier:
        return frame
    before, last_place = earlier[-1], next(each for each in reversed(earlier) if each.novelty).state.pose
    moved = float(np.linalg.norm(state.pose.apply(microphones) - last_place.apply(microphones), axis=1).mean())
    frame.novelty, frame.step = (min(moved / COHERENCE, 1.0), moved) if moved > COHERENCE / 2 else (0.0, 0.0)
    if track.follows_on and not track.by_odometry and (seconds := (tick.zero_ns - before.tick.zero_ns) * 1e-9) > 0:
        step = (before.state.pose.inverse() @ state.pose).as_step()
        shift = (state.pose.position - before.state.pose.position) @ before.state.pose.stepped(step / 2).rotation
        frame.velocity = np.concatenate([shift, step[3:]]) / seconds
        change = (frame.velocity - before.velocity) ** 2 / 4
        frame.velocity_variance = ACCELERATION * seconds / 3 + change
        gain = before.velocity_variance / (before.velocity_variance + frame.velocity_variance)
        before.velocity = before.velocity + gain * (frame.velocity - before.velocity)
        before.velocity_variance = gain * frame.velocity_variance
    return frame


def sightings_of(frames: list[Keyframe]) -> tuple[Array, Array, Array]:
    """For all of them: the keyframe's place in the list, the source's id, and the row of Keyframe.sightings."""
    owners = np.repeat(np.arange(len(frames)), [len(frame.ids) for frame in frames])
    return owners, np.concatenate([f.ids for f in frames]), np.concatenate([f.sightings for f in frames])


def evidence_near(frames: list[Keyframe], position: Array) -> float:
    """How well the map has fitted about here, on earlier passes."""
    here = position.tolist()
    near = (frame for frame in frames[:-_RECENT] if math.dist(frame.state.pose.position.tolist(), here) < 2 * PATCH)
    return max((frame.evidence for frame in near), default=0.0)


def thin(frames: list[Keyframe], most: int) -> None:
    """Drops repeats, and then those that add least: close to another, with sources that others hear too."""
    frames[1:-_RECENT] = [frame for frame in frames[1:-_RECENT] if frame.novelty]
    if len(frames) <= most:
        return
    # A turn counts as a shift of half a metre a radian.
    places = np.array([(*frame.state.pose.position, *frame.state.pose.rotation[:, 0] / 2) for frame in frames])
    gaps = np.linalg.norm(places[1:-_RECENT, None] - places[:-_RECENT], axis=2)
    np.fill_diagonal(gaps[:, 1:], np.inf)
    owners, ids, _ = sightings_of(frames)
    _, rows, counts = np.unique(ids, return_inverse=True, return_counts=True)
    rarity, gone = np.bincount(owners, 1 / counts[rows], len(frames))[1:-_RECENT] + 1e-9, set()
    for _ in range(min(len(frames) - most, len(rarity))):
        least = int((gaps.min(1) * rarity).argmin())
        gaps[least] = gaps[:, least + 1] = np.inf
        gone.add(least + 1)
    frames[:] = [frame for index, frame in enumerate(frames) if index not in gone]

"""Fixes in the frames of their own maps go in, and fixes in the floor's frame come out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import AIR_ERROR, LOST_S
from echo_localizer.floor.agreement import agreed
from echo_localizer.floor.constants import SETTLED, TIED
from echo_localizer.floor.doorways import Doorways
from echo_localizer.floor.frames import Frames, vagueness
from echo_localizer.floor.trail import Mark, Trail
from echo_localizer.floor_map import FLOOR, FloorMap, Part, Tie, anchor
from echo_localizer.geometry.pose import Pose, turner
from echo_localizer.records import Fix, Miss, Reason
from echo_localizer.room_map import RoomMap

_NEW_PLACES = 3  # after which the maps are laid on the ground anew
_AWAY_NS = 10_000_000_000  # with no fix, after which a map counts as left
_RECKONED = 8.0  # metres over which odometry still tells the room


class Joiner:
    """The floor's frame is that of a loaded map, or of the first map that gives a fix."""

    def __init__(self, count: int, saved: FloorMap, is_two_d: bool, learns: bool):
        places = {number: part.places for number, part in enumerate(saved.parts) if part}
        self.trails = [Trail(places.get(number)) for number in range(count)]
        self.doorways = Doorways(self.trails, [tie for tie in saved.ties if max(tie.between) < count])
        self._is_two_d, self._learns = is_two_d, learns
        self._last: Mark | None = None  # of a map that lies on the floor
        self.air_error = AIR_ERROR[0]
        self._solve()
        for number in {end for tie in self.doorways.ties for end in tie.between} - {FLOOR, *places}:
            self.forget(number)

    def add(self, fix: Fix, odometry: Pose | None, earlier: Sequence[Mark] = ()) -> Fix | Miss:
        """`earlier` is the way by which a new map came to its first fix."""
        number, mark = fix.loudspeaker, Mark.of(fix, odometry)
        if len(self.frames.motions) == 1:
            self.doorways.ties.append(anchor(number, fix.pose.position))
            self._solve()
        for trail in self.trails:
            trail.was_left |= trail.last is not None and abs(fix.stamp_ns - trail.last.stamp_ns) > _AWAY_NS
        added = sum(self.trails[number].add(each) for each in (*earlier, mark))
        if added and self._learns:
            has_grown = sum(len(trail.places) for trail in self.trails) >= self._places_solved + _NEW_PLACES
            if self.doorways.review(number, added) or has_grown:
                self._solve()
        if self.frames.holds(number):
            self._last = mark
        if not self.is_tied(number, fix.pose.position):
            return Miss(fix.stamp_ns, Reason.UNTIED, self.advice(number), number)
        ahead = (self.trails[other].ahead(fix.stamp_ns) for other in self._held if other != number)
        if not (others := [each for each in ahead if each]):
            return self.placed(fix)
        verdict = agreed(mark, others, self.frames)
        if isinstance(verdict, int):
            return Miss(fix.stamp_ns, Reason.DISPUTED, f"loudspeakers {number} and {verdict}", number)
        return self._stated(fix, *verdict)

    def add_vague(self, fix: Fix, odometry: Pose | None) -> None:
        """A pose that is too vague to go out still reaches through a doorway, where the odometry would be vaguer."""
        number = fix.loudspeaker
        if self._learns and self.trails[number].add_vague(Mark.of(fix, odometry)) and self.doorways.review(number, 1):
            self._solve()

    def placed(self, fix: Fix) -> Fix:
        """By the ties as they are now."""
        motion = self.frames.motions[fix.loudspeaker]
        pose, turn = motion @ fix.pose, turner(motion.rotation)
        by_ties = self.frames.doubt(self.frames.jacobian(fix.loudspeaker, pose.position))
        return self._stated(fix, pose, turn @ fix.covariance @ turn.T + by_ties)

    def is_tied(self, loudspeaker: int, place: Array) -> bool:
        """Whether a map may give a pose at this place of its own."""
        frames = self.frames
        if not frames.holds(loudspeaker):
            return False
        place = frames.motions[loudspeaker].apply(place)
        doubt = frames.most_doubt(place, loudspeaker, against=FLOOR)
        if doubt < TIED or not (self.trails[loudspeaker].was_left and frames.is_borne_out(loudspeaker)):
            return doubt < TIED
        (metres, share), distance = SETTLED, np.linalg.norm(place - frames.held_at(loudspeaker))
        next_door = frames.most_doubt(place, loudspeaker, against=frames.parent(loudspeaker))
        return bool(next_door < metres and doubt < np.hypot(metres, share * distance))

    def is_all_tied(self, loudspeaker: int) -> bool:
        """At the corners of all that it covers."""
        places = self.trails[loudspeaker].places
        corners = places[[*places[:, :2].argmin(0), *places[:, :2].argmax(0)]] if len(places) else places
        return self.frames.holds(loudspeaker) and all(self.is_tied(loudspeaker, place) for place in corners)

    def advice(self, loudspeaker: int) -> str:
        """Where to drive so that a map is tied better."""
        if loudspeaker not in self.frames.motions:
            if self._last is None:
                return f"drive between the room of loudspeaker {loudspeaker} and one that gives poses"
            other = self._last.loudspeaker
            x, y, _ = self.motion(other).apply(self._last.pose.position)
            return f"drive to it with odometry from where loudspeaker {other} was left, near x {x:.1f}, y {y:.1f}"
        weak = self.frames.suspects(loudspeaker) or self.frames.chain(loudspeaker)
        tie = max(weak, key=vagueness)
        x, y, _ = self.frames.motions[tie.between[1]].apply(tie.poses[1].position)
        if FLOOR in tie.between:
            return f"drive between the room of loudspeaker {tie.between[1]} and its neighbours"
        first, second = tie.between
        return f"drive again between the rooms of loudspeakers {first} and {second}, near x {x:.1f}, y {y:.1f}"

    def has_had_fix(self, stamp_ns: int) -> bool:
        """Just before this time, so that the robot has hardly been carried off since."""
        return self._last is not None and abs(stamp_ns - self._last.stamp_ns) * 1e-9 < LOST_S

    def expected(self, stamp_ns: int, odometry: Pose | None) -> dict[int, Pose]:
        """Roughly where each map should have the robot now, by the last fix of any."""
        last = self._last
        if last is None or not self.frames.holds(last.loudspeaker):
            return {}
        driven, is_known = Pose.identity(), self.has_had_fix(stamp_ns)
        if odometry and last.odometry:
            driven = last.odometry.inverse() @ odometry
            is_known = bool(np.linalg.norm(driven.position) < _RECKONED)
        pose = self.motion(last.loudspeaker) @ last.pose @ driven
        return {number: self.motion(number).inverse() @ pose for number in self._held} if is_known else {}

    def guides(self, stamp_ns: int, odometry: Pose | None) -> dict[int, Pose]:
        """Where each map that has the robot puts it now, and under FLOOR the odometry: each in a frame of its own."""
        marks = filter(None, (trail.ahead(stamp_ns) for trail in self.trails))
        return {mark.loudspeaker: mark.pose for mark in marks} | ({FLOOR: odometry} if odometry else {})

    def break_off(self) -> None:
        """Nothing links what comes to what was."""
        self._last = None
        self.doorways.break_off()
        for trail in self.trails:
            trail.break_off()

    def forget(self, loudspeaker: int) -> None:
        """Maps that hung on this one stay where they are, with the doubt that they had."""
        before, ties = self.frames, self.doorways.ties
        self.trails[loudspeaker] = Trail()
        self.break_off()
        neighbours = {end for tie in ties if loudspeaker in tie.between for end in tie.between} - {FLOOR, loudspeaker}
        ties[:] = [tie for tie in ties if loudspeaker not in tie.between]
        self._solve()
        for other in filter(before.holds, sorted(neighbours)):
            pose = Pose(np.eye(3), before.held_at(other))
            # Where other ties still reach it, they are counted twice.
            doubt = before.doubt(before.jacobian(other, pose.position)) * (1 + self.frames.holds(other))
            ties.append(Tie((FLOOR, other), (pose, before.motions[other].inverse() @ pose), (doubt + doubt.T) / 2))
        self._solve()

    def floor_map(self, rooms: Sequence[RoomMap | None], signals: Sequence[str]) -> FloorMap:
        """Of each loudspeaker's map in its own frame."""
        parts = [
            Part(room, trail.places, self.frames.holds(number), signal).moved(self.motion(number)) if room else None
            for number, (room, trail, signal) in enumerate(zip(rooms, self.trails, signals, strict=True))
        ]
        return FloorMap(tuple(parts), tuple(tie.moved(self.motion) for tie in self.doorways.ties))

    def motion(self, loudspeaker: int) -> Pose:
        """From a map's frame to the floor's, if anything is known of that."""
        return self.frames.motions.get(loudspeaker, Pose.identity())

    def _solve(self) -> None:
        self.frames = Frames(self.doorways.ties, [trail.places for trail in self.trails])
        self._held = list(filter(self.frames.holds, range(len(self.trails))))
        self._places_solved = sum(len(trail.places) for trail in self.trails)

    def _stated(self, fix: Fix, pose: Pose, covariance: Array) -> Fix:
        """A map states the doubt of the air's scale over its own room. Between the rooms it is added here."""
        places = {number: self.trails[number].places for number in self._held}
        middles = {number: self.motion(number).apply(each.mean(0)) for number, each in places.items() if len(each)}
        rays = np.array(list(middles.values())) - middles[fix.loudspeaker]
        covariance[:3, :3] += self.air_error**2 * rays.T @ rays / len(rays)
        is_moved = self._is_two_d and len(middles) > 1
        return replace(fix, pose=pose.flattened() if is_moved else pose, covariance=(covariance + covariance.T) / 2)

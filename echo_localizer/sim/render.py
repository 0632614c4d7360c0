"""A scene's audio and ground truth, made as they are asked for, so that a run may be of any length."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.room import mirror_points
from echo_localizer.records import Burst, Miss, Odometry, window_extent
from echo_localizer.room_map import RoomMap, Wall
from echo_localizer.sim.acoustics import Acoustics
from echo_localizer.sim.beat import Beat
from echo_localizer.sim.diffuse import leaked
from echo_localizer.sim.drive import Drive
from echo_localizer.sim.events import CoveredMicrophone, Din, Lifted, of_kind
from echo_localizer.sim.furnished.acoustics import FurnishedAcoustics
from echo_localizer.sim.furnished.boxes import Box, Solids
from echo_localizer.sim.furnished.furniture import arrange
from echo_localizer.sim.furnished.interior import Interior
from echo_localizer.sim.furnished.people import People
from echo_localizer.sim.mounts import Mounts
from echo_localizer.sim.moving_array import MovingArray
from echo_localizer.sim.noise import Noise
from echo_localizer.sim.player import Player
from echo_localizer.sim.route import Route
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.wheels import Wheels

_QUIET_END_S = 0.4
_BLOCK = 4096
_HEADROOM = 0.7
_MUFFLED = 0.05  # the amplitude that a covered microphone still gets
_ROOM_KELVIN = 293.15
_OTHER_AIR_K = (1.5, 4.0)  # how much warmer or colder another day is
_DOUBLED_TWICE = 4  # by a surface beside the loudspeaker, and by one beside the microphones
# Independent streams of random numbers. Those in _LASTING are the same every day.
_RIG, _TIMING, _NOISE, _REVERBERATION, _WALLS, _PIECES, _MOUNTS, _CHAIRS, _PEOPLE, _DRIVE, _AIR = range(11)
_DIN, _LEAK, _REFURNISHING = range(11, 14)
_LASTING = (_RIG, _WALLS, _PIECES, _MOUNTS, _REFURNISHING)


@dataclass(frozen=True)
class Emission:
    """The truth about one burst. Times are seconds from the first sample."""

    time: float
    trigger: float  # the stamp that its trigger bears
    pose: Pose  # of the base frame in the room
    index: int  # among its loudspeaker's, counted from 0
    loudspeaker: int = 0


class Simulation:
    """The same scene always gives the same samples, however they are cut up."""

    def __init__(self, scene: Scene):
        self.scene = scene
        rng = self._rng(_RIG)
        self._route = Route(scene, rng)
        stated = np.array(scene.microphones, float)
        self._microphones = stated + scene.microphone_error * rng.standard_normal(stated.shape)
        self._mounts = Mounts(stated, scene.mount_shape, scene.mount_delay, self._rng(_MOUNTS))
        self._lags = np.reshape(scene.channel_lags if len(scene.channel_lags) else 0.0, (-1, 1))
        air = self._rng(_AIR)
        self._warmer = air.choice([-1, 1]) * air.uniform(*_OTHER_AIR_K) if scene.day else 0.0
        self._lean = Pose.identity().stepped(np.r_[0, 0, 0, scene.array_lean, 0])
        self._beat = Beat(scene)

        self._players = [Player(scene, number) for number in range(1 + len(scene.neighbours))]
        speakers = np.vstack([_places(player.scene) for player in self._players])
        clutter = self._clutter(speakers, rng)
        if scene.day:
            self._route = Route(scene, self._rng(_DRIVE))
        self._drive = Drive(scene, self._route, self._beat)
        self._wheels = Wheels(scene, self._drive, self._beat)
        for lift in of_kind(scene.events, Lifted):
            if self._route.microphone_tracks[..., 2].max() + lift.height >= scene.room.height:
                raise InputError(f"{lift} takes the microphones to the ceiling: lower its height")
        self._interior = interior = self._furnish(speakers) if scene.furnished else None
        people = interior and People(scene.people, scene.room, interior.solids, self._rng(_PEOPLE))

        def acoustics(player: Player, at: Array) -> Acoustics | FurnishedAcoustics:
            if interior and people:
                return FurnishedAcoustics(player.scene, player.loudspeaker, at, clutter, interior, people)
            return Acoustics(player.scene, player.loudspeaker, at, clutter)

        self._acoustics = [[acoustics(player, at) for at in _places(player.scene)] for player in self._players]
        # A stream cannot be scaled afterwards, so the level allows for the closest pass and for echoes that add up.
        nearest = np.linalg.norm(self._route.microphone_tracks[:, :, None] - speakers, axis=-1).min()
        direct = (_DOUBLED_TWICE if interior else 1) / nearest
        peak = max(player.loudspeaker.peak for player in self._players)
        loudest = peak * (direct + 25 / np.sqrt(scene.room.surface)) + Noise(scene, rng).peak
        self._gains = (_HEADROOM / loudest * np.reshape(scene.gain, (-1, 1))).astype(np.float32)

        self.channels = len(stated) + scene.loopback
        end = self.emission_time(scene.bursts - 1) + _QUIET_END_S - min(scene.trigger_latency, 0.0)
        self.frames = int(end * scene.sample_rate)

    def emission_time(self, index: int) -> float:
        """When burst `index`, counted from 0, leaves the loudspeaker."""
        return self._beat.emission(index)

    def emissions(self) -> Iterator[Emission]:
        """Those of all loudspeakers, in the order of time."""
        return heapq.merge(*map(self._emissions_of, range(len(self._players))), key=lambda emission: emission.time)

    def _emissions_of(self, number: int) -> Iterator[Emission]:
        rng, player = self._rng(_TIMING), self._players[number]
        for index in range(player.bursts):
            time = float(player.emission(index))
            trigger = time - self.scene.trigger_latency + self.scene.trigger_jitter * rng.standard_normal()
            yield Emission(time, trigger, self.pose_at(time), index, number)

    def pose_at(self, time: float) -> Pose:
        """The base frame in the room."""
        return self._drive.pose(time)

    def odometry_at(self, time: float) -> Odometry:
        """It starts at the identity and does not notice a kidnap. It has no faults but the scene's."""
        return self._wheels.at(time)

    def speed_of_sound_at(self, time: float) -> float:
        """The true one."""
        scene = self.scene
        progress = np.interp(time, [self.emission_time(0), self.emission_time(max(scene.bursts - 1, 1))], [0, 1])
        kelvin = self._warmer + scene.warming * progress
        return float((scene.true_speed_of_sound or scene.speed_of_sound) * np.sqrt(1 + kelvin / _ROOM_KELVIN))

    def mirror_points(self) -> Array:
        """The loudspeaker's reflection in each wall, heard or not, before it is moved."""
        speaker = np.array(self.scene.speaker, float)
        if self._interior:
            return self._interior.wall_mirror_points(speaker)
        return mirror_points(speaker, *self.scene.room.planes())

    def furniture_mirror_points(self) -> Array:
        """The same for each face of furniture or of an inner wall that is turned to the loudspeaker.

        A map that holds such a face has found neither a wall nor a false one.
        """
        speaker = np.array(self.scene.speaker, float)
        return self._interior.furniture_mirror_points(speaker) if self._interior else np.zeros((0, 3))

    def surveyed_map(self) -> RoomMap:
        """The map that a user would write by hand, in the room's frame."""
        speaker = np.array(self.scene.speaker, float)
        planes = zip(*self.scene.room.planes(), strict=True)
        walls = [Wall(normal, float(offset)) for normal, offset in planes if normal @ speaker < offset]
        return RoomMap(speaker, walls=tuple(walls))

    def chunks(self, frames: int) -> Iterator[Array]:
        """The audio, `frames` samples a channel at a time; the last chunk may be shorter."""
        waiting = np.zeros((self.channels, 0), np.float32)
        for block in self._blocks():
            waiting = np.hstack([waiting, block])
            while waiting.shape[1] >= frames:
                yield waiting[:, :frames]
                waiting = waiting[:, frames:]
        if waiting.shape[1]:
            yield waiting

    def audio(self) -> Array:
        """The whole recording: one row for each channel, float32, full scale 1."""
        return np.hstack(list(self._blocks()))

    def bursts(self, config: Config | None = None) -> Iterator[tuple[Burst, Emission]]:
        """Each burst's window as `config` (by default the scene's) would have it cut. Stamps count from sample 0.

        With no triggers, they are those that the node would find in the audio, each with the nearest emission.
        """
        config = config or self.scene.config()
        return self._triggered(config) if self.scene.triggers and not self.scene.neighbours else self._found(config)

    def _found(self, config: Config) -> Iterator[tuple[Burst, Emission]]:
        assembler = BurstAssembler(replace(config, interleaved=True), self.scene.signals(), screen=False)

        def windows() -> Iterator[Burst | Miss]:
            for number, block in enumerate(self._blocks()):
                assembler.add_samples(round(number * _BLOCK * 1e9 / self.scene.sample_rate), block)
                yield from assembler.take()
            yield from assembler.finish()

        trains = [self._emissions_of(number) for number in range(len(self._players))]
        pairs = [(next(train, None), next(train, None)) for train in trains]
        for window in windows():
            nearest, following = pairs[window.loudspeaker]
            while nearest and following and window.stamp_ns / 1e9 > (nearest.time + following.time) / 2:
                nearest, following = following, next(trains[window.loudspeaker], None)
            pairs[window.loudspeaker] = nearest, following
            if nearest and isinstance(window, Burst):
                yield window, nearest

    def _triggered(self, config: Config) -> Iterator[tuple[Burst, Emission]]:
        rate = self.scene.sample_rate
        uncertainty = config.trigger_uncertainty
        before, after = window_extent(self.scene.sweep[2], uncertainty, config.max_range / config.speed_of_sound)
        size, count, blocks = int(np.ceil((before + after) * rate)) + 1, len(self._microphones), self._blocks()
        held_from = -rate  # a window may reach past either end of the recording
        held, silence = np.zeros((count, rate), np.float32), np.zeros((count, _BLOCK), np.float32)
        for emission in self.emissions():
            stamp = emission.trigger + config.trigger_latency
            first = int(np.floor((stamp - before) * rate))
            while held_from + held.shape[1] < first + size:
                spent = max(0, held.shape[1] - 2 * size)
                held, held_from = np.hstack([held[:, spent:], next(blocks, silence)[:count]]), held_from + spent
            samples = held[:, first - held_from : first - held_from + size].copy()
            yield Burst(samples, round(stamp * 1e9), stamp - first / rate, uncertainty), emission

    def _blocks(self) -> Iterator[Array]:
        scene, count = self.scene, len(self._microphones)
        noise, played = Noise(scene, self._rng(_NOISE)), [0] * len(self._players)
        ringing: list[tuple[int, Array]] = []
        for start in range(0, self.frames, _BLOCK):
            end = min(start + _BLOCK, self.frames)
            for number, player in enumerate(self._players):
                index = played[number]
                while index < player.bursts and (first := int(player.emission(index) * scene.sample_rate)) < end:
                    if not player.is_silent(index):
                        ringing.append((first, self._without_losses(self._hear(number, index, first), first)))
                    index += 1
                played[number] = index
            block = np.zeros((self.channels, end - start), np.float32)
            block[:count] = noise.block(start, end - start)
            for din in of_kind(scene.events, Din):
                since, until = (int(time * scene.sample_rate) - start for time in self._beat.span(din))
                if (size := min(until, end - start) - max(since, 0)) > 0:
                    block[:count, max(since, 0) : until] += noise.din(size, din.decibels, self._rng(_DIN, start))
            for first, sound in ringing:
                part = sound[:, max(start - first, 0) : end - first]
                block[:, max(first - start, 0) :][:, : part.shape[1]] += part
            ringing = [(first, sound) for first, sound in ringing if first + sound.shape[1] > end]
            block[:count] *= self._gains
            yield np.clip(block, -1, 1, out=block)

    def _hear(self, number: int, index: int, first: int) -> Array:
        """One burst on every channel, from sample `first` on."""
        player = self._players[number]
        scene, time = player.scene, player.emission(index)
        delay, velocity, upright = time - first / scene.sample_rate, self._drive.velocity(time), self.pose_at(time)
        pose = upright @ self._lean
        velocities = (velocity[:3] + np.cross(velocity[3:], self._lean.apply(self._microphones))) @ upright.rotation.T
        acoustics = self._acoustics[number][-1 if 2 * index >= scene.bursts else 0]
        same_place_same_sound = self._rng(_REVERBERATION, round(self._drive.angle(time) * 1e4))
        air, rig = self.speed_of_sound_at(time), (self._microphones, velocities, self._mounts, self._lags)
        listening = MovingArray(time, delay, air, index in scene.blocked, pose, *rig)
        if outside := self._drive.outside(time):
            onset = delay + np.linalg.norm(pose.position - scene.speaker) / air
            sound = outside * leaked(scene, player.loudspeaker.sideways, onset, acoustics.size, self._rng(_LEAK, index))
            if outside < 1 and scene.room.clearance(pose.apply(self._microphones)).min() > 0:
                sound += (1 - outside) * acoustics.hear(listening, same_place_same_sound)
        else:
            sound = acoustics.hear(listening, same_place_same_sound)
        sound *= self._levels(round(index * scene.period / self.scene.period), player.volume(index))
        if not scene.loopback:
            return sound
        shift = np.exp(-2j * np.pi * np.fft.rfftfreq(acoustics.size) * delay * scene.sample_rate)
        wire = np.fft.irfft(np.fft.rfft(scene.signal(), acoustics.size) * shift, acoustics.size)
        return np.vstack([sound, _HEADROOM * wire])

    def _levels(self, index: int, volume: float) -> Array:
        """How much of a burst each microphone gets, as a column. `index` counts the first loudspeaker's."""
        scene = self.scene
        levels = np.full((len(self._microphones), 1), volume, np.float32)
        levels[[each.microphone for each in of_kind(scene.events, CoveredMicrophone) if each.covers(index)]] *= _MUFFLED
        levels[list(scene.dead_microphones)] = 0
        return levels

    def _without_losses(self, sound: Array, first: int) -> Array:
        for sample, count in self._beat.losses:
            if 0 <= sample - first < sound.shape[1]:
                sound = np.delete(sound, slice(sample - first, sample - first + count), axis=1)
        return sound

    def _furnish(self, speakers: Array) -> Interior:
        scene, lane = self.scene, self._route.lane()

        def with_more(boxes: Sequence[Box], names: Sequence[str], rng: np.random.Generator) -> list[Box]:
            return arrange(names, scene.room, boxes, lane, speakers, rng)

        heavy = [name for name in scene.pieces if name != "chair"]
        given = [*scene.boxes, *(box for wall in scene.partitions for box in wall.boxes(scene.room))]
        boxes = with_more(given, heavy, self._rng(_PIECES))
        # One after another, so that a larger share repeats the changes of a smaller one.
        placed, rng = boxes[len(given) :], self._rng(_REFURNISHING)
        for number in rng.permutation(len(placed))[: round(scene.refurnished * len(placed))]:
            boxes.remove(placed[number])
            boxes = with_more(boxes, [rng.choice(heavy)], rng)
        boxes = with_more(boxes, ["chair"] * (len(scene.pieces) - len(heavy)), self._rng(_CHAIRS))
        solids = Solids.of(boxes)
        if solids.clearance(speakers).min() <= 0:
            raise InputError("the loudspeaker is inside furniture or an inner wall: move it")
        if solids.clearance(self._route.microphone_tracks.reshape(-1, 3)).min() <= 0:
            raise InputError("the robot's microphones run into one of the scene's boxes: move that, or change the loop")
        if Solids.of(scene.body).clearance(self._microphones).min() <= 0:
            raise InputError("a microphone is inside the robot's body: raise it, or lower the body")
        return Interior(scene, boxes, self._rng(_WALLS))

    def _clutter(self, speakers: Array, rng: np.random.Generator) -> Array:
        """Objects stand out of the way of the robot and the loudspeaker; a crowded room gets fewer."""
        room = self.scene.room
        low, high = room.bounds
        spots = rng.uniform(low, np.minimum(high, [np.inf, np.inf, 1.7]), (30 * self.scene.furniture, 3))
        taken = np.vstack([self._route.microphone_tracks[::3].mean(1), speakers])
        free = np.linalg.norm(spots[:, None] - taken, axis=2).min(1) > 0.6
        return spots[free & (room.clearance(spots) > 0.15)][: self.scene.furniture]

    def _rng(self, stream: int, *details: int) -> np.random.Generator:
        day = [self.scene.day] if self.scene.day and stream not in _LASTING else []
        return np.random.default_rng([self.scene.seed, stream, *details, *day])


def _places(scene: Scene) -> Array:
    return np.array([scene.speaker] + ([scene.moved_speaker] if scene.moved_speaker else []), float)

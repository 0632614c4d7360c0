"""A scene's audio and ground truth, made as they are asked for, so that a run may be of any length."""

import heapq
from collections.abc import Iterator

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.geometry.pose import Pose
from echo_localizer.geometry.room import mirror_points
from echo_localizer.records import Burst, Odometry
from echo_localizer.room_map import RoomMap, Wall
from echo_localizer.sim.acoustics import Acoustics
from echo_localizer.sim.beat import Beat
from echo_localizer.sim.chance import Chance
from echo_localizer.sim.diffuse import leaked
from echo_localizer.sim.drive import Drive
from echo_localizer.sim.events import CoveredMicrophone, Din, Lifted, of_kind
from echo_localizer.sim.furnished.acoustics import FurnishedAcoustics
from echo_localizer.sim.furnished.people import People
from echo_localizer.sim.furnishing import furnish, scatter_clutter
from echo_localizer.sim.mounts import Mounts
from echo_localizer.sim.moving_array import MovingArray
from echo_localizer.sim.noise import Noise
from echo_localizer.sim.player import Player
from echo_localizer.sim.route import Route
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.wheels import Wheels
from echo_localizer.sim.windows import Emission, at_triggers, found_by_ear

_QUIET_END_S = 0.4
_BLOCK = 4096
_HEADROOM = 0.7
_MUFFLED = 0.05  # the amplitude that a covered microphone still gets
_ROOM_KELVIN = 293.15
_OTHER_AIR_K = (1.5, 4.0)  # how much warmer or colder another day is
_DOUBLED_TWICE = 4  # by a surface beside the loudspeaker, and by one beside the microphones


class Simulation:
    """The same scene always gives the same samples, however they are cut up."""

    def __init__(self, scene: Scene):
        self.scene = scene
        rng = Chance.RIG.rng(scene)
        self._route = Route(scene, rng)
        stated = np.array(scene.microphones, float)
        self._microphones = stated + scene.microphone_error * rng.standard_normal(stated.shape)
        self._mounts = Mounts(stated, scene.mount_shape, scene.mount_delay, Chance.MOUNTS.rng(scene))
        self._lags = np.reshape(scene.channel_lags if len(scene.channel_lags) else 0.0, (-1, 1))
        air = Chance.AIR.rng(scene)
        self._warmer = air.choice([-1, 1]) * air.uniform(*_OTHER_AIR_K) if scene.day else 0.0
        self._lean = Pose.identity().stepped(np.r_[0, 0, 0, scene.array_lean, 0])
        self._beat = Beat(scene)

        self._players = [Player(scene, number) for number in range(1 + len(scene.neighbours))]
        speakers = np.vstack([_places(player.scene) for player in self._players])
        clutter = scatter_clutter(scene, self._route, speakers, rng)
        if scene.day:
            self._route = Route(scene, Chance.DRIVE.rng(scene))
        self._drive = Drive(scene, self._route, self._beat)
        self._wheels = Wheels(scene, self._drive, self._beat)
        for lift in of_kind(scene.events, Lifted):
            if self._route.microphone_tracks[..., 2].max() + lift.height >= scene.room.height:
                raise InputError(f"{lift} takes the microphones to the ceiling: lower its height")
        self._interior = interior = (
            furnish(scene, self._route, self._microphones, speakers) if scene.furnished else None
        )
        people = interior and People(scene.people, scene.room, interior.solids, Chance.PEOPLE.rng(scene))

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
        rng, player = Chance.TIMING.rng(self.scene), self._players[number]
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
        if self.scene.triggers and not self.scene.neighbours:
            return at_triggers(self.scene, config, self._blocks(), self.emissions())
        trains = [self._emissions_of(number) for number in range(len(self._players))]
        return found_by_ear(self.scene, config, self._blocks(), trains)

    def _blocks(self) -> Iterator[Array]:
        scene, count = self.scene, len(self._microphones)
        noise, played = Noise(scene, Chance.NOISE.rng(self.scene)), [0] * len(self._players)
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
                    block[:count, max(since, 0) : until] += noise.din(
                        size, din.decibels, Chance.DIN.rng(self.scene, start)
                    )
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
        same_place_same_sound = Chance.REVERBERATION.rng(self.scene, round(self._drive.angle(time) * 1e4))
        air = self.speed_of_sound_at(time)
        listening = MovingArray(
            time=time,
            delay=delay,
            speed_of_sound=air,
            blocked=index in scene.blocked,
            pose=pose,
            microphones=self._microphones,
            velocities=velocities,
            mounts=self._mounts,
            lags=self._lags,
        )
        if outside := self._drive.outside(time):
            onset = delay + np.linalg.norm(pose.position - scene.speaker) / air
            sound = outside * leaked(
                scene, player.loudspeaker.sideways, onset, acoustics.size, Chance.LEAK.rng(self.scene, index)
            )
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


def _places(scene: Scene) -> Array:
    return np.array([scene.speaker] + ([scene.moved_speaker] if scene.moved_speaker else []), float)

"""One loudspeaker of a scene: what it plays, when, and how loudly."""

import math

from echo_localizer.sim.beat import Beat
from echo_localizer.sim.events import SpeakerOff, VolumeChange, of_kind
from echo_localizer.sim.loudspeaker import Loudspeaker
from echo_localizer.sim.scene import Scene

_GOLDEN = 0.618  # of a period, from one player's start to the next one's


class Player:
    def __init__(self, scene: Scene, number: int):
        """Number 0 is the scene's own loudspeaker, and the others are its neighbours."""
        self.scene = own = scene.of_loudspeaker(number)
        self.loudspeaker, self._beat = Loudspeaker(own), Beat(own)
        self._late, self._losses = own.period * (number * _GOLDEN % 1), []
        self.bursts = scene.bursts
        if number:
            first = Beat(scene)
            self._losses = [(sample / scene.sample_rate, count / scene.sample_rate) for sample, count in first.losses]
            end = first.emission(scene.bursts - 1)
            self.bursts = math.ceil(first.elapsed(end) / own.period) + 1
            while self.bursts and self.emission(self.bursts - 1) > end:
                self.bursts -= 1

    def emission(self, index: int) -> float:
        time = self._beat.emission(index) + self._late
        for at, seconds in self._losses:
            time -= min(max(time - at, 0), seconds)
        return time

    def is_silent(self, index: int) -> bool:
        return index in self.scene.silent or any(each.covers(index) for each in of_kind(self.scene.events, SpeakerOff))

    def volume(self, index: int) -> float:
        changes = of_kind(self.scene.events, VolumeChange)
        return float(10 ** ([0.0, *(each.decibels for each in changes if each.burst <= index)][-1] / 20))

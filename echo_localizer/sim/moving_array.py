"""The array during one burst, and when sound from a given place reaches it."""

from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose
from echo_localizer.sim.mounts import Mounts


@dataclass(frozen=True)
class MovingArray:
    time: float  # of the emission
    delay: float  # from the first sample that is rendered to the emission
    speed_of_sound: float
    blocked: bool  # no direct sound
    pose: Pose
    microphones: Array  # where they truly are, in the base frame
    velocities: Array  # of each, in the room
    mounts: Mounts
    lags: Array  # of each channel, as a column

    def flights(self, sources: Array, detours: Array) -> tuple[Array, Array, Array]:
        """For each microphone and source: the distance, the Doppler rate, and the arrival after the first sample."""
        offsets = self.pose.apply(self.microphones)[:, None] - sources
        distances = np.linalg.norm(offsets, axis=2)
        # The sound has to catch up with a microphone that recedes, and is then heard stretched.
        rates = 1 - np.einsum("mpk,mk->mp", offsets, self.velocities) / distances / self.speed_of_sound
        lengths = distances + detours + self.mounts.detours(self.pose.rotation, offsets, distances)
        return distances, rates, self.delay + lengths / self.speed_of_sound / rates + self.lags

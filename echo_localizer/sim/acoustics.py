"""What the microphones hear of one burst in a bare room: mirror paths, small objects and diffuse sound."""

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.sim.diffuse import LONGEST_TAIL_S, diffuse_envelope
from echo_localizer.sim.images import HIGHEST_ORDER, ImageModel
from echo_localizer.sim.loudspeaker import Loudspeaker
from echo_localizer.sim.moving_array import MovingArray
from echo_localizer.sim.scene import Scene

_FURNITURE_SIZE = 0.25  # metres; an object sends on as much sound as a sphere of twice this radius


class Acoustics:
    """One loudspeaker position in a scene's room. The direct sound has amplitude 1 at a metre."""

    def __init__(self, scene: Scene, loudspeaker: Loudspeaker, speaker: Array, furniture: Array):
        self._scene, self._loudspeaker, self._speaker, self._furniture = scene, loudspeaker, speaker, furniture
        self._images = ImageModel(scene.room, speaker)
        losses = scene.absorption, scene.scattering, scene.air_loss
        self._envelope = diffuse_envelope(scene, scene.room.surface, HIGHEST_ORDER, *losses)
        self.size = fft.next_fast_len(len(self._envelope) + len(loudspeaker.sideways), real=True)
        self._spectrum = fft.rfft(loudspeaker.sideways, self.size)

    def hear(self, listening: MovingArray, rng: np.random.Generator) -> Array:
        """`size` samples for each microphone."""
        microphones = listening.pose.apply(listening.microphones)
        scene, images = self._scene, self._images.heard_at(microphones)
        to_furniture = self._furniture - self._speaker
        detours = np.r_[np.zeros(len(images.orders)), np.linalg.norm(to_furniture, axis=1)]
        kept = np.sqrt((1 - scene.absorption) * (1 - scene.scattering)) ** images.orders
        strengths = np.r_[kept * (images.orders >= listening.blocked), _FURNITURE_SIZE / detours[len(kept) :]]
        departures = np.vstack([images.departures, to_furniture])
        visible = np.hstack([images.visible, np.ones((len(microphones), len(to_furniture)), bool)])

        distances, rates, arrivals = listening.flights(np.vstack([images.positions, self._furniture]), detours)
        levels = strengths / distances * np.exp(-scene.air_loss * (distances + detours))

        # Diffuse sound too has been reflected, so none comes before the first echo.
        first_echo = arrivals[:, : len(kept)][:, images.orders > 0].min(initial=LONGEST_TAIL_S)
        response = rng.standard_normal((len(microphones), len(self._envelope)), np.float32) * self._envelope
        response[:, : int(first_echo * scene.sample_rate) + 1] = 0
        sound = fft.irfft(fft.rfft(response, self.size) * self._spectrum, self.size)
        for row, heard in enumerate(visible):
            paths = arrivals[row, heard], rates[row, heard], levels[row, heard], departures[heard]
            sound[row] += self._loudspeaker.mix(self.size, *paths)
        return sound

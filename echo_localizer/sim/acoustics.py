"""What the microphones hear of one burst: mirror paths, furniture and diffuse sound."""

import numpy as np
from scipy import fft

from echo_localizer.arrays import Array
from echo_localizer.sim.images import HIGHEST_ORDER, ImageModel
from echo_localizer.sim.loudspeaker import Loudspeaker
from echo_localizer.sim.scene import Scene

_LONGEST_TAIL_S = 0.6
_TAIL_DECAY = 1e-5  # the tail ends once its power has fallen by this
_FURNITURE_SIZE = 0.25  # metres; an object sends on as much sound as a sphere of twice this radius


class Acoustics:
    """One loudspeaker position in a scene's room. The direct sound has amplitude 1 at a metre."""

    def __init__(self, scene: Scene, loudspeaker: Loudspeaker, speaker: Array, furniture: Array):
        self._scene, self._loudspeaker, self._speaker, self._furniture = scene, loudspeaker, speaker, furniture
        self._images = ImageModel(scene.room, speaker)
        self._speed = scene.true_speed_of_sound or scene.speed_of_sound
        self._envelope = self._diffuse_envelope()
        self.size = fft.next_fast_len(len(self._envelope) + len(loudspeaker.sideways), real=True)
        self._spectrum = fft.rfft(loudspeaker.sideways, self.size)

    def hear(
        self, microphones: Array, velocities: Array, delay: float, blocked: bool, rng: np.random.Generator
    ) -> Array:
        """`size` samples for each microphone, from `delay` seconds before the emission on."""
        scene, images = self._scene, self._images.heard_at(microphones)
        to_furniture = self._furniture - self._speaker
        detours = np.r_[np.zeros(len(images.orders)), np.linalg.norm(to_furniture, axis=1)]
        kept = np.sqrt((1 - scene.absorption) * (1 - scene.scattering)) ** images.orders
        strengths = np.r_[kept * (images.orders >= blocked), _FURNITURE_SIZE / detours[len(kept) :]]
        departures = np.vstack([images.departures, to_furniture])
        visible = np.hstack([images.visible, np.ones((len(microphones), len(to_furniture)), bool)])

        offsets = microphones[:, None] - np.vstack([images.positions, self._furniture])
        distances = np.linalg.norm(offsets, axis=2)
        # The sound has to catch up with a microphone that recedes, and is then heard stretched.
        rates = 1 - np.einsum("mpk,mk->mp", offsets, velocities) / distances / self._speed
        arrivals = delay + (distances + detours) / self._speed / rates
        levels = strengths / distances * np.exp(-scene.air_loss * (distances + detours))

        # Diffuse sound too has been reflected, so none comes before the first echo.
        first_echo = arrivals[:, : len(kept)][:, images.orders > 0].min(initial=_LONGEST_TAIL_S)
        response = rng.standard_normal((len(microphones), len(self._envelope)), np.float32) * self._envelope
        response[:, : int(first_echo * scene.sample_rate) + 1] = 0
        sound = fft.irfft(fft.rfft(response, self.size) * self._spectrum, self.size)
        for row, heard in enumerate(visible):
            paths = arrivals[row, heard], rates[row, heard], levels[row, heard], departures[heard]
            sound[row] += self._loudspeaker.mix(self.size, *paths)
        return sound

    def _diffuse_envelope(self) -> Array:
        """The spread of the diffuse impulse response, sample by sample.

        Images fill space at one for each room volume, so 4 pi c / V of energy would arrive each second if the walls
        took none. Of what they leave, all that the mirror paths do not carry is diffuse.
        """
        scene, room = self._scene, self._scene.room
        travelled = self._speed * np.arange(int(_LONGEST_TAIL_S * scene.sample_rate)) / scene.sample_rate
        reflections = travelled / (4 * room.volume / room.surface)
        left = (1 - scene.absorption) ** reflections * np.exp(-2 * scene.air_loss * travelled)
        rendered = 1 / (1 + np.exp(np.minimum(3 * (reflections - HIGHEST_ORDER - 0.5), 50)))
        mirrored = (1 - scene.scattering) ** reflections * rendered
        power = 4 * np.pi * self._speed / room.volume / scene.sample_rate * left * (1 - mirrored)
        low, high = room.bounds
        audible = (left > _TAIL_DECAY) | (travelled < (HIGHEST_ORDER + 1) * np.linalg.norm(high - low))
        return np.sqrt(power[audible]).astype(np.float32)

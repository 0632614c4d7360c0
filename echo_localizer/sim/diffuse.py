"""How much diffuse sound there is, and how it dies away."""

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.sim.scene import Scene

LONGEST_TAIL_S = 0.6
_TAIL_DECAY = 1e-5  # the tail ends once its power has fallen by this
_LEAK = 0.07  # the amplitude of a room's reverberation that is left beyond its door


def diffuse_envelope(
    scene: Scene, surface: float, highest_order: int, absorption: float, scattering: float, air_loss: float
) -> Array:
    """The spread of the diffuse impulse response, sample by sample.

    Images fill space at one for each room volume, so 4 pi c / V of energy would arrive each second if the walls
    took none. Of what they leave, all that the mirror paths up to `highest_order` do not carry is diffuse.
    """
    room, speed = scene.room, scene.true_speed_of_sound or scene.speed_of_sound
    travelled = speed * np.arange(int(LONGEST_TAIL_S * scene.sample_rate)) / scene.sample_rate
    reflections = travelled / (4 * room.volume / surface)
    left = (1 - absorption) ** reflections * np.exp(-2 * air_loss * travelled)
    rendered = 1 / (1 + np.exp(np.minimum(3 * (reflections - highest_order - 0.5), 50)))
    mirrored = (1 - scattering) ** reflections * rendered
    power = 4 * np.pi * speed / room.volume / scene.sample_rate * left * (1 - mirrored)
    low, high = room.bounds
    audible = (left > _TAIL_DECAY) | (travelled < (highest_order + 1) * np.linalg.norm(high - low))
    return np.sqrt(power[audible]).astype(np.float32)


def leaked(scene: Scene, burst: Array, onset: float, size: int, rng: np.random.Generator) -> Array:
    """What each microphone hears of a burst from outside the room: `size` samples, with no echo that stands out."""
    losses = {"absorption": scene.absorption, "scattering": 1.0, "air_loss": scene.air_loss}
    envelope = diffuse_envelope(scene, scene.room.surface, highest_order=0, **losses)[: size - len(burst)]
    response = _LEAK * envelope * rng.standard_normal((len(scene.microphones), len(envelope)), np.float32)
    response[:, : int(onset * scene.sample_rate) + 1] = 0
    return fft.irfft(fft.rfft(response, size) * fft.rfft(burst, size), size)

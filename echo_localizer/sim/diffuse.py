"""How much diffuse sound there is, and how it dies away."""

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.sim.scene import Scene

LONGEST_TAIL_S = 0.6
_TAIL_DECAY = 1e-5  # the tail ends once its power has fallen by this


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

"""Hiss, motor whine and a din."""

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.sim.scene import Scene

_REFERENCE_RMS = np.sqrt(0.5) / 3  # of the direct sound at 3 m
_MOTOR_HZ = 690.0
_HARMONICS = 12
_WANDER, _WANDER_RATE = 0.035, 1.3  # share of the motor's speed; radians a second


class Noise:
    def __init__(self, scene: Scene, rng: np.random.Generator):
        self._scene, self._rng = scene, rng
        self._hiss = float(_REFERENCE_RMS * 10 ** (-scene.snr_db / 20))
        amplitudes = 3 * self._hiss / np.sqrt(np.arange(1, _HARMONICS + 1))
        phases = rng.uniform(0, 2 * np.pi, (len(scene.microphones), _HARMONICS))
        self._whine = (amplitudes * np.exp(1j * phases)).astype(np.complex64)
        self.peak = 5 * self._hiss + scene.motor_whine * float(amplitudes.sum())

    def block(self, start: int, size: int) -> Array:
        """`size` samples for each microphone. Blocks must be asked for in order."""
        scene = self._scene
        noise = self._hiss * self._rng.standard_normal((len(scene.microphones), size), np.float32)
        if scene.motor_whine:
            time = (start + np.arange(size)) / scene.sample_rate
            turns = _MOTOR_HZ * (time + _WANDER / _WANDER_RATE * np.sin(_WANDER_RATE * time))
            count = min(_HARMONICS, int(scene.sample_rate / 2 / (_MOTOR_HZ * (1 + _WANDER))))
            fundamental = np.exp(2j * np.pi * turns).astype(np.complex64)
            noise += (self._whine[:, :count] @ np.cumprod(np.broadcast_to(fundamental, (count, size)), axis=0)).real
        return noise

    def din(self, size: int, decibels: float, rng: np.random.Generator) -> Array:
        """So far over the hiss. Its treble is the weaker part."""
        white = rng.standard_normal((len(self._scene.microphones), size + 1), np.float32)
        return self._hiss * 10 ** (decibels / 20) * (0.6 * white[:, :-1] + 0.8 * white[:, 1:])

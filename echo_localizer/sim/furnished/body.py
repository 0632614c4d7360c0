"""The robot's own body: it hides what comes from below, and its decks reflect what comes from above."""

from collections.abc import Sequence

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.sim.furnished.boxes import Box, Solids
from echo_localizer.sim.furnished.edges import Legs, aperture, shadows
from echo_localizer.sim.furnished.materials import material_named, mirrored_amplitude


class Body:
    """All is in the base frame."""

    def __init__(self, boxes: Sequence[Box], frequencies: Array, wavelengths: Array):
        self._solids, self._wavelengths = Solids.of(boxes), wavelengths
        self._tops = self._solids.centres[:, 2] + self._solids.halves[:, 2]
        shares = [material_named(box.material).shares(frequencies) for box in boxes]
        self._reflectances = mirrored_amplitude(np.reshape(shares, (-1, 2, len(frequencies))))

    def pass_on(self, sources: Array, microphones: Array) -> tuple[Array, Array, Array, Array]:
        """The sources, followed by their images in the decks.

        Returns which source each one stems from and where it is, and for each microphone its gains and its detour.
        """
        solids, count = self._solids, len(microphones)
        deck, origin = np.nonzero(sources[:, 2] > self._tops[:, None])
        images = sources[origin]
        images[:, 2] = 2 * self._tops[deck] - images[:, 2]
        positions = np.vstack([sources, images])
        gains = np.zeros((count, len(positions), len(self._wavelengths)))
        gains[:, : len(sources)] = 1
        starts = np.tile(positions, (count, 1, 1))

        microphone, image = np.nonzero(microphones[:, 2:] > self._tops[deck])
        box, rays = deck[image], microphones[microphone] - images[image]
        lengths = np.linalg.norm(rays, axis=1)
        share = (microphones[microphone, 2] - self._tops[box]) / rays[:, 2]
        points = microphones[microphone] - share[:, None] * rays
        places, slants = np.einsum("pak,spk->spa", solids.axes[box, :2], [points - solids.centres[box], rays])
        sides = (1 - share) * lengths, share * lengths
        reflected = aperture(places, solids.halves[box, :2], slants / lengths[:, None], *sides, self._wavelengths)
        gains[microphone, len(sources) + image] = reflected * self._reflectances[box]
        starts[microphone, len(sources) + image] = points

        microphone, path = np.nonzero(gains[..., 0] > 0.02)
        starts, touched = starts[microphone, path], np.r_[np.full(len(sources), -1), deck][path]
        before = np.linalg.norm(starts - positions[path], axis=1)
        numbers, touched = microphone * len(positions) + path, np.column_stack([touched, touched])
        legs = Legs(starts, microphones[microphone], before, after=0 * before, touched=touched, paths=numbers)
        left, detours = shadows(legs, solids, self._wavelengths, count * len(positions))
        origins = np.r_[np.arange(len(sources)), origin]
        return origins, positions, gains * left.reshape(gains.shape), detours.reshape(count, -1)

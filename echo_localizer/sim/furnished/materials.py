"""What a surface does to the sound that it reflects."""

from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError

_STATED_AT_HZ = (2000.0, 20000.0)


@dataclass(frozen=True)
class Material:
    """Each share is given at 2 and at 20 kHz."""

    absorption: tuple[float, float]  # of the energy that arrives
    scattering: tuple[float, float]  # of the rest

    def shares(self, frequencies: Array) -> Array:
        """Two rows: what is absorbed, and what is scattered."""
        octaves, stated = np.log2(frequencies), np.log2(_STATED_AT_HZ)
        return np.array([np.interp(octaves, stated, pair) for pair in (self.absorption, self.scattering)])


# Plausible values, not measured ones: tables of absorption end at 4 or 8 kHz.
MATERIALS = {
    "glass": Material((0.03, 0.05), (0.02, 0.06)),
    "plastic": Material((0.05, 0.1), (0.05, 0.2)),
    "concrete": Material((0.03, 0.08), (0.12, 0.45)),
    "plaster": Material((0.05, 0.13), (0.1, 0.38)),
    "wood": Material((0.09, 0.15), (0.1, 0.3)),
    "brick": Material((0.05, 0.12), (0.2, 0.8)),
    "books": Material((0.3, 0.5), (0.7, 0.95)),
    "carpet": Material((0.45, 0.8), (0.12, 0.4)),
    "cloth": Material((0.65, 0.85), (0.45, 0.85)),
    "ceiling_tile": Material((0.7, 0.85), (0.12, 0.45)),
}


def material_named(name: str) -> Material:
    if name not in MATERIALS:
        raise InputError(f"{name!r} is not a material: choose from {', '.join(MATERIALS)}")
    return MATERIALS[name]


def mirrored_amplitude(shares: Array) -> Array:
    """What a mirror path keeps, for `shares` (..., 2, frequencies)."""
    return np.sqrt((1 - shares).prod(-2))

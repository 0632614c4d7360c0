"""Smooth functions of direction: the real spherical harmonics up to degree 4."""

import numpy as np

from echo_localizer.aliases import Array

_HIGHEST = 4
# Powers of x, y and z. On the sphere, z squared follows from the other two.
_POWERS = np.array(
    [(n - y - z, y, z) for n in range(_HIGHEST + 1) for z in range(min(n, 1) + 1) for y in range(n - z + 1)]
)
DEGREES = _POWERS.sum(1)
# For each of them a column of as many factors: x, y, z, or 3 for a one.
_FACTORS = np.array([np.repeat(range(4), [*powers, _HIGHEST - powers.sum()]) for powers in _POWERS]).T
UPWARD = 3  # the harmonic that goes with z


def harmonics(directions: Array) -> Array:
    """25 numbers for each unit vector, each with a mean square of 1 over the sphere: 1, then x, y, z times root 3, ...

    Parameter files hold weights of these, so their order is part of that format.
    """
    return _monomials(directions) @ _ORTHONORMAL


def turned(weights: Array, rotation: Array) -> Array:
    """The weights (a column for each function) of the same functions, turned."""
    directions, shares = _sphere()
    return harmonics(directions).T * shares @ harmonics(directions @ rotation) @ weights


def _sphere() -> tuple[Array, Array]:
    """Directions and weights that average the product of two harmonics exactly."""
    heights, weights = np.polynomial.legendre.leggauss(_HIGHEST + 1)
    z, turn = np.meshgrid(heights, np.linspace(0, 2 * np.pi, 2 * _HIGHEST + 1, endpoint=False))
    directions = np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], -1)
    return directions.reshape(-1, 3), np.tile(weights, len(z)) / (2 * len(z))


def _monomials(directions: Array) -> Array:
    factors = np.empty((4, len(directions)))
    factors[:3], factors[3] = directions.T, 1
    return np.multiply.reduce(factors.take(_FACTORS, 0)).T


def _gram_schmidt() -> Array:
    directions, weights = _sphere()
    values = _monomials(directions)
    return np.linalg.inv(np.linalg.cholesky(values.T * weights @ values)).T


_ORTHONORMAL = _gram_schmidt()

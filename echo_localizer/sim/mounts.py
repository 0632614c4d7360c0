"""What a microphone's mount adds to the sound's way."""

from collections.abc import Callable

import numpy as np

from echo_localizer.aliases import Array

# The share of the greatest delay, by the cosine between the mount's axis and the way to the source.
MOUNT_SHAPES: dict[str, Callable[[Array], Array]] = {
    "stalk": lambda cosine: cosine**4,  # along the stalk, from either end
    "ball": lambda cosine: ((1 - cosine) / 2) ** 2,  # from behind, round what the capsule is set in
    "clip": lambda cosine: (1 + np.tanh(3 * cosine)) / 2,  # from one side, which differs for each microphone
}


class Mounts:
    """A mount's axis points away from the array's centre, except a clip's, which points any way."""

    def __init__(self, microphones: Array, shape: str, delay: float, rng: np.random.Generator):
        self._shape, self._delay = MOUNT_SHAPES[shape], delay
        axes = rng.standard_normal(microphones.shape) if shape == "clip" else microphones - microphones.mean(0)
        axes[np.linalg.norm(axes, axis=1) < 1e-3] = 0, 0, 1
        self._axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)

    def detours(self, rotation: Array, offsets: Array, distances: Array) -> Array | float:
        """Metres added, for `offsets` from each source to each microphone, in the room."""
        if not self._delay:
            return 0.0
        return self._delay * self._shape(-np.einsum("mpk,mk->mp", offsets, self._axes @ rotation.T) / distances)

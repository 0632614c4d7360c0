"""Keeps each scene's sound on disk while the tests run, so that it is rendered once for all tests and workers."""

import fcntl
import hashlib
import sys
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from echo_localizer.sim.render import Simulation

_LONGEST_S = 60  # a longer scene is rendered as it is heard, since a test may want only its beginning


def rendered_once(folder):
    """A context in which every Simulation takes its sound from `folder`, or leaves it there."""
    render = Simulation._blocks

    def blocks(simulation):
        if simulation.frames > _LONGEST_S * simulation.scene.sample_rate:
            yield from render(simulation)
            return
        path = folder / _name(simulation.scene)
        with open(path.with_suffix(".lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                np.savez(part := path.with_suffix(".part.npz"), *render(simulation))
                part.rename(path)
        with np.load(path) as stored:
            kept = [stored[name] for name in stored.files]
        yield from kept

    return patch.object(Simulation, "_blocks", blocks)


def _name(scene):
    audible = replace(scene, triggers=True, odometry=False, odometry_drift=0.0, two_d_mode=False)
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        return f"{hashlib.sha256(repr(audible).encode()).hexdigest()}.npz"

"""The ranges that a source should have, how they change with the state, and how well they can be measured.

A source's ranges are compared in the rig's basis: their mean, then the two or three parts of their gradient.
"""

from dataclasses import dataclass, field

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import Pulse
from echo_localizer.echoes.harmonics import DEGREES, UPWARD, harmonics
from echo_localizer.echoes.rig import Rig
from echo_localizer.evidence.constants import BENT, DELAY_ERRORS, LEAN, PATH_ERROR, RIG_ERROR, SHADOW, TAILS
from echo_localizer.evidence.state import CLOCK, POSE, SIZE, STRETCH, VELOCITY


@dataclass(frozen=True)
class Expected:
    """For each source."""

    ranges: Array  # at each microphone
    jacobian: Array  # of the ranges in the rig's basis, by a step of the state
    by_velocity: Array  # their derivative by its velocity, if it moves while it listens
    harmonics: Array  # of its direction


@dataclass
class RangeModel:
    """The rig, and what has been learnt of how far ranges stray in this room."""

    rig: Rig
    speed_of_sound: float
    pulse: Pulse = field(init=False)  # of the burst in hand
    moves: float = 0.5  # the chance that the robot keeps moving while it listens, and does not stop for each burst
    path_error: float = PATH_ERROR
    rig_error: float = RIG_ERROR
    turn_error: float = 0.0
    learns_lean: bool = False  # of a flat array, as the heights of its microphones, while it is held to its floor
    usual_delay_errors: Array = field(default_factory=DELAY_ERRORS.copy)  # of such a rig
    delay_errors: Array = field(default_factory=DELAY_ERRORS.copy)
    delay_doubts: Array = field(init=False)  # standard deviation of each of the rig's delays

    def expect(self, points: Array, velocity: Array, clock: Array | float, stretch: Array | float) -> Expected:
        """`points` are in the array's frame. The rest is one state's, or has a row for each point."""
        rig, pulse = self.rig, self.pulse
        offsets = rig.microphones - points[:, None]
        straight = np.sqrt(np.einsum("smi,smi->sm", offsets, offsets)) + 1e-9
        by_pose = np.empty((*straight.shape, 6))
        by_pose[..., :3], by_pose[..., 3:] = offsets, (points @ rig.crosses).reshape(offsets.shape)
        by_pose /= straight[..., None]
        # Each echo is heard later than the emission, and the Doppler effect acts as a further delay.
        by_velocity = by_pose * (straight / self.speed_of_sound + pulse.phase_lag)[..., None]
        by_velocity += (pulse.envelope_lag - pulse.phase_lag) * (rig.mean @ by_pose)[:, None]
        drift = (by_velocity @ velocity[..., None])[..., 0]
        waves = harmonics(points / np.sqrt(np.einsum("si,si->s", points, points) + 1e-18)[:, None])
        ranges = (straight.T * (1 + stretch) + clock).T + self.moves * drift + waves @ rig.delays

        jacobian = np.zeros((len(points), rig.basis.shape[1], SIZE))
        jacobian[..., POSE] = rig.basis.T @ by_pose
        by_velocity = rig.basis.T @ by_velocity
        jacobian[..., VELOCITY] = self.moves * by_velocity
        jacobian[:, 0, CLOCK] = 1
        jacobian[..., STRETCH] = straight @ rig.basis
        return Expected(ranges, jacobian, by_velocity, waves)

    def noise(self, snr: Array) -> Array:
        """The variances that diffuse sound causes: the Cramér-Rao bounds for a pulse's envelope and for its phase."""
        scales = [self.pulse.width**2, *[self.rig.count / self.pulse.carrier**2] * self.rig.gradient.shape[1]]
        return (0.5 / (snr + 1e-3))[:, None] * scales

    def bends(self, losses: Array) -> Array:
        """The variances of sound that has come round an edge, by the log of the power that it lost there."""
        depths = np.interp(losses, SHADOW, [0, 1])
        return np.outer(depths, [BENT[0], *[BENT[1] * self.rig.lever] * self.rig.gradient.shape[1]]) ** 2

    def delay_kinds(self) -> Array:
        """For each part of the gradient and each harmonic, its row of delay_errors; one past them for a lean."""
        kinds = np.minimum(DEGREES, 2)
        kinds[UPWARD] += 2 * self.learns_lean
        return np.tile(kinds, self.rig.gradient.shape[1])

    def delay_priors(self) -> Array:
        """Their standard deviations."""
        return np.append(self.delay_errors, LEAN * self.rig.lever / np.sqrt(3))[self.delay_kinds()]

    def errors(self) -> Array:
        """The variances that remain however loud a source is."""
        return np.array([self.path_error, *[self.rig_error] * self.rig.gradient.shape[1]]) ** 2


def robust_weights(chi2: Array, dimensions: int) -> Array:
    """Those of Student's distribution: a range that is far off counts less."""
    return (TAILS + dimensions) / (TAILS + chi2)

"""The ranges that a source should have, how they change with the pose, and how well they can be measured."""

from dataclasses import dataclass

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.echoes.echogram import Pulse
from echo_localizer.echoes.heard import Heard
from echo_localizer.echoes.rig import Rig

_FIRST_RIG_ERROR = 0.002
_RIG_ERROR_RANGE = (0.00015, 0.005)
_SURE_ODDS = 4.0
_COLOUR_ERROR = 0.05  # in pulse widths: a loudspeaker's delay depends on the direction in which the sound leaves it


@dataclass(frozen=True)
class Expected:
    """For each source (rows) and microphone (columns)."""

    ranges: Array  # for an array at rest
    by_pose: Array  # derivative by a step of the array in its own frame: shift, then turn
    by_twist: Array  # derivative by its velocity while it listens


class RangeModel:
    """Holds what has been learnt about the rig."""

    def __init__(self, rig: Rig, speed_of_sound: float):
        self.nominal = rig
        self.speed_of_sound = speed_of_sound
        self.pulse = Pulse(1.0, 1.0, 0.0, 0.0, np.zeros(0))
        self.rig_error = _FIRST_RIG_ERROR
        self.calibration = np.zeros(2 + rig.microphones.size)
        self.rig = rig
        self.moving_odds = 0.0  # log odds that the robot keeps moving while it listens

    @property
    def moves(self) -> float:
        """1 if the robot keeps moving while it listens, 0 if it stops for each burst."""
        return float(self.calibration[0])

    @property
    def rig_misfits(self) -> bool:
        return self.rig_error > 0.95 * _RIG_ERROR_RANGE[1]

    @property
    def habit_is_known(self) -> bool:
        return abs(self.moving_odds) > _SURE_ODDS

    def calibrate(self, step: Array) -> None:
        """The entries are `moves`, the loudspeaker's delay in metres, and each microphone's offset."""
        self.calibration = self.calibration + step
        self.rig = Rig(self.nominal.microphones + self.calibration[2:].reshape(-1, 3))

    def expect(self, points: Array) -> Expected:
        """`points` are in the array's frame."""
        microphones = self.nominal.microphones + self.calibration[2:].reshape(-1, 3)
        offsets = microphones - points[:, None]
        ranges = np.sqrt(np.einsum("smi,smi->sm", offsets, offsets))
        by_pose = np.empty((*ranges.shape, 6))
        away = by_pose[..., :3] = offsets / ranges[..., None]
        for axis, (a, b) in enumerate(((1, 2), (2, 0), (0, 1)), 3):
            by_pose[..., axis] = microphones[:, a] * away[..., b] - microphones[:, b] * away[..., a]
        # Each echo is heard later than the emission, and the Doppler effect acts as a further delay.
        by_twist = by_pose * (ranges / self.speed_of_sound + self.pulse.phase_lag)[..., None]
        by_twist += (self.pulse.envelope_lag - self.pulse.phase_lag) / len(microphones) * by_pose.sum(1, keepdims=True)
        return Expected(ranges + self.calibration[1], by_pose, by_twist)

    def variances(self, heard: Heard) -> tuple[Array, Array]:
        """Of each microphone's range apart from the others', and of what they have in common."""
        noise = 0.5 / (heard.snr + 1e-9) * np.maximum(1, heard.unlikeness)
        common = self.pulse.width**2 * (noise / heard.ranges.shape[1] + _COLOUR_ERROR**2)
        return noise / self.pulse.carrier**2 + self.rig_error**2, common + self.rig_error**2 / 4

    def learn_rig_error(self, heard: Heard) -> None:
        """From how far sources that surely are real fail the Cayley-Menger test."""
        apart = self.variances(heard)[0]
        surprise = np.minimum(self.rig.misfit(heard.ranges) ** 2 / apart, 4) / 0.92 - 1
        say = self.rig_error**2 / apart  # faint sources say little about the rig
        change = np.exp(0.4 * (say @ surprise) / max(say.sum(), 2.0))
        self.rig_error = float(np.clip(self.rig_error * change, *_RIG_ERROR_RANGE))


def robust_weights(chi2: Array) -> Array:
    """Full weight for a source that fits, and next to none for one that is far off."""
    return 1 / (1 + (chi2 / 12) ** 2)

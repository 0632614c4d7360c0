"""Bursts from a few chosen sources and nothing else, so that every range is known exactly."""

import numpy as np

from echo_localizer.config import Config
from echo_localizer.echoes.signal import sweep
from echo_localizer.records import QUIET_LEAD_S, Burst

MICROPHONES = np.array([[0.18, 0.0, 0.09], [-0.09, 0.16, 0.12], [-0.1, -0.15, 0.07], [0.0, 0.02, 0.35]])
SPEED = 343.0
CONFIG = Config(mic_positions=tuple(MICROPHONES.ravel().tolist()), trigger_uncertainty=0.0)
SIGNAL = sweep(2000, 18000, 0.01, 48000)


def ranges_to(sources, microphones=MICROPHONES):
    return np.linalg.norm(np.reshape(sources, (-1, 1, 3)) - microphones, axis=2)


def burst_from(ranges, rng, index=0, noise=1e-3, signal=SIGNAL, rate=48000, levels=None):
    """Each row of ranges is one source, whose level falls with its range unless given."""
    size = round(0.1 * rate)
    levels = 1 / ranges if levels is None else np.reshape(levels, (-1, 1))
    delays = (ranges / SPEED + QUIET_LEAD_S)[..., None] * np.fft.rfftfreq(size, 1 / rate)
    spectrum = (levels[..., None] * np.exp(-2j * np.pi * delays)).sum(0) * np.fft.rfft(signal, size)
    samples = 0.2 * np.fft.irfft(spectrum, size) + noise * rng.standard_normal((ranges.shape[1], size))
    return Burst(samples.astype(np.float32), (index + 1) * 200_000_000, QUIET_LEAD_S)

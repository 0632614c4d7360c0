"""Recordings for the tests, written by another hand than the one that reads them."""

import numpy as np
from scipy.io import wavfile


def write_wav(path, samples, sample_rate):
    """`samples` is one channel, or one row a channel."""
    wavfile.write(path, sample_rate, np.ascontiguousarray(samples.T, np.float32))

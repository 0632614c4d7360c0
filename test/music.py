"""A band that plays in the room, with drums that fill the burst's band."""

import numpy as np


def with_music(audio, loudness=2.0, beat_s=0.27, rate=48000):
    """`loudness` is against that of the audio. The band stands off to one side of the array."""
    rng, tune = np.random.default_rng(4), np.zeros(audio.shape[1] + rate)
    time = np.arange(round(beat_s * rate)) / rate
    for start in range(3000, audio.shape[1], len(time)):
        overtones = np.arange(1, 12)[:, None]
        note = (np.sin(2 * np.pi * rng.uniform(200, 900) * overtones * time) / overtones).sum(0) * np.exp(-5 * time)
        tune[start : start + len(time)] += note + 2 * rng.standard_normal(len(time)) * np.exp(-70 * time)
    heard = np.array([tune[7 * row : 7 * row + audio.shape[1]] for row in range(len(audio))])
    mixed = audio + loudness * (audio.std() or 1) / heard.std() * heard
    return (0.8 * mixed / np.abs(mixed).max()).astype(np.float32)

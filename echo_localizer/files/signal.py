"""The emitted bursts that the parameters call for."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.config.limits import MAX_BURST_S
from echo_localizer.echoes.signal import leaks, occupied_band, sweep
from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.wav import open_sound, write_playable_wav

_MAX_FILE_S = 120
_MAX_PAUSE_S = 0.02
_SILENT_SHARE = 1e-3  # of the peak
_FADE_SHARE = 0.05  # of the burst's length: so much silence at either end is the burst's own fade, not padding
_MIN_SAMPLES, _CELL = 16, 256
_MOST_ALIKE = 0.1  # power, in each other's matched filter: with more, a burst's leak is as loud as its own echoes
# The Doppler effect blurs a sweep by its length times its band, and shifts it by the time that it would take from 0 Hz.
# Beyond these, a simulated robot at 0.6 m/s got few poses or none.
_MOST_HERTZ_SECONDS, _LONGEST_FROM_ZERO_S = 2400.0, 0.25


def load_signals(config: Config) -> tuple[Array, ...]:
    """Each loudspeaker's burst at config.sample_rate, with a peak of 1. Its first sample leaves at the emission."""
    signals = _signals_of(config)
    for signal, name in zip(signals, config.signal_files or [config.signal_file or "the sweep"], strict=True):
        _report_length(signal, config.sample_rate, name)
    return signals


def _signals_of(config: Config) -> tuple[Array, ...]:
    if config.signal_files:
        source = "audio" if len(config.signal_files) > 1 else config.trigger_source
        alone = replace(config, signal_files=(), trigger_source=source)
        signals = tuple(_load_file(replace(alone, signal_file=path), "signal_files:") for path in config.signal_files)
        _check_apart(signals, config.signal_files)
        return signals
    if config.signal_file:
        return (_load_file(config, "signal_file"),)
    return (sweep(config.sweep_start, config.sweep_end, config.sweep_duration, config.sample_rate),)


def load_signal(config: Config) -> Array:
    """The burst of the only loudspeaker, or of the first."""
    return load_signals(config)[0]


def write_signals(folder: PathLike, signals: Sequence[Array], rate: int) -> tuple[str, ...]:
    """A WAV for each. Returns the value of signal_files."""
    paths = tuple(str(Path(folder).absolute() / f"signal_{number}.wav") for number in range(len(signals)))
    for path, signal in zip(paths, signals, strict=True):
        write_playable_wav(path, signal[:, None], rate, 1)
    return paths


def _report_length(signal: Array, rate: int, name: str) -> None:
    low, high = occupied_band(signal, rate)
    longest = min(_MOST_HERTZ_SECONDS / (high - low + 1), _LONGEST_FROM_ZERO_S * 2 * (high - low) / (high + low + 1))
    if len(signal) / rate > longest:
        lengths = f"{name} lasts {1e3 * len(signal) / rate:.0f} ms, and its band allows {1e3 * longest:.0f} ms"
        cure = "shorten it, widen its band, or drive slowly"
        logging.getLogger(__name__).warning("%s: the robot's motion will cost poses, so %s", lengths, cure)


def _check_apart(signals: tuple[Array, ...], paths: tuple[str, ...]) -> None:
    peaks = leaks(signals, _CELL).max(2)
    likeness = np.triu(np.sqrt(peaks * peaks.T), 1)
    if likeness.max() > _MOST_ALIKE:
        first, second = np.argwhere(likeness == likeness.max())[0]
        raise InputError(
            f"signal_files: {paths[first]} and {paths[second]} are too alike to tell apart ({likeness.max():.0%}, "
            f"and the limit is {_MOST_ALIKE:.0%}): play sweeps that differ in direction or length, as from "
            "echo-localizer signal --loudspeakers"
        )


def _load_file(config: Config, parameter: str) -> Array:
    try:
        burst, rate = _read_one_channel(config.signal_file, config.signal_start)
        burst = _resampled(_unpadded(burst, rate, config), rate, config)
    except InputError as error:
        raise InputError(f"{parameter} {error}") from error
    return burst / np.abs(burst).max()


def _read_one_channel(path: str, start_s: float) -> tuple[Array, int]:
    with open_sound(path) as sound:
        if sound.frames > _MAX_FILE_S * sound.sample_rate:
            raise InputError(f"{path} is over {_MAX_FILE_S} s long: it must hold one burst, not a train of them")
        samples = sound.read(round(start_s * sound.sample_rate), sound.frames).astype(float)
    if not np.isfinite(samples).all():
        raise InputError(f"{path} holds samples that are not numbers: export it again")
    if samples.size == 0 or not np.ptp(samples, axis=1).any():
        raise InputError(f"{path} is silent from signal_start ({start_s:g} s) on: it must hold the emitted burst")
    energies = np.einsum("ij,ij->i", samples, samples)
    burst = samples[energies.argmax()]
    unlike_burst = energies - (samples @ burst) ** 2 / energies.max()
    if unlike_burst.max() > 0.1 * energies.max():
        raise InputError(f"{path} has different sounds on its channels: keep only the one that is played")
    return burst, sound.sample_rate


def _unpadded(samples: Array, rate: int, config: Config) -> Array:
    loud = np.flatnonzero(np.abs(samples) > _SILENT_SHARE * np.abs(samples).max())
    length = loud[-1] + 1 - loud[0]
    if length > MAX_BURST_S * rate or np.diff(loud).max(initial=0) > _MAX_PAUSE_S * rate:
        raise InputError(
            f"{config.signal_file} sounds for {length / rate:.3g} s: it must hold one burst, not a train of them, "
            f"with no pause and no longer than {MAX_BURST_S:g} s"
        )
    if length < _MIN_SAMPLES:
        raise InputError(f"{config.signal_file} holds only a click: use a sweep of some milliseconds")
    fade = math.ceil(_FADE_SHARE * length)
    start = 0 if config.signal_start else _padding(samples, loud[0], fade)
    end = len(samples) - _padding(samples[::-1], len(samples) - 1 - loud[-1], fade)
    if start:
        _report_leading_silence(start / rate, config)
    return np.trim_zeros(samples[start:end], "b")


def _padding(samples: Array, first_loud: int, fade: int) -> int:
    """How many samples come before the burst, which begins at the last zero before its fade-in."""
    if first_loud <= fade:
        return 0
    zeros = np.flatnonzero(samples[first_loud - fade : first_loud] == 0)
    return int(first_loud - fade + zeros[-1] if len(zeros) else first_loud)


def _report_leading_silence(seconds: float, config: Config) -> None:
    """Nothing in the file tells whether the trigger marks its first sample or its first sound."""
    if config.trigger_source == "audio":
        return
    fault = f"{config.signal_file} begins with {seconds:.7g} s of silence"
    cure = f"set signal_start: {seconds:.7f}, and if the trigger marks the file's start, add that to trigger_latency"
    if config.trigger_uncertainty == 0 and config.loopback_channel < 0:
        # A wrong guess would shift every range, and nothing would estimate the shift.
        raise InputError(f"{fault}, so an exact trigger is ambiguous: {cure}")
    if seconds > config.trigger_uncertainty / 2:
        logging.getLogger(__name__).warning("signal_file %s, which is skipped: %s", fault, cure)


def _resampled(burst: Array, rate: int, config: Config) -> Array:
    if rate == config.sample_rate:
        return burst
    highest = occupied_band(burst, rate)[1]
    if highest > config.sample_rate / 2:
        raise InputError(
            f"{config.signal_file} reaches {highest:.0f} Hz, above the Nyquist frequency of "
            f"{config.sample_rate / 2:g} Hz: use a lower signal, or raise sample_rate"
        )
    from scipy.signal import resample  # slow to import, and seldom needed

    # Fourier resampling has no delay and no roll-off. It needs a length that is whole at both rates.
    step = rate // math.gcd(rate, config.sample_rate)
    size = step * math.ceil(2 * len(burst) / step)
    resampled = resample(np.pad(burst, (0, size - len(burst))), size * config.sample_rate // rate)
    return resampled[: round(len(burst) * config.sample_rate / rate)]

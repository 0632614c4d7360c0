"""A sound card for PortAudio and ALSA to find, which records a given sound in real time. See stand_in_card.c."""

import os
import subprocess
import time
from ctypes.util import find_library
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

RATE = 48000
LAP = 10 * RATE
needs_alsa = pytest.mark.skipif(
    not (find_library("portaudio") and find_spec("sounddevice") and Path("/usr/include/alsa/pcm_external.h").exists()),
    reason="needs sounddevice, PortAudio and ALSA's headers (libportaudio2, libasound2-dev)",
)


class StandInCard:
    """A process that is started with `env` has it as the device `stand_in`, and no other."""

    def __init__(self, folder, samples, ppm=0, least_buffer_s=30.0, longest_period_s=0.005, outputs=2):
        """`samples` are 16-bit, a row for each input."""
        self.folder, self.rate = folder / "card", RATE * (1 + ppm / 1e6)
        self._outputs = outputs
        self.folder.mkdir()
        source, library = Path(__file__).with_suffix(".c"), self.folder / "stand_in.so"
        subprocess.run(["cc", "-shared", "-fPIC", "-DPIC", source, "-o", library, "-lasound"], check=True)
        samples.T.astype("<i2").tofile(self.folder / "sound.raw")
        self.start_ns = time.time_ns()  # of the first frame
        (self.folder / "start").write_text(f"{time.monotonic():.9f}")
        (self.folder / "asound.conf").write_text(
            f'pcm_type.stand_in.lib "{library}"\n'
            f'pcm.stand_in {{ type stand_in; folder "{self.folder}"; inputs {len(samples)}; ppm {ppm}; '
            f"outputs {outputs}; "
            f"period {round(longest_period_s * RATE)}; least_buffer {round(least_buffer_s * RATE)} }}\n"
            "pcm.server { type plug; slave.pcm stand_in }\n"
            "pcm.unusable.type empty\n"  # PortAudio 19.6 aborts if every device can be opened
        )
        self.env = {**os.environ, "ALSA_CONFIG_PATH": str(self.folder / "asound.conf")}

    def plug(self, is_in):
        (self.folder / "unplugged").unlink() if is_in else (self.folder / "unplugged").touch()

    def frame_at(self, stamp_ns):
        return (stamp_ns - self.start_ns) / 1e9 * self.rate

    def played(self):
        """The frame at which it began to play, and the sound of each output."""
        sound = np.fromfile(self.folder / "played.raw", "<i2").reshape(-1, self._outputs).T / 32767
        return int((self.folder / "played_from").read_text()), sound


def counting(inputs):
    """A sound in which each frame tells its own number, up to LAP, and each further input its own."""
    frames = np.arange(LAP)
    return np.array([frames % 30000, frames // 30000, *(np.full_like(frames, k) for k in range(2, inputs))], "<i2")


def counted(samples):
    return samples[0].astype(int) + 30000 * samples[1].astype(int)

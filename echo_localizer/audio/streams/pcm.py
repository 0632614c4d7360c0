"""Raw PCM bytes to samples."""

from typing import NamedTuple

import numpy as np

from echo_localizer.aliases import Array


class _Encoding(NamedTuple):
    kind: str  # as in numpy: signed, unsigned or float
    width: int  # bytes
    bits: int  # of which these, the lowest, carry the sample


# Named as GStreamer names them, which is what AudioInfo carries.
_ENCODINGS = {
    "S8": _Encoding("i", 1, 8),
    "U8": _Encoding("u", 1, 8),
    "S16LE": _Encoding("i", 2, 16),
    "U16LE": _Encoding("u", 2, 16),
    "S24LE": _Encoding("i", 3, 24),
    "U24LE": _Encoding("u", 3, 24),
    "S24_32LE": _Encoding("i", 4, 24),
    "U24_32LE": _Encoding("u", 4, 24),
    "S32LE": _Encoding("i", 4, 32),
    "U32LE": _Encoding("u", 4, 32),
    "F32LE": _Encoding("f", 4, 32),
    "F64LE": _Encoding("f", 8, 64),
}


class Layout(NamedTuple):
    """How a stream's bytes are laid out, and which of its channels are wanted."""

    sample_format: str
    channel_count: int
    wanted: tuple[int, ...]

    @property
    def frame_bytes(self) -> int:
        return _ENCODINGS[self.sample_format].width * self.channel_count

    @property
    def rail(self) -> float:
        """The level from which a sample is at full scale. Wide formats often carry a 16-bit converter's samples."""
        return 1 - 2.0 ** (1 - min(_ENCODINGS[self.sample_format].bits, 16))

    def shifted(self, by: int) -> "Layout":
        """For a driver that hands each channel out so many places later, and the last ones first."""
        return self._replace(wanted=tuple((channel + by) % self.channel_count for channel in self.wanted))

    def decode(self, data: bytes) -> Array:
        """One float32 row for each wanted channel. Full scale is 1."""
        kind, width, bits = _ENCODINGS[self.sample_format]
        if width == 3:
            triples = np.frombuffer(data, np.uint8).reshape(-1, self.channel_count, 3)
            padded = np.zeros((len(self.wanted), len(triples), 4), np.uint8)
            padded[..., :3] = triples.swapaxes(0, 1)[list(self.wanted)]
            values = padded.view("<u4")[..., 0]
        else:
            values = np.frombuffer(data, f"<{kind}{width}").reshape(-1, self.channel_count).T[list(self.wanted)]
        if kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                return np.ascontiguousarray(values, np.float32)
        # Moving the sample to the top of a word extends its sign and sheds whatever the padding holds.
        words = values.astype(np.uint32) << np.uint32(32 - bits)
        if kind == "u":
            words ^= np.uint32(1 << 31)
        return np.ascontiguousarray(words.view(np.int32), np.float32) * np.float32(2.0**-31)

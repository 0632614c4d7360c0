"""Every encoding of every driver decodes to the same samples, and a driver that disagrees is refused once."""

import array
from types import SimpleNamespace

import numpy as np
import pytest
from fake_driver import EPOCH_NS, RATE, assembler_for, bursts, chop, feed, header, make_config, ramp, stamped, triggers

from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.streams.drivers import MessageReader
from echo_localizer.errors import InputError

# Two frames of six channels, in steps that eight bits hold.
FRAMES = np.array([[-128, -1, 0, 1, 127, 64], [5, -77, 100, -3, 2, -64]]) / 128
CHANNELS = (5, 0, 4, 1)


def integers(bits, width, unsigned=False, padding=0):
    values = (int(value * 2 ** (bits - 1)) + unsigned * 2 ** (bits - 1) for value in FRAMES.ravel())
    return b"".join((value % 2**bits | padding).to_bytes(width, "little") for value in values)


def decoded(message, **changes):
    data, layout = MessageReader(make_config(interleaved=True, channels=CHANNELS, **changes)).read(message)
    return layout.decode(data)


def frame(data=b"", encoding="signed_16", rate=RATE, channels=6):
    return SimpleNamespace(
        header=header(0), format=encoding, channel_count=channels, sampling_frequency=rate, data=data
    )


def info(**changes):
    fields = {"channels": 4, "sample_rate": RATE, "sample_format": "F32LE", "coding_format": "wave"}
    return SimpleNamespace(**{**fields, **changes})


@pytest.mark.parametrize(
    ("sample_format", "frame_format", "data"),
    [
        ("S16LE", "signed_16", integers(16, 2)),
        ("S24LE", "signed_24", integers(24, 3)),
        ("S24_32LE", "signed_padded_24", integers(24, 4)),
        ("S24_32LE", "signed_padded_24", integers(24, 4, padding=0xFF000000)),
        ("S32LE", "signed_32", integers(32, 4)),
        ("F32LE", "float", FRAMES.astype("<f4").tobytes()),
        ("F64LE", "double", FRAMES.astype("<f8").tobytes()),
        (None, "signed_8", integers(8, 1)),
        (None, "unsigned_8", integers(8, 1, True)),
        (None, "unsigned_16", integers(16, 2, True)),
        (None, "unsigned_24", integers(24, 3, True)),
        (None, "unsigned_padded_24", integers(24, 4, True)),
        (None, "unsigned_32", integers(32, 4, True)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bytes_decode_to_the_chosen_channels(sample_format, frame_format, data):
    expected = FRAMES.T[list(CHANNELS)]
    assert (decoded(frame(array.array("B", data), frame_format), audio_type="AudioFrame") == expected).all()
    if sample_format:
        message = stamped(0, np.frombuffer(data, np.uint8))
        assert (decoded(message, sample_format=sample_format, channel_count=6) == expected).all()


@pytest.mark.parametrize(
    ("code", "field", "values"),
    [
        (1, "float32_data", array.array("f", FRAMES.ravel())),
        (2, "int32_data", array.array("i", integers(32, 4))),
        (8, "int16_data", array.array("h", integers(16, 2))),
        (16, "int8_data", array.array("b", integers(8, 1))),
        (32, "uint8_data", array.array("B", integers(8, 1, True))),
    ],
)
def test_typed_arrays_decode(code, field, values):
    audio = SimpleNamespace(
        audio_data=SimpleNamespace(**{field: values}), info=SimpleNamespace(format=code, channels=6, rate=RATE)
    )
    assert (decoded(SimpleNamespace(audio=audio), audio_type="AudioStamped") == FRAMES.T[list(CHANNELS)]).all()


@pytest.mark.parametrize(
    ("message", "changes", "cure"),
    [
        (frame(rate=16000), {}, "16000 Hz but sample_rate is 48000"),
        (frame(encoding="opus"), {}, "signed_16"),
        (frame(channels=2), {}, "record more channels"),
        (frame(), {"channel_count": 8}, "channel_count is 8"),
        (frame(), {"interleaved": False}, "set interleaved"),
        (frame(bytes(12 * 6 * RATE)), {}, "shorter chunks"),
    ],
)
def test_a_message_that_disagrees_is_refused_once(message, changes, cure):
    assembler = assembler_for(make_config(**{"audio_type": "AudioFrame", "interleaved": True, **changes}))
    with pytest.raises(InputError, match=cure):
        assembler.add_audio(0, message)
    assembler.add_audio(0, message)
    assert cure in assembler.health()[0].fault


@pytest.mark.parametrize(
    ("wrong", "cure"),
    [
        (info(coding_format="mp3", sample_rate=16000), "format:=wave"),
        (info(sample_rate=44100), "44100 Hz"),
        (info(sample_format="S32LE"), "sample_format is F32LE"),
        (info(channels=2), "record more channels"),
    ],
)
def test_info_that_disagrees_stops_the_bursts_until_it_agrees(wrong, cure):
    assembler = assembler_for(make_config(interleaved=True))
    pieces = chop([ramp(2).T]) + triggers([0.5, 1.5])
    with pytest.raises(InputError, match=cure):
        assembler.add_info(wrong)
    assembler.add_info(wrong)
    assert not feed(assembler, [piece for piece in pieces if piece.arrival < 1])
    assert cure in assembler.health()[0].fault

    assembler.add_info(info())
    results = feed(assembler, [piece for piece in pieces if piece.arrival >= 1])
    assert [burst.stamp_ns - EPOCH_NS for burst in bursts(results)] == [1_500_000_000]
    assert assembler.health()[0].fault == ""


def test_late_info_tells_the_number_of_channels():
    assembler = assembler_for(make_config(interleaved=True))
    audio = np.vstack([ramp(6), ramp(6)[:2]]) * np.arange(1, 7, dtype="<f4")[:, None]
    pieces = chop([audio.T]) + triggers([1.0, 5.5])
    results = feed(assembler, [piece for piece in pieces if piece.arrival < 5])
    assembler.add_info(info(channels=6))
    (burst,) = bursts(results + feed(assembler, [piece for piece in pieces if piece.arrival >= 5]))
    assert burst.samples[:, 0] / burst.samples[0, 0] == pytest.approx([1, 2, 3, 4])


@pytest.mark.parametrize("jitter", [0, 0.004])
@pytest.mark.parametrize(("rate", "size"), [(44100, 441), (44100, 4410), (16000, 160), (96000, 960)])
def test_a_wrong_rate_shows_without_info(rate, size, jitter):
    assembler, results = assembler_for(make_config(interleaved=True)), []
    pieces = chop([ramp(8, rate).T], size, rate=rate, jitter=jitter) + triggers(np.arange(0.3, 7, 0.2))
    with pytest.raises(InputError, match=r"check sample_rate.*format:=wave"):
        for piece in sorted(pieces, key=lambda piece: piece.arrival):
            results += feed(assembler, [piece])
    assert not bursts(results + assembler.finish())


def test_empty_stamps_are_named():
    assembler = assembler_for(make_config(interleaved=True))
    with pytest.raises(InputError, match="stamps do not advance"):
        for piece in chop([ramp(8).T]):
            assembler.add_audio(0, stamped(0, piece.data))


def test_too_long_a_window_is_refused_at_the_start():
    with pytest.raises(InputError, match="limit is 3 s"):
        BurstAssembler(make_config(), np.ones(3 * RATE))

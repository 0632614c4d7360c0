"""Sound files and bags, as they come and as they break, give the windows that the live node cuts."""

import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from functools import cache

import numpy as np
import pytest
import soundfile
from bag_maker import MICROPHONE_TOPICS, BagMaker
from fake_driver import EPOCH_NS, RATE, bursts, chop, make_config, misses, play, signal_of, triggers
from float_wav import write_wav

from echo_localizer.errors import InputError
from echo_localizer.files.bags.topics import BagTopics
from echo_localizer.files.recording import open_recording
from echo_localizer.records import Reason

TIMES = np.array([0.25, 0.4503217, 0.65, 0.851, 1.05, 1.2500001, 1.45, 1.65])
AUDIO = (np.random.default_rng(0).integers(-9000, 9000, (6, 2 * RATE)) / 32768).astype("<f4")
LAYOUTS = [
    ("SQLITE3", "NONE"),
    ("SQLITE3", "FILE"),
    ("SQLITE3", "MESSAGE"),
    ("MCAP", "NONE"),
    ("MCAP", "FILE"),
    ("MCAP", "MESSAGE"),
    ("MCAP", "STORAGE"),
]


def read(path, times=None, topics=None, **changes):
    config = make_config(**changes)
    with open_recording(path, config, signal_of(config), times, topics) as recording:
        return [burst for burst, _ in recording]


@cache
def live(rate=RATE):
    return play(chop(AUDIO[:4], (480, 333, 1024, 77), rate=rate) + triggers(TIMES), sample_rate=rate)


def assert_as_live(results, rate=RATE, count=None, origin_ns=EPOCH_NS):
    for ours, theirs in zip(results, live(rate)[:count], strict=True):
        assert ours.stamp_ns - origin_ns == theirs.stamp_ns - EPOCH_NS
        assert np.array_equal(ours.samples, theirs.samples)
        assert ours.lead == theirs.lead


def plain_bag(**options):
    return BagMaker().add_pieces(chop(AUDIO[:4], 960) + triggers(TIMES), **options)


def storage_file(folder):
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


@pytest.mark.parametrize(("name", "rate"), [("a.wav", 48000), ("a.wav", 44100), ("a.flac", 48000)])
def test_a_sound_file_with_spare_channels(tmp_path, name, rate):
    soundfile.write(tmp_path / name, (AUDIO[[4, 3, 1, 5, 0, 2]].T * 32768).astype(np.int16), rate)
    assert_as_live(read(tmp_path / name, TIMES, channels=(4, 2, 5, 1), sample_rate=rate), rate, origin_ns=0)


def test_a_file_for_each_track(tmp_path, caplog):
    names = ["take 9.wav", "take 10.flac", "take 11.wav"]
    for name, rows in zip(names, (AUDIO[:1], AUDIO[1:3], AUDIO[3:4, :-5]), strict=True):
        soundfile.write(tmp_path / name, (rows.T * 32768).astype(np.int16), RATE)
    assert_as_live(read(tmp_path, TIMES), origin_ns=0)
    assert_as_live(read(sorted(tmp_path.iterdir()), TIMES), origin_ns=0)
    assert_as_live(read([tmp_path / name for name in names[::-1]], TIMES, channels=(3, 1, 2, 0)), origin_ns=0)
    assert "take 11.wav is 5 samples shorter" in caplog.text
    soundfile.write(tmp_path / "take 12.wav", AUDIO[0], 44100)
    with pytest.raises(InputError, match=r"take 12\.wav is sampled at 44100 Hz"):
        read(tmp_path, TIMES)


def test_triggers_at_a_sound_files_edges(tmp_path, caplog):
    write_wav(tmp_path / "a.wav", AUDIO[:, :9000], RATE)
    results = read(tmp_path / "a.wav", np.array([0.001, 0.05, 0.15, 3.0]))
    assert (len(results), misses(results)) == (3, {0: Reason.GAP, 2: Reason.GAP})
    assert "the file begins or ends there" in results[0].detail
    assert "1 trigger(s) lie after the end" in caplog.text


def test_a_sound_file_with_no_triggers(tmp_path):
    audio, signal = 0.01 * AUDIO, signal_of(make_config())
    audio[:, np.round(TIMES * RATE).astype(int)[:, None] + np.arange(len(signal))] += 0.3 * signal
    write_wav(tmp_path / "a.wav", audio, RATE)
    found = [burst.stamp_ns / 1e9 for burst in bursts(read(tmp_path / "a.wav", trigger_uncertainty=0.05))]
    assert found == pytest.approx(TIMES - 0.02, abs=0.004)


def test_unscreened_windows_may_be_clipped(tmp_path):
    write_wav(tmp_path / "a.wav", np.sign(AUDIO), RATE)
    assert set(misses(read(tmp_path / "a.wav", TIMES)).values()) == {Reason.CLIPPED}
    with open_recording(tmp_path / "a.wav", make_config(), signal_of(make_config()), TIMES, screen=False) as recording:
        assert len(bursts(burst for burst, _ in recording)) == len(TIMES)


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ({"times": TIMES, "sample_rate": 44100}, "48000 Hz but sample_rate is 44100"),
        ({"times": TIMES, "channels": (0, 1, 2, 6)}, "6 channel.* but 7 are needed"),
        ({"times": TIMES + 1.7e9}, "seconds from its first sample"),
        ({"times": TIMES, "topics": BagTopics(trigger="/a")}, "not a bag"),
        ({}, "give --triggers"),
    ],
)
def test_a_sound_file_that_does_not_fit(tmp_path, arguments, cure):
    write_wav(tmp_path / "a.wav", AUDIO, RATE)
    with pytest.raises(InputError, match=cure):
        read(tmp_path / "a.wav", **arguments)


def test_a_long_sound_file_is_streamed(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.tile((AUDIO[:4].T * 32768).astype(np.int16), (30, 1)), RATE)
    config = make_config()
    tracemalloc.start()
    try:
        with open_recording(tmp_path / "a.wav", config, signal_of(config), np.arange(1.0, 60)) as recording:
            positions = [recording.position for _ in recording]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert positions == pytest.approx(np.arange(1.25, 60)) and recording.duration == 60
    assert peak < 12e6  # all of it would take 46 MB


@pytest.mark.parametrize(("storage", "compression"), LAYOUTS)
def test_a_bag_as_a_folder_a_file_and_without_metadata(tmp_path, storage, compression, caplog):
    folder = plain_bag().write(tmp_path / "bag", storage, compression).rename(tmp_path / "50% of #1?")
    assert_as_live(read(folder))
    assert_as_live(read(storage_file(folder)))
    (folder / "metadata.yaml").unlink()
    assert_as_live(read(folder))
    assert not caplog.text


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_split_bag(tmp_path, storage):
    (tmp_path / "bag").mkdir()
    maker = plain_bag()
    for number in range(12):
        file = storage_file(maker.write(tmp_path / f"part{number}", storage, part=slice(35 * number, 35 * number + 35)))
        file.rename(tmp_path / "bag" / f"rosbag2_2026_01_05-10_00_00_{number}{file.suffix}")
    assert_as_live(read(tmp_path / "bag"))


@pytest.mark.parametrize(("storage", "compression"), LAYOUTS)
def test_a_bag_cut_short(tmp_path, storage, compression, caplog):
    file = storage_file(plain_bag().write(tmp_path / "bag", storage, compression))
    file.write_bytes(file.read_bytes()[: int(0.6 * file.stat().st_size)])
    results = bursts(read(tmp_path / "bag"))
    assert len(results) in (4, 5)
    assert_as_live(results, count=len(results))
    assert caplog.text.count("cut short") == 1


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_bag_cut_anywhere_gives_bursts_or_a_clear_error(tmp_path, storage):
    file = storage_file(plain_bag().write(tmp_path / "bag", storage))
    whole, counts = file.read_bytes(), set()
    for size in [0, 5, 100, 4096, *np.random.default_rng(0).integers(0, len(whole), 8), len(whole) - 1]:
        file.write_bytes(whole[:size])
        try:
            results = bursts(read(file))
        except InputError:
            results = []
        assert_as_live(results, count=len(results))
        counts.add(len(results))
    assert {0, len(TIMES)} < counts


def test_a_bag_whose_newest_messages_are_in_the_write_ahead_log(tmp_path):
    first = storage_file(plain_bag().write(tmp_path / "first", part=slice(100)))
    whole = storage_file(plain_bag().write(tmp_path / "whole"))
    with closing(sqlite3.connect(first)) as database:
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0")
        database.execute("ATTACH ? AS whole", [str(whole)])
        database.executescript("INSERT INTO main.messages SELECT * FROM whole.messages WHERE id > 100")
        shutil.copytree(first.parent, tmp_path / "killed")
    before = {file: file.read_bytes() for file in (tmp_path / "killed").iterdir()}
    assert_as_live(read(tmp_path / "killed"))
    assert {file: file.read_bytes() for file in (tmp_path / "killed").iterdir()} == before


@pytest.mark.parametrize("family", ["AudioDataStamped", "AudioStamped", "AudioFrame"])
@pytest.mark.parametrize("interleaved", [False, True])
def test_each_family_is_recognised_in_a_bag_as_humble_writes_it(tmp_path, family, interleaved):
    pieces = chop([AUDIO[:4].T] if interleaved else AUDIO[:4], 1024, at_end=family == "AudioFrame") + triggers(TIMES)
    topics = [f"/robot2/audio_out_{number}" for number in range(4)]
    maker = BagMaker(family).add_pieces(pieces, topics, "/robot2/chirp", channels=4 if interleaved else 1)
    with closing(sqlite3.connect(storage_file(maker.write(tmp_path / "bag")))) as database:
        database.executescript(
            "DROP TABLE message_definitions; DROP TABLE metadata; UPDATE schema SET schema_version = 3;"
            "CREATE TABLE old AS SELECT id, name, type, serialization_format, offered_qos_profiles FROM topics;"
            "DROP TABLE topics; ALTER TABLE old RENAME TO topics"
        )
    assert_as_live(read(tmp_path / "bag"))


@pytest.mark.parametrize("coding", ["wave", "mp3"])
def test_late_info_describes_the_whole_bag(tmp_path, coding):
    maker = BagMaker().add_pieces(chop([AUDIO.T]) + triggers(TIMES), ["/audio/audio_stamped"])
    maker.add(0, "/audio/audio", maker.make("AudioData", np.zeros(8, np.uint8)))
    maker.add(1.9, "/audio/audio_info", maker.make("AudioInfo", 6, RATE, "F32LE", 0, coding)).write(tmp_path / "bag")
    if coding == "wave":
        assert_as_live(read(tmp_path / "bag"))
    else:
        with pytest.raises(InputError, match="format:=wave"):
            read(tmp_path / "bag")


def test_a_short_bag_in_another_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"96000 frames a second.*sample_format"):
        read(plain_bag().write(tmp_path / "bag"), sample_format="S16LE")


def test_two_robots_need_a_choice(tmp_path):
    maker, others = plain_bag(trigger="/a/start"), [f"/b{topic}" for topic in MICROPHONE_TOPICS]
    bag = maker.add_pieces(chop(AUDIO[2:], 960) + triggers([1]), others, "/b/start").write(tmp_path / "bag")
    with pytest.raises(InputError, match=r"--audio-topics.*/b/mic3/audio \(audio_common_msgs/msg/AudioDataStamped\)"):
        read(bag)
    with pytest.raises(InputError, match=r"--trigger-topic.*/a/start"):
        read(bag, topics=BagTopics(MICROPHONE_TOPICS))
    with pytest.raises(InputError, match="no topic /c/start"):
        read(bag, topics=BagTopics(MICROPHONE_TOPICS, "/c/start"))
    assert_as_live(read(bag, topics=BagTopics(MICROPHONE_TOPICS, "a/start")))


@pytest.mark.parametrize(
    ("pieces", "cure"),
    [
        (lambda: triggers(TIMES), "there is no AudioDataStamped.*holds /speaker/trigger"),
        (lambda: chop(AUDIO[:3], 4800) + triggers(TIMES), "4 microphones.*/mic2/audio"),
        (lambda: chop(AUDIO[:4], 4800), "no sensor_msgs/TimeReference"),
        (list, "holds no messages"),
    ],
)
def test_a_bag_that_lacks_something(tmp_path, pieces, cure):
    with pytest.raises(InputError, match=cure):
        read(BagMaker().add_pieces(pieces()).write(tmp_path / "bag"))


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("", "no .db3 or .mcap"),
        ("a.db3", "damaged"),
        ("a.mcap", "damaged"),
        ("a.db3.zstd", "damaged"),
        ("a.bag", "ROS 1"),
    ],
)
def test_what_is_no_bag(tmp_path, name, cure):
    (tmp_path / (name or "notes.txt")).write_bytes(b"no bag" * 50)
    with pytest.raises(InputError, match=cure):
        read(tmp_path / name)


def test_temperature_odometry_and_ground_truth(tmp_path):
    maker, config = plain_bag(), make_config(odom_frame="odom")
    make, still = maker.make, maker.make("Vector3", 0.0, 0.0, 0.0)
    for time in np.arange(0, 2, 0.04):
        header = maker.header(EPOCH_NS + round(time * 1e9))
        pose = make("Pose", make("Point", 0.5 * time, 0.0, 0.0), make("Quaternion", 0.0, 0.0, 0.0, 1.0))
        twist = make("TwistWithCovariance", make("Twist", make("Vector3", 0.5, 0.0, 0.0), still), np.zeros(36))
        maker.add(time, "/wheels", make("Odometry", header, "", make("PoseWithCovariance", pose, np.zeros(36)), twist))
        maker.add(time, "/air", make("Temperature", header, 20.0 + (time > 1), 0.0))
        for topic in ("/ground_truth", "/echo_localizer/pose"):
            maker.add(time, topic, make("PoseStamped", header, pose))
    with open_recording(maker.write(tmp_path / "bag"), config, signal_of(config)) as recording:
        places, temperatures = zip(*[(o.pose.position[0], recording.temperature) for _, o in recording], strict=True)
    assert places == pytest.approx(0.5 * TIMES)
    assert temperatures == (20,) * 4 + (21,) * 4
    assert [pose.position[0] for _, pose in recording.ground_truth] == pytest.approx(np.arange(0, 1, 0.02))
    assert recording.duration == pytest.approx(2)

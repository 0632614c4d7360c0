"""Which of a bag's topics is which."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.files.bags.reader import Bag
from echo_localizer.files.bags.topic_evidence import (
    TriggerEvidence,
    against_info,
    against_odometry,
    against_temperature,
)
from echo_localizer.files.bags.topics import NONE, TYPES, BagTopics

AUDIO_TYPES = ("AudioDataStamped", "AudioStamped", "AudioFrame")
_NODE_NAMES = {"trigger": "speaker/trigger", "info": "audio_info", "odometry": "odom", "temperature": "temperature"}

_log = logging.getLogger(__name__)


def choose_topics(bag: Bag, config: Config, signal: Array, wanted: BagTopics) -> tuple[BagTopics, Config]:
    """The topics to read, and the parameters with the audio's type and interleaving as the bag has them."""
    audio = _audio(bag, config, wanted.audio)
    config = replace(config, audio_type=bag.topics[audio[0]].rpartition("/")[2], interleaved=len(audio) == 1)
    choose = partial(_choose, bag, wanted, audio[0])
    info = trigger = odometry = ""
    # The other audio_common has an AudioInfo too, with other fields, which it never publishes alone.
    if config.audio_type == "AudioDataStamped":
        info = choose("info", lambda topic: against_info(bag, topic, config))
    if config.trigger_source != "audio":
        trigger = choose("trigger", TriggerEvidence(bag, audio, info, config, signal).against)
    if config.odom_frame or wanted.odometry:
        odometry = choose("odometry", lambda topic: against_odometry(bag, topic, config))
        if not wanted.odometry and not bag.topics_of("Odometry"):
            _log.warning("odom_frame is set but %s holds no nav_msgs/Odometry: going on without it", bag.path)
    temperature = choose("temperature", lambda topic: against_temperature(bag, topic, config))
    others = {"trigger": trigger, "info": info, "odometry": odometry, "temperature": temperature}
    return BagTopics(audio, ground_truth=_ground_truth(bag, wanted, audio[0]), **others), config


def _choose(bag: Bag, wanted: BagTopics, near: str, role: str, against: Callable[[str], str]) -> str:
    """The topic that was asked for, or else has the node's name, or else is borne out by the rest of the bag."""
    kind, asked, argument = TYPES[role].rpartition("/")[2], getattr(wanted, role), f"--{role}-topic"
    if asked:
        return "" if asked == NONE else bag.topic_named(asked, (kind,))
    found = bag.topics_of(kind)
    named = _closest([topic for topic in found if _has_name(topic, _NODE_NAMES[role], near)], near)[:1]
    doubts = {
        topic: f"{named[0]} has the node's name" if named else against(topic) for topic in found if topic not in named
    }
    fit = named or [topic for topic, doubt in doubts.items() if not doubt]
    if len(fit) > 1 and role in ("trigger", "odometry"):
        raise bag.error(f"several topics are of type {kind}: choose with {argument}")
    chosen = fit[0] if len(fit) == 1 else ""
    for topic, doubt in doubts.items():
        if topic != chosen:
            doubt = doubt or "another fits as well"
            _log.warning("%s is passed over, as %s: to use it, give %s %s", topic, doubt, argument, topic)
    return chosen


def _has_name(topic: str, name: str, near: str) -> bool:
    """Whether a node in one of the namespaces around `near` would subscribe to it: /imu/temperature is no such."""
    topic, near = "/" + topic.lstrip("/"), "/" + near.lstrip("/")
    return topic.endswith(f"/{name}") and near.startswith(topic.removesuffix(name))


def _ground_truth(bag: Bag, wanted: BagTopics, near: str) -> str:
    """Only by its name: any other pose may be an estimate."""
    if wanted.ground_truth:
        return "" if wanted.ground_truth == NONE else bag.topic_named(wanted.ground_truth, ("PoseStamped",))
    found = _closest([topic for topic in bag.topics_of("PoseStamped") if topic.endswith("ground_truth")], near)
    return found[0] if len(found) == 1 else ""


def _audio(bag: Bag, config: Config, wanted: tuple[str, ...]) -> tuple[str, ...]:
    microphones, loopback = len(config.microphones), config.loopback_channel >= 0
    if wanted:
        chosen = [bag.topic_named(topic, AUDIO_TYPES) for topic in wanted]
        if len(set(chosen)) != len(chosen) or len({bag.topics[topic] for topic in chosen}) > 1:
            raise bag.error("the audio topics must differ, and be of one type")
        if len(chosen) not in (1, microphones + loopback):
            raise bag.error(f"give one interleaved audio topic, or {microphones + loopback} single ones")
        return tuple(chosen)

    found = bag.topics_of(*AUDIO_TYPES)
    if not found:
        unstamped = ": AudioData has no stamp, so record audio_stamped" if bag.topics_of("AudioData") else ""
        raise bag.error(f"there is no {', '.join(AUDIO_TYPES[:-1])} or {AUDIO_TYPES[-1]}{unstamped}")
    if len({bag.topics[topic] for topic in found}) > 1:
        found = bag.topics_of(config.audio_type)
    # Microphones' topics differ in a number only; any other is the loopback or holds all channels.
    families: dict[str, list[str]] = {}
    for topic in sorted(found, key=lambda topic: [int(number) for number in re.findall(r"\d+", topic)]):
        families.setdefault(re.sub(r"\d+", "0", topic), []).append(topic)
    whole = [family for family in families.values() if len(family) in (microphones, microphones + loopback)]
    single = [family[0] for family in families.values() if len(family) == 1]
    if len(single) == 1 and (config.interleaved or len(found) == 1):
        return (single[0],)
    if len(whole) == 1:
        chosen = whole[0]
        if len(chosen) < microphones + loopback:
            chosen += single if len(single) == 1 else [topic for topic in single if "loopback" in topic]
        if len(chosen) == microphones + loopback:
            return tuple(chosen)
    needed = f"{microphones} microphones" + " and a loopback" * loopback
    raise bag.error(f"the audio of {needed} cannot be told: name it in order with --audio-topics")


def _closest(topics: list[str], near: str) -> list[str]:
    """Those that share the most of their namespace with `near`, and then have the least of their own."""

    def distance(topic: str) -> tuple[int, int]:
        ours, theirs = topic.split("/"), near.split("/")
        shared = next((k for k, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b), len(ours))
        return -shared, len(ours)

    return [topic for topic in topics if distance(topic) == min(map(distance, topics))]

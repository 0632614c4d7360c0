"""Which of a bag's topics is which."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from echo_localizer.config import Config
from echo_localizer.errors import InputError

if TYPE_CHECKING:
    from echo_localizer.files.bag import Bag

AUDIO_TYPES = ("AudioDataStamped", "AudioStamped", "AudioFrame")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BagTopics:
    """What is left empty is looked for by its type."""

    audio: tuple[str, ...] = ()  # one that is interleaved, or one for each microphone and then the loopback
    trigger: str = ""
    info: str = ""
    odometry: str = ""
    temperature: str = ""
    ground_truth: str = ""

    def names(self) -> set[str]:
        return {*self.audio, self.trigger, self.info, self.odometry, self.temperature, self.ground_truth} - {""}


def choose_topics(bag: Bag, config: Config, wanted: BagTopics) -> tuple[BagTopics, Config]:
    """The topics to read, and the parameters with the audio's type and interleaving as the bag has them."""
    chooser = _Chooser(bag)
    audio = chooser.audio(config, wanted.audio)
    audio_type = chooser.types[audio[0]]
    # The other audio_common has an AudioInfo too, with other fields, which it never publishes alone.
    has_info = audio_type == "AudioDataStamped"
    uses_trigger, uses_odometry = config.trigger_source != "audio", config.odom_frame or wanted.odometry
    topics = BagTopics(
        audio,
        chooser.one("TimeReference", "trigger", wanted.trigger, audio[0], "--trigger-topic") if uses_trigger else "",
        chooser.one("AudioInfo", "audio_info", wanted.info, audio[0]) if has_info else "",
        chooser.one("Odometry", "odom", wanted.odometry, audio[0], "--odometry-topic") if uses_odometry else "",
        chooser.one("Temperature", "temperature", wanted.temperature, audio[0]),
        chooser.ground_truth(wanted.ground_truth, audio[0]),
    )
    if uses_odometry and not topics.odometry:
        _log.warning("odom_frame is set but %s holds no nav_msgs/Odometry: going on without it", bag.path)
    return topics, replace(config, audio_type=audio_type, interleaved=len(audio) == 1)


class _Chooser:
    def __init__(self, bag: Bag):
        self._bag = bag
        self.types = {topic: name.rpartition("/")[2] for topic, name in sorted(bag.topics.items())}

    def audio(self, config: Config, wanted: tuple[str, ...]) -> tuple[str, ...]:
        microphones, loopback = len(config.microphones), config.loopback_channel >= 0
        if wanted:
            chosen = [self._named(topic, AUDIO_TYPES) for topic in wanted]
            if len(set(chosen)) != len(chosen) or len({self.types[topic] for topic in chosen}) > 1:
                raise self._error("the audio topics must differ, and be of one type")
            if len(chosen) not in (1, microphones + loopback):
                raise self._error(f"give one interleaved audio topic, or {microphones + loopback} single ones")
            return tuple(chosen)

        found = self._of_type(*AUDIO_TYPES)
        if not found:
            unstamped = ": AudioData has no stamp, so record audio_stamped" if self._of_type("AudioData") else ""
            raise self._error(f"there is no {', '.join(AUDIO_TYPES[:-1])} or {AUDIO_TYPES[-1]}{unstamped}")
        if len({self.types[topic] for topic in found}) > 1:
            found = self._of_type(config.audio_type)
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
        raise self._error(f"the audio of {needed} cannot be told: name it in order with --audio-topics")

    def one(self, kind: str, usual_name: str, wanted: str, near: str, argument: str = "") -> str:
        """The topic of that type. If there are several, `argument` must choose; without one, none is used."""
        if wanted:
            return self._named(wanted, (kind,))
        found = self._of_type(kind)
        if len(found) > 1:
            found = _closest([topic for topic in found if topic.rpartition("/")[2] == usual_name], near) or found
        if len(found) > 1 and argument:
            raise self._error(f"several topics are of type {kind}: choose with {argument}")
        if len(found) > 1:
            _log.warning("%s are all of type %s: using none of them", ", ".join(found), kind)
        return found[0] if len(found) == 1 else ""

    def ground_truth(self, wanted: str, near: str) -> str:
        """Only by its name: any other pose may be an estimate."""
        if wanted:
            return self._named(wanted, ("PoseStamped",))
        found = _closest([topic for topic in self._of_type("PoseStamped") if topic.endswith("ground_truth")], near)
        return found[0] if len(found) == 1 else ""

    def _of_type(self, *kinds: str) -> list[str]:
        return [topic for topic, kind in self.types.items() if kind in kinds]

    def _named(self, name: str, kinds: tuple[str, ...]) -> str:
        for topic in self._of_type(*kinds):
            if topic.lstrip("/") == name.lstrip("/"):
                return topic
        raise self._error(f"there is no topic {name} of type {' or '.join(kinds)}")

    def _error(self, problem: str) -> InputError:
        holds = ", ".join(f"{topic} ({name})" for topic, name in sorted(self._bag.topics.items())) or "no messages"
        return InputError(f"in {self._bag.path}, {problem}. The bag holds {holds}")


def _closest(topics: list[str], near: str) -> list[str]:
    """Those that share the most of their namespace with `near`, and then have the least of their own."""

    def distance(topic: str) -> tuple[int, int]:
        ours, theirs = topic.split("/"), near.split("/")
        shared = next((k for k, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b), len(ours))
        return -shared, len(ours)

    return [topic for topic in topics if distance(topic) == min(map(distance, topics))]

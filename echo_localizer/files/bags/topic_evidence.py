"""Whether the rest of a bag bears out a topic that has only its type to speak for it.

Each test returns what speaks against the topic, or nothing.
"""

from contextlib import closing
from dataclasses import replace
from functools import cached_property

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.audio.assembler import BurstAssembler
from echo_localizer.audio.bursts.finder import HEAD_START_NS
from echo_localizer.audio.clock.labels import label_of
from echo_localizer.audio.streams.drivers import MessageReader
from echo_localizer.config import Config, speed_of_sound_at
from echo_localizer.errors import InputError
from echo_localizer.files.bags.reader import Bag
from echo_localizer.headers import frame_name, stamp_of

_MAX_KELVIN = 5.0
_ENOUGH_BURSTS, _ENOUGH_S = 25, 30.0
_SLACK_S, _LONGEST_FLIGHT_S = 0.004, 0.05
_MOST = 0.7


def against_temperature(bag: Bag, topic: str, config: Config) -> str:
    """All of it must be near, as a chip starts as cool as the room."""
    stated = 273.15 * ((config.speed_of_sound / (speed_of_sound_at(0) or 1)) ** 2 - 1)
    with closing(bag.search([topic])) as messages:
        for _, _, message in messages:
            if abs(message.temperature - stated) > _MAX_KELVIN:
                return f"it reads {message.temperature:.1f} C, where speed_of_sound implies {stated:.1f} C"
    return ""


def against_odometry(bag: Bag, topic: str, config: Config) -> str:
    frame = frame_name(bag.first_message(topic).header.frame_id)
    return "" if frame in ("", config.odom_frame) else f"its frame is {frame}, and odom_frame is {config.odom_frame}"


def against_info(bag: Bag, topic: str, config: Config) -> str:
    try:
        MessageReader(config).read_info(bag.first_message(topic))
    except InputError:
        return "it describes other audio than the parameters do"
    return ""


class TriggerEvidence:
    """Both ways: most triggers must have a burst, and most bursts a trigger. A fast or slow clock meets only one."""

    def __init__(self, bag: Bag, audio: tuple[str, ...], info: str, config: Config, signal: Array):
        self._bag, self._audio, self._info, self._config, self._signal = bag, audio, info, config, signal

    def against(self, topic: str) -> str:
        config, onsets = self._config, self._onsets
        if not len(onsets):
            # Where nothing else can mark the bursts, trying this costs nothing.
            return "no burst is heard at its times" if config.finds_bursts else ""
        reach, stamps = config.trigger_uncertainty + _SLACK_S, []
        with closing(self._bag.search([topic])) as messages:
            for _, _, message in messages:
                stamps.append(stamp_of(message) / 1e9 + config.trigger_latency)
                if stamps[-1] > onsets[-1] + reach:
                    break
        triggers = np.array(
            [time for time in stamps if -reach - _LONGEST_FLIGHT_S < time - onsets[0] < np.ptp(onsets) + reach]
        )
        delays = onsets[:, None] - triggers
        fits = (delays > -reach) & (delays < reach + _LONGEST_FLIGHT_S)
        pairs = min(fits.any(0).sum(), fits.any(1).sum())
        if pairs > _MOST * max(fits.shape):
            return ""
        return f"its times do not match the bursts: {len(triggers)} of them meet {pairs} of {len(onsets)} bursts"

    @cached_property
    def _onsets(self) -> Array:
        """The first bursts' first sounds, in seconds, as found with no trigger."""
        assembler = BurstAssembler(replace(self._config, trigger_source="audio"), self._signal, screen=False)
        if self._info:
            assembler.add_info(self._bag.first_message(self._info))
        found, heard_at = [], np.inf
        with closing(self._bag.search(self._audio)) as messages:
            for topic, position, message in messages:
                assembler.add_audio(self._audio.index(topic), message)
                if bursts := assembler.take():
                    found += bursts
                    heard_at = min(heard_at, position)
                if len(found) >= _ENOUGH_BURSTS or position > heard_at + _ENOUGH_S:
                    break
            else:
                found += assembler.finish()
        return np.array([(label_of(burst) + HEAD_START_NS) / 1e9 for burst in found])

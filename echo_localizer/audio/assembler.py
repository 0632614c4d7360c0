"""Drivers' messages and triggers in; a window for each burst, or the reason why there is none, out."""

import logging
import math
from typing import Any

import numpy as np

from echo_localizer.arrays import Array
from echo_localizer.audio.bursts.correlator import Listener
from echo_localizer.audio.bursts.finder import FOUND_UNCERTAINTY_S, BurstFinder
from echo_localizer.audio.bursts.loopback import find_emission
from echo_localizer.audio.bursts.sample_faults import find_fault
from echo_localizer.audio.bursts.schedule import Due, Schedule
from echo_localizer.audio.bursts.skew import SkewFollower
from echo_localizer.audio.clock.arrivals import ArrivalClock
from echo_localizer.audio.clock.trigger_anchor import TriggerAnchor
from echo_localizer.audio.streams.drivers import MessageReader, used_channels
from echo_localizer.audio.streams.pcm import Layout
from echo_localizer.audio.streams.stream import StreamHealth
from echo_localizer.audio.streams.timeline import Refusal, Timeline, Window
from echo_localizer.config import Config
from echo_localizer.errors import InputError
from echo_localizer.headers import stamp_of
from echo_localizer.records import Burst, Miss, Reason, window_extent

MAX_WINDOW_S = 3.0
MAX_CHUNK_S = 5.0
_TRIGGER_WAIT_NS = 1_500_000_000  # auto: the audio is searched once it has run this long with no trigger
_LONGEST_FLIGHT_NS = 45_000_000
_OTHER_CLOCK_S = 30.0
_LOOPBACK_REACH_S = 0.01  # the least that the loopback is searched to either side of a trigger
_SHARED_CLOCK_S = 0.01  # a trigger surer than this says that the audio's stamps are as sure
_HEAVY_JITTER_S = 0.003
_FEWEST_MICROPHONES = 4
_UNCHECKED_BURSTS = 1000  # in which a usual card drifts by 10 ms
_UNCHECKED = (
    "the audio's stamps are a bare count, and it comes late, with no sign of drift. If the driver hides the drift, as "
    "audio_capture does, the poses' stamps leave this clock: use microphone_node, or publish speaker/trigger"
)


class BurstAssembler:
    """Call take() after each message, or at least every second. Not safe to share between threads.

    A fault that only the user can cure raises InputError once; audio is passed over for as long as it lasts.
    """

    def __init__(self, config: Config, signal: Array, screen: bool = True, tick_ns: int = 0):
        """Without `screen`, windows that are clipped, silent or hold NaN are handed on too.

        `tick_ns` is the step in which the clock of add_audio's arrivals advances.
        """
        self._config, self._rate, self._screen = config, config.sample_rate, screen
        self._signal_s = len(signal) / self._rate
        self._microphones = len(config.microphones)
        self._loopback = config.loopback_channel >= 0
        self._uncertainty = max(config.trigger_uncertainty, _LOOPBACK_REACH_S * self._loopback)
        window_s = sum(self._extent(max(self._uncertainty, FOUND_UNCERTAINTY_S)))
        if window_s > MAX_WINDOW_S:
            raise InputError(
                f"a burst's window would last {window_s:.1f} s, and the limit is {MAX_WINDOW_S:.0f} s: "
                "shorten the signal, or lower trigger_uncertainty or max_range"
            )
        self._names = [f"microphone {number}" for number in range(self._microphones)] + [
            "the loopback"
        ] * self._loopback
        at_end = config.stamp_position == "end" or (
            config.stamp_position == "auto" and config.audio_type == "AudioFrame"
        )
        streams = ["the interleaved audio"] if config.interleaved else self._names
        self._trusts_stamps = self._uncertainty < _SHARED_CLOCK_S and config.trigger_source != "audio"
        lenient_from_s = _HEAVY_JITTER_S if self._trusts_stamps else 0.0
        self._timeline = Timeline(self._rate, streams, at_end, round(window_s * 1e9), lenient_from_s)
        if self._microphones > _FEWEST_MICROPHONES and not config.interleaved:
            self._timeline.dispensable = range(self._microphones)
        self._arrivals = ArrivalClock(tick_ns)
        self._reader = MessageReader(config)
        self._listener = Listener(signal, self._rate)
        self._finder = BurstFinder(self._listener, self._rate, slice(-1 if self._loopback else 0, None))
        self._skew = SkewFollower(self._listener, self._uncertainty)
        self._stream_errors = [""] * len(streams)
        self._info_error = ""
        self._sample_fault: tuple[Reason, int] | None  # of the last window, with its microphone
        self._step_ns: float  # the stamps before this were on another footing
        self._search_from_ns: float  # the audio before this belongs to a trigger
        self._quiet_since_ns: float  # the audio's time when the last trigger came
        self.reset()

    def reset(self) -> None:
        """Forget all audio and triggers."""
        self._timeline.clear()
        self._arrivals.restart()
        self._anchor = TriggerAnchor()
        self._unchecked_bursts = 0
        self._schedule = Schedule()
        self._ready: list[Burst | Miss] = []
        self._has_triggers = False
        self._start_lap()

    def add_audio(self, stream: int, message: Any, arrival_ns: int | None = None) -> None:
        """`stream` counts the microphones and then the loopback; it is 0 for interleaved audio.

        Given when each message came, the bursts are stamped on that clock, however the audio's stamps drift or step.
        """
        try:
            self._add(stream, stamp_of(message), *self._reader.read(message), arrival_ns)
        except InputError as error:
            said, self._stream_errors[stream] = str(error) in self._stream_errors, str(error)
            if not said:
                raise

    def add_samples(self, stamp_ns: int, samples: Array) -> None:
        """Interleaved audio that is decoded already: a row for each channel of the recording."""
        wanted = samples[list(used_channels(self._config))]
        self._add(
            0, stamp_ns, wanted.T.astype("<f4").tobytes(), Layout("F32LE", len(wanted), tuple(range(len(wanted))))
        )

    def add_info(self, message: Any) -> None:
        said, self._info_error = self._info_error, ""
        try:
            self._reader.read_info(message)
        except InputError as error:
            self._info_error = str(error)
            if self._info_error != said:
                self._timeline.clear()
                raise

    def add_trigger(self, stamp_ns: int) -> None:
        if self._config.trigger_source == "audio":
            return
        stamp_ns += round(self._config.trigger_latency * 1e9)
        audio_ns = self._audio_ns()
        if self._arrivals.is_sure:
            self._search(audio_ns, stamp_ns + self._skew.skew_ns, ended=False)  # catch up, if triggers had paused
        self._schedule.add(Due(stamp_ns, self._uncertainty, False), audio_ns)
        self._has_triggers, self._quiet_since_ns = True, audio_ns
        self._search_from_ns = stamp_ns + self._skew.skew_ns + round(self._uncertainty * 1e9) + _LONGEST_FLIGHT_NS

    def take(self) -> list[Burst | Miss]:
        """The bursts whose audio has come since the last call, oldest first."""
        self._advance(ended=False)
        ready, self._ready = self._ready, []
        return ready

    def finish(self) -> list[Burst | Miss]:
        """At the end of a recording: all that is left."""
        if not self._info_error:
            self._timeline.end()
        self._advance(ended=True)
        return self.take()

    def emission_ns(self, burst_ns: int, found_ns: int) -> int:
        """The stamp for a burst's pose, given the emission that the localizer found in it."""
        return self._anchor.held(burst_ns, found_ns)

    def health(self) -> list[StreamHealth]:
        """One report for each stream, counted as in add_audio."""
        reports = self._timeline.health()
        for number, report in enumerate(reports):
            report.fault = self._info_error or self._stream_errors[number] or report.fault or self._arrivals.fault
            report.drift_ppm += 1e6 / (1 + self._arrivals.drift) - 1e6
            if self._sample_fault and not report.fault and (len(reports) == 1 or number == self._sample_fault[1]):
                report.fault = f"{self._sample_fault[0].value} ({self._names[self._sample_fault[1]]})"
        waiting = self._schedule.waiting
        ahead_s = (waiting[0].stamp_ns - self._audio_ns()) / 1e9 if waiting else 0.0
        if _OTHER_CLOCK_S < ahead_s < math.inf and not reports[0].fault:
            reports[0].fault = f"its stamps lie {ahead_s:.0f} s behind the triggers': put both on one clock"
        return reports

    def _extent(self, uncertainty: float) -> tuple[float, float]:
        return window_extent(self._signal_s, uncertainty, self._config.max_range / self._config.speed_of_sound)

    def _start_lap(self) -> None:
        self._finder.restart()
        self._skew.restart()
        self._search_from_ns = self._quiet_since_ns = self._step_ns = -math.inf
        self._sample_fault = None

    def _audio_ns(self) -> float:
        """How far the audio has got. Like all times here but the timeline's, it is on the triggers' clock."""
        return self._timeline.newest_ns + self._arrivals.offset_ns(self._timeline.newest_ns)

    def _add(self, number: int, stamp_ns: int, data: bytes, layout: Layout, arrival_ns: int | None = None) -> None:
        if len(data) > MAX_CHUNK_S * self._rate * layout.frame_bytes:
            raise InputError(f"an audio message holds over {MAX_CHUNK_S:.0f} s, the limit: send shorter chunks")
        if self._info_error:
            return
        timeline = self._timeline
        newest_ns, gaps = timeline.newest_ns, timeline.gaps
        if jumped_back := timeline.add(number, stamp_ns, data, layout):
            self._advance(ended=True)
            timeline.start_lap(number)
            self._schedule.start_lap()
            self._start_lap()
        if timeline.is_steered:  # such a driver has done the same, and nearer to the card
            self._arrivals.restart()
        elif arrival_ns is not None and not self._trusts_stamps:
            if jumped_back or timeline.gaps != gaps:
                self._arrivals.note_step()
            if timeline.newest_ns not in (newest_ns, -math.inf):
                self._note_arrival(arrival_ns)
        if self._stream_errors[number] and (stream := self._timeline.streams[number]) and stream.clock:
            self._stream_errors[number] = ""

    def _note_arrival(self, arrival_ns: int) -> None:
        timeline = self._timeline
        step_ns = self._arrivals.observe(
            round(timeline.newest_ns), arrival_ns, timeline.is_counted, timeline.longest_chunk_ns
        )
        if step_ns is not None:
            self._step_ns = step_ns
            self._search_from_ns = max(self._search_from_ns, step_ns + self._arrivals.offset_ns(step_ns))
            self._quiet_since_ns = min(self._quiet_since_ns, self._audio_ns())
            self._finder.restart()
            self._skew.restart()

    def _advance(self, ended: bool) -> None:
        if not self._arrivals.is_sure:
            return
        timeline, schedule, audio_ns = self._timeline, self._schedule, self._audio_ns()
        # Triggers may only be rare, so each gets time to come before its burst is looked for.
        self._search(audio_ns, audio_ns - _TRIGGER_WAIT_NS / 2 if self._has_triggers else math.inf, ended)
        schedule.expire(audio_ns)
        while schedule.refused:
            self._ready.append(schedule.refused.popleft())
        while schedule.waiting:
            due = schedule.waiting[0]
            if (first := timeline.streams[0]) and self._skew.note_step(first.last_step_ns, first.restarts):
                self._step_ns = first.resumed_ns
            time_ns = due.stamp_ns + (0 if due.found else self._skew.skew_ns)
            if not ended and audio_ns < time_ns:
                break
            (before, after), time_ns = self._extent(due.uncertainty), self._arrivals.stamp_ns(time_ns)
            if time_ns - before * 1e9 < self._step_ns:
                self._ready.append(Miss(schedule.pop().stamp_ns, Reason.GAP, "the audio's stamps stepped"))
                continue
            if not ended and not timeline.has_reached(time_ns + round((after * 1.003 + 4 / self._rate) * 1e9)):
                break
            self._ready.append(self._make_burst(schedule.pop(), timeline.cut(time_ns, before, after)))
            if self._arrivals.may_be_held_back and timeline.is_counted:
                self._mind_hidden_drift(due, self._ready[-1].stamp_ns)

    def _mind_hidden_drift(self, due: Due, burst_ns: int) -> None:
        if not due.found:
            self._anchor.expect(burst_ns, due.stamp_ns)
        elif not self._arrivals.drift:
            self._unchecked_bursts += 1
            if self._unchecked_bursts == _UNCHECKED_BURSTS:
                logging.getLogger(__name__).warning(_UNCHECKED)

    def _search(self, audio_ns: float, until_ns: float, ended: bool) -> None:
        if not self._config.finds_bursts:
            return
        if self._config.trigger_source == "auto":
            if self._quiet_since_ns == -math.inf:
                self._quiet_since_ns = audio_ns
            if not audio_ns - self._quiet_since_ns > _TRIGGER_WAIT_NS and (self._has_triggers or not ended):
                return
        offset_ns = self._arrivals.offset_ns(self._timeline.newest_ns)
        for stamp_ns in self._finder.search(
            self._timeline, self._search_from_ns - offset_ns, until_ns - offset_ns, ended
        ):
            self._schedule.add(Due(stamp_ns + self._arrivals.offset_ns(stamp_ns), FOUND_UNCERTAINTY_S, True), audio_ns)

    def _make_burst(self, due: Due, window: Window | Refusal) -> Burst | Miss:
        if isinstance(window, Refusal):
            return Miss(due.stamp_ns, *window)
        samples = window.samples[: self._microphones]
        self._sample_fault = find_fault(samples, self._rate, window.rail) if self._screen else None
        if not due.found:
            heard = window.samples[-1:] if self._loopback else samples
            self._skew.observe(due.stamp_ns, heard, window.lead * 1e9 / self._rate)
        if self._sample_fault and not self._can_do_without(*self._sample_fault, window):
            return Miss(due.stamp_ns, self._sample_fault[0], self._names[self._sample_fault[1]])
        if self._loopback:
            return self._time_by_loopback(due, window)
        return Burst(samples, due.stamp_ns, window.lead / self._rate, max(due.uncertainty, window.doubt / self._rate))

    def _can_do_without(self, reason: Reason, microphone: int, window: Window) -> bool:
        """The localizer leaves out one silent microphone, as long as enough others are left."""
        if reason is not Reason.SILENT_MICROPHONE or self._microphones <= _FEWEST_MICROPHONES:
            return False
        return not find_fault(np.delete(window.samples[: self._microphones], microphone, 0), self._rate, window.rail)

    def _time_by_loopback(self, due: Due, window: Window) -> Burst | Miss:
        if not np.isfinite(window.samples[-1]).all():
            return Miss(due.stamp_ns, Reason.BAD_SAMPLES, self._names[-1])
        emission = find_emission(self._listener, window.samples[-1], window.lead, due.uncertainty * self._rate)
        if emission is None:
            return Miss(due.stamp_ns, Reason.NO_SIGNAL, "it is not on the loopback channel")
        before, after = self._extent(0.0)
        first, last = max(0, math.floor(emission - before * self._rate)), math.ceil(emission + after * self._rate)
        stamp_ns = due.stamp_ns + round((emission - window.lead) * 1e9 / self._rate)
        return Burst(window.samples[:-1, first : last + 1], stamp_ns, (emission - first) / self._rate)

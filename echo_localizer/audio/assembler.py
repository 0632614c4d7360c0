"""Drivers' messages and triggers in; a window for each burst, or the reason why there is none, out.

The node's clock only decides where a window is cut, and labels it. The burst's own stamp is the count of samples there.
"""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any

from echo_localizer.aliases import Array
from echo_localizer.audio.bursts.correlator import Correlator
from echo_localizer.audio.bursts.finder import FOUND_UNCERTAINTY_S, BurstFinder
from echo_localizer.audio.bursts.idle_inputs import cut_in_order
from echo_localizer.audio.bursts.schedule import Due, Schedule
from echo_localizer.audio.bursts.windows import WindowReader
from echo_localizer.audio.clock.filter import fast_by_ppm
from echo_localizer.audio.clock.labels import LabelledBurst, TriggerLead
from echo_localizer.audio.clock.node_clock import NodeClock
from echo_localizer.audio.clock.trigger_carrier import TriggerCarrier
from echo_localizer.audio.streams.drivers import MessageReader, used_channels
from echo_localizer.audio.streams.pcm import Layout
from echo_localizer.audio.streams.stream import StreamHealth
from echo_localizer.audio.streams.timeline import Refusal, Timeline
from echo_localizer.boards import BOARDS
from echo_localizer.config import Config, signal_names
from echo_localizer.echoes.signal import Signals, each_signal
from echo_localizer.errors import InputError
from echo_localizer.headers import stamp_of
from echo_localizer.records import Miss, Reason

MAX_WINDOW_S = 3.0
MAX_CHUNK_S = 5.0
_TRIGGER_WAIT_NS = 1_500_000_000  # auto: the audio is searched once it has run this long with no trigger
_LONGEST_FLIGHT_NS = 45_000_000
_OTHER_CLOCK_S = 30.0
_LOOPBACK_REACH_S = 0.01  # the least that the loopback is searched to either side of a trigger
_SHARED_CLOCK_S = 0.01  # a trigger surer than this says that the audio's stamps are as sure
_HELD_BACK = (
    "its stamps are a bare count and it comes 21 ms late or so, as from audio_capture, which hides the time of its "
    "sound; poses are withheld: use microphone_node, or publish speaker/trigger"
)


class BurstAssembler:
    """Call take() after each message, or at least every second. Not safe to share between threads.

    A fault that only the user can cure raises InputError once; audio is passed over for as long as it lasts.
    """

    def __init__(self, config: Config, signal: Signals, screen: bool = True, tick_ns: int = 0):
        """Without `screen`, windows that are clipped, silent or hold NaN are handed on too.

        `tick_ns` is the step in which the clock of add_audio's arrivals advances.
        """
        signals = each_signal(signal)
        if len(signals) > 1:  # a trigger does not say whose burst it marks
            config = replace(config, trigger_source="audio", trigger_uncertainty=FOUND_UNCERTAINTY_S)
        self._config, self._rate = config, config.sample_rate
        self._correlator = Correlator(signals, self._rate)
        self._windows = windows = WindowReader(config, self._correlator, screen)
        self._uncertainty = max(config.trigger_uncertainty, _LOOPBACK_REACH_S * windows.has_loopback)
        window_s = max(sum(windows.extent(max(self._uncertainty, FOUND_UNCERTAINTY_S), n)) for n in range(len(signals)))
        if window_s > MAX_WINDOW_S:
            raise InputError(
                f"a burst's window would last {window_s:.1f} s, and the limit is {MAX_WINDOW_S:.0f} s: "
                "shorten the signal, or lower trigger_uncertainty or max_range"
            )
        self._trusts_stamps = self._uncertainty < _SHARED_CLOCK_S and config.trigger_source != "audio"
        self._timeline = Timeline(
            config, window_s, trusts_stamps=self._trusts_stamps, can_spare_one=windows.can_spare_one
        )
        self._may_shift = screen and config.interleaved and bool(config.array) and BOARDS[config.array].shifts
        self._clearest = slice(-1 if windows.has_loopback else 0, None)  # the rows that a burst is sought in
        two_of_them = slice(0, None, math.ceil(len(config.microphones) / 2))  # each signal costs time on each row
        rows = two_of_them if len(signals) > 1 else self._clearest
        self._finder = BurstFinder(self._correlator, self._rate, rows, signal_names(config, len(signals)))
        self._reader, self._clock, self._schedule = MessageReader(config), NodeClock(tick_ns), Schedule()
        self._trigger_lead: TriggerLead | None = None
        self._ready: list[LabelledBurst | Miss] = []
        self._stream_errors = [""] * len(self._timeline.streams)
        self._info_error = self._time_fault = ""
        self._warned_of: set[int] = set()
        self._has_triggers = False
        self._search_from_ns: float  # the audio before this belongs to a trigger
        self._start_lap()

    def add_audio(self, stream: int, message: Any, arrival_ns: int | None = None) -> None:
        """`stream` counts the microphones and then the loopback; it is 0 for interleaved audio.

        Given when each message came, the bursts are labelled on that clock, however the audio's stamps drift or step.
        """
        try:
            data, layout = self._reader.read(message)
            self._add(stream, stamp_of(message), data, layout, arrival_ns)
        except InputError as error:
            said, self._stream_errors[stream] = str(error) in self._stream_errors, str(error)
            if not said:
                raise

    def add_samples(self, stamp_ns: int, samples: Array) -> None:
        """Interleaved audio that is decoded already: a row for each channel of the recording."""
        layout = Layout("F32LE", len(samples), used_channels(self._config))
        self._add(0, stamp_ns, samples.T.astype("<f4").tobytes(), layout)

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
        trigger_ns = stamp_ns + round(self._config.trigger_latency * 1e9)
        audio_ns, carried_ns = self._audio_ns(), self._carrier.in_audio(trigger_ns)
        if self._clock.is_sure:
            self._search(carried_ns, ended=False)  # catch up, if triggers had paused
        self._schedule.add(Due(trigger_ns, self._uncertainty, found=False), audio_ns)
        self._has_triggers, self._quiet_since_ns = True, audio_ns
        self._search_from_ns = carried_ns + round(self._uncertainty * 1e9) + _LONGEST_FLIGHT_NS

    def take(self) -> list[LabelledBurst | Miss]:
        """The bursts whose audio has come since the last call, oldest first. A miss is stamped on the node's clock."""
        self._advance(ended=False)
        ready, self._ready = self._ready, []
        return ready

    def finish(self) -> list[LabelledBurst | Miss]:
        """At the end of a recording: all that is left."""
        if not self._info_error:
            self._timeline.end()
        self._advance(ended=True)
        return self.take()

    def health(self) -> list[StreamHealth]:
        """One report for each stream, counted as in add_audio."""
        reports, bad_samples = self._timeline.health(), self._windows.fault
        for number, report in enumerate(reports):
            report.fault = self._info_error or self._stream_errors[number] or report.fault
            report.fault = report.fault or self._clock.fault or self._time_fault
            report.drift_ppm += fast_by_ppm(self._clock.drift)
            if bad_samples and not report.fault and (len(reports) == 1 or number == bad_samples[1]):
                report.fault = f"{bad_samples[0].value} (microphone {bad_samples[1]})"
        waiting = self._schedule.waiting
        ahead_s = (waiting[0].time_ns - self._audio_ns()) / 1e9 if waiting else 0.0
        if _OTHER_CLOCK_S < ahead_s < math.inf and not reports[0].fault:
            reports[0].fault = f"its stamps lie {ahead_s:.0f} s behind the triggers': put both on one clock"
        return reports

    def _start_lap(self) -> None:
        self._search_from_ns = -math.inf
        self._quiet_since_ns = -math.inf  # the audio's time when the last trigger came
        self._windows.fault = None
        self._resume_at(-math.inf)

    def _resume_at(self, stamp_ns: float) -> None:
        self._step_ns = stamp_ns  # the stamps before this were on another footing
        self._carrier = TriggerCarrier(self._uncertainty)
        self._finder.restart()

    def _audio_ns(self) -> float:
        """How far the audio has got, on the node's clock."""
        newest_ns = self._timeline.newest_ns
        return self._clock.time_ns(round(newest_ns)) if math.isfinite(newest_ns) else newest_ns

    def _add(self, number: int, stamp_ns: int, data: bytes, layout: Layout, arrival_ns: int | None = None) -> None:
        if len(data) > MAX_CHUNK_S * self._rate * layout.frame_bytes:
            raise InputError(f"an audio message holds over {MAX_CHUNK_S:.0f} s, the limit: send shorter chunks")
        if self._info_error:
            return
        timeline = self._timeline
        newest_ns, gaps, was_steered = timeline.newest_ns, timeline.gaps, timeline.is_steered
        if jumped_back := timeline.add(number, stamp_ns, data, layout):
            self._advance(ended=True)
            timeline.start_lap(number)
            self._schedule.start_lap()
            self._start_lap()
        if timeline.is_steered and not was_steered:  # such a driver has the node's time, from nearer to the card
            self._clock.restart()
        if arrival_ns is not None and not (self._trusts_stamps or timeline.is_steered):
            if jumped_back or timeline.gaps != gaps:
                self._clock.note_step()
            if timeline.newest_ns not in (newest_ns, -math.inf):
                self._note_arrival(arrival_ns)
        if self._stream_errors[number] and (stream := timeline.streams[number]) and stream.filter:
            self._stream_errors[number] = ""

    def _note_arrival(self, arrival_ns: int) -> None:
        timeline, clock = self._timeline, self._clock
        step_ns = clock.observe(round(timeline.newest_ns), arrival_ns, timeline.is_counted, timeline.longest_chunk_ns)
        if step_ns is not None:
            self._search_from_ns = max(self._search_from_ns, clock.time_ns(step_ns))
            self._quiet_since_ns = min(self._quiet_since_ns, self._audio_ns())
            self._resume_at(step_ns)

    def _advance(self, ended: bool) -> None:
        if not self._clock.is_sure:
            return
        schedule, audio_ns = self._schedule, self._audio_ns()
        # Triggers may only be rare, so each gets time to come before its burst is looked for.
        self._search(audio_ns - _TRIGGER_WAIT_NS / 2 if self._has_triggers else math.inf, ended)
        self._ready += schedule.take_refused(audio_ns)
        while schedule.waiting:
            due = schedule.waiting[0]
            first = self._timeline.streams[0]
            if first and self._carrier.is_undone(due.time_ns, first.last_step_ns, first.restarts):
                self._step_ns = first.resumed_ns
            time_ns = due.time_ns if due.found else self._carrier.in_audio(due.time_ns)
            if not ended and audio_ns < time_ns:
                break
            stamp_ns = self._clock.stamp_ns(time_ns)
            before, after = self._windows.extent(due.uncertainty, due.loudspeaker)
            if stamp_ns - before * 1e9 < self._step_ns:
                self._ready.append(schedule.pop().missed(Reason.GAP, "the audio's stamps stepped"))
            elif ended or self._timeline.has_reached(stamp_ns + round((after * 1.003 + 4 / self._rate) * 1e9)):
                self._cut(schedule.pop(), stamp_ns)
            else:
                break

    def _search(self, until_ns: float, ended: bool) -> None:
        if not self._config.finds_bursts or math.isinf(audio_ns := self._audio_ns()):
            return
        if self._config.trigger_source == "auto":
            if self._quiet_since_ns == -math.inf:
                self._quiet_since_ns = audio_ns
            if audio_ns - self._quiet_since_ns <= _TRIGGER_WAIT_NS and (self._has_triggers or not ended):
                return
        offset_ns = audio_ns - self._timeline.newest_ns
        found = self._finder.search(self._timeline, self._search_from_ns - offset_ns, until_ns - offset_ns, ended)
        for due in found:
            self._schedule.add(due._replace(time_ns=self._clock.time_ns(due.time_ns)), audio_ns)

    def _cut(self, due: Due, stamp_ns: int) -> None:
        may_hide_drift = self._timeline.is_counted and self._clock.may_be_held_back
        is_audio_capture = may_hide_drift and self._clock.is_held_back and self._config.audio_type == "AudioDataStamped"
        self._time_fault = _HELD_BACK if due.found and is_audio_capture else ""
        if self._time_fault:
            return
        if due.fault:
            if due.loudspeaker not in self._warned_of:  # its misses may go unseen while another gives poses
                self._warned_of.add(due.loudspeaker)
                logging.getLogger(__name__).warning("%s", due.missed(Reason.WRONG_SIGNAL, due.fault))
            self._ready.append(due.missed(Reason.WRONG_SIGNAL, due.fault))
            return
        cut = partial(self._timeline.cut, stamp_ns, *self._windows.extent(due.uncertainty, due.loudspeaker))
        stream = self._timeline.streams[0]
        window = cut_in_order(cut, stream.store, self._rate) if stream and self._may_shift else cut()
        if isinstance(window, Refusal):
            self._ready.append(due.missed(*window))
            return
        if not due.found and self._carrier.wants(due.time_ns):
            loud = self._correlator.loud_places(window.samples[self._clearest])
            self._carrier.observe(due.time_ns, list((loud - window.lead) * 1e9 / self._rate))
        burst = self._windows.burst(due, window._replace(card_ns=window.card_ns - self._clock.false_steps_ns))
        if may_hide_drift and not due.found and isinstance(burst, LabelledBurst):
            self._trigger_lead = self._trigger_lead or TriggerLead(due.time_ns)
            burst = replace(burst, held_to=(due.time_ns, self._trigger_lead))
        self._ready.append(burst)

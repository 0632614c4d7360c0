"""The one entry: a burst in, a fix or a miss out."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from heapq import merge
from pathlib import PurePath

from echo_localizer.aliases import Array
from echo_localizer.config import Config
from echo_localizer.diagnosis.shifts import ChannelOrder
from echo_localizer.echoes.signal import Signals, each_signal
from echo_localizer.errors import InputError
from echo_localizer.estimator import Estimator
from echo_localizer.evidence.constants import AIR_ERROR, PATCH
from echo_localizer.floor.attention import Attention
from echo_localizer.floor.joiner import Joiner
from echo_localizer.floor.listener import Listener
from echo_localizer.floor.watch import Finding, Watch
from echo_localizer.floor_map import AnyMap, FloorMap
from echo_localizer.geometry.pose import Pose
from echo_localizer.records import Burst, Fix, Miss, Odometry, Reason
from echo_localizer.room_map import RoomMap

_ECHOGRAM_STEPS = 500
_OUT_OF_ORDER_NS = 500_000_000  # stamps that go back farther have begun again


class Localizer:
    """Not safe to share between threads."""

    def __init__(self, config: Config, signal: Signals, room_map: AnyMap | None = None, keep_history: bool = False):
        """`signal` is the emitted burst at config.sample_rate, or a list of each loudspeaker's.

        `keep_history` allows smoothed_trajectory().
        """
        self.speed_of_sound = config.speed_of_sound  # may be set between bursts
        self.has_thermometer = False  # set it where speed_of_sound comes from a measured temperature
        self._config, self._keeps_history, self._signals = config, keep_history, each_signal(signal)
        self._channels = ChannelOrder(config)
        self._listeners = [Listener(config, each, self._new_estimator(None)) for each in self._signals]
        self._files = [PurePath(path).name for path in config.signal_files]
        self._files += [""] * (len(self._signals) - len(self._files))
        self.names = [f"loudspeaker {n}{f' ({file})' if file else ''}" for n, file in enumerate(self._files)]
        self._current = self._listeners[0]  # that had the last burst
        self._last_ns = 0
        self.reset(room_map)

    def reset(self, room_map: AnyMap | None = None) -> None:
        """Forget the track and the map, and go on with `room_map` if one is given."""
        saved, count = FloorMap.of(room_map) if room_map else FloorMap((), ()), len(self._listeners)
        saved.check_against(self._files[:count])
        rooms = {number: part.room for number, part in enumerate(saved.parts) if part}
        for number, listener in enumerate(self._listeners):
            listener.estimator = self._new_estimator(rooms.get(number))
        self._joiner = Joiner(count, saved, self._config.two_d_mode, learns=count > 1 and self._config.update_map)
        self._attention = Attention(self._signals, self._config.sample_rate) if count > 1 else None
        self._watch = Watch(self.names)
        self._proven: Estimator | None = None  # that gave the last fix

    def forget(self, loudspeaker: int) -> None:
        """Map one loudspeaker anew. The others keep their maps, and the floor its frame."""
        if not 0 <= loudspeaker < len(self._listeners):
            raise InputError(f"there is no loudspeaker {loudspeaker}: they count from 0 to {len(self._listeners) - 1}")
        if not self._config.update_map:
            raise InputError("update_map is false, so no new map could take the old one's place: set it to true")
        self._listeners[loudspeaker].estimator = self._new_estimator(None)
        self._watch.forget(loudspeaker)
        self._joiner.forget(loudspeaker)

    def process(self, burst: Burst, odometry: Odometry | None = None) -> Fix | Miss:
        """Stamps may jump back, as in a looped bag: the map stays and the robot is searched for anew."""
        self.update_map()
        try:
            return self._locate(burst, odometry)
        except Exception as error:  # one odd burst must not end a robot's day
            return Miss(burst.stamp_ns, Reason.INTERNAL_ERROR, _logged(error), burst.loudspeaker)

    def update_map(self) -> None:
        """Adds the last burst to the map. Whatever needs that calls this; call it to choose when the time is spent."""
        try:
            self._estimator.update_map()
        except Exception as error:
            _logged(error)

    def hint(self, pose: Pose) -> None:
        """Say roughly where the robot is. The echoes still decide."""
        self.update_map()
        for number, listener in enumerate(self._listeners):
            if self._joiner.frames.holds(number):
                listener.estimator.hint(self._joiner.motion(number).inverse() @ pose)

    def room_map(self) -> AnyMap | None:
        """The map as it stands; None before the first fix, unless one was loaded. Cheap to call after each burst.

        With one loudspeaker it is a RoomMap.
        """
        self.update_map()
        rooms = [listener.estimator.room_map() for listener in self._listeners]
        return self._joiner.floor_map(rooms, self._files) if len(rooms) > 1 and any(rooms) else rooms[0]

    def findings(self) -> list[Finding]:
        """How each of several loudspeakers fares. Empty with one, whose misses say it all."""
        return [self._finding(number) for number in range(len(self._listeners))] if self._attention else []

    def is_symmetric(self) -> bool:
        """Whether a map is so nearly symmetric that poses can be confused."""
        self.update_map()
        return any(listener.estimator.leader.submap.layout.is_symmetric for listener in self._listeners)

    @property
    def refused_changes(self) -> int:
        """How many changes of the map were refused, as they would have moved it beyond its doubt or emptied it."""
        return sum(each.estimator.reference.refusals for each in self._listeners if each.estimator.reference)

    def echogram(self) -> Array | None:
        """The last burst's echo level in dB below its peak, in 500 steps from range 0 to max_range."""
        echogram = self._estimator.echogram
        return echogram.levels(self._config.max_range, _ECHOGRAM_STEPS) if echogram else None

    def smoothed_trajectory(self) -> Iterator[Fix]:
        """Every fix so far, fitted again to the final map. On a floor, also those that waited for their map's ties."""
        self.update_map()
        return merge(*map(self._smoothed, range(len(self._listeners))), key=lambda fix: fix.stamp_ns)

    @property
    def _estimator(self) -> Estimator:
        return self._current.estimator

    def _new_estimator(self, room_map: RoomMap | None) -> Estimator:
        return Estimator(self._config, room_map, self._keeps_history, channels=self._channels)

    def _locate(self, burst: Burst, odometry: Odometry | None) -> Fix | Miss:
        number, joiner = burst.loudspeaker, self._joiner
        if burst.stamp_ns < self._last_ns - _OUT_OF_ORDER_NS:
            joiner.break_off()
        seconds, self._last_ns = (burst.stamp_ns - self._last_ns) * 1e-9, burst.stamp_ns
        joiner.air_error = AIR_ERROR[self.has_thermometer]
        if self._attention and not self._attends(self._attention, burst, odometry, seconds):
            return Miss(burst.stamp_ns, Reason.ELSEWHERE, "", number)
        listener = self._current = self._listeners[number]
        is_new = listener.estimator.reference is None
        result = listener.process(burst, odometry, self.speed_of_sound, self.has_thermometer)
        if self._attention:
            self._attention.note(result)
            joiner.doorways.note(result, listener.follows_vaguely(result))
            self._watch.review(result, self._attention.is_loudest(number))
        if isinstance(result, Miss):
            if is_new and self._proven and (draft := listener.estimator.draft):
                listener.escort.review(draft, joiner.guides(burst.stamp_ns, odometry.pose if odometry else None))
            elif self._attention and (vague := listener.vague_fix(result)):
                joiner.add_vague(vague, listener.odometry_at(burst.stamp_ns, vague.stamp_ns))
            return result
        self._proven = listener.estimator
        earlier = listener.way_to(result) if is_new else []
        joined = joiner.add(result, listener.odometry_at(burst.stamp_ns, result.stamp_ns), earlier)
        if self._keeps_history and isinstance(joined, Miss) and joined.reason is Reason.DISPUTED:
            listener.disputed_ns.append(joined.stamp_ns)
        return joined

    def _attends(self, attention: Attention, burst: Burst, odometry: Odometry | None, seconds: float) -> bool:
        """Whether the burst goes to its estimator. One that is about to take over is told where the robot is."""
        number, joiner, estimator = burst.loudspeaker, self._joiner, self._listeners[burst.loudspeaker].estimator
        expected = joiner.expected(burst.stamp_ns, odometry.pose if odometry else None)
        at_home = [each for each, pose in expected.items() if joiner.trails[each].distance_to(pose.position) < PATCH]
        if at_home:  # at the edge of its reach a loudspeaker may well go unheard
            central = min(at_home, key=lambda each: joiner.trails[each].from_the_middle(expected[each].position))
            self._watch.expect(central, seconds)
        if attention.hear(burst, has_map=estimator.reference is not None):
            joiner.doorways.hear(number, burst.stamp_ns)
            self._watch.hear(number)
        if not (estimator.reference or self._config.update_map):
            return False
        was_followed, is_at_home = attention.is_followed(number), number in at_home if number in expected else None
        self._watch.place(number, is_at_home)
        is_wanted = attention.wants(number, is_at_home)
        if is_wanted and not was_followed:
            if not estimator.reference:
                self._begin_draft(number)
            elif number in at_home and joiner.has_had_fix(burst.stamp_ns):
                estimator.hint(expected[number])
        return is_wanted

    def _begin_draft(self, number: int) -> None:
        """What an earlier one made of sound from behind a doorway would only hold it back."""
        estimator = self._listeners[number].estimator = self._new_estimator(None)
        self._listeners[number].forget_colour()
        if self._proven:
            estimator.adopt_wiring(self._proven)

    def _finding(self, number: int) -> Finding:
        name, joiner, watch = self.names[number], self._joiner, self._watch
        if fault := watch.faults.get(number):
            return Finding(name, fault, is_fault=True)
        if not self._listeners[number].estimator.reference:
            words = "drive a few metres near it" if watch.has_heard[number] else "it has not been heard"
            return Finding(name, f"has no map: {words}")
        if not joiner.is_all_tied(number):
            return Finding(name, f"is not yet tied well enough: {joiner.advice(number)}", is_fault=True)
        return Finding(name, "is mapped and tied" if watch.has_heard[number] else "is mapped, and has not been heard")

    def _smoothed(self, number: int) -> Iterator[Fix]:
        for fix in self._listeners[number].smoothed_trajectory():
            if self._joiner.is_tied(number, fix.pose.position):
                yield self._joiner.placed(replace(fix, loudspeaker=number))


def _logged(error: Exception) -> str:
    words = f"{type(error).__name__}: {error}"
    logging.getLogger(__name__).error("a burst was lost to an unexpected error: %s", words)
    logging.getLogger(__name__).debug("where it was raised", exc_info=error)
    return words

"""Weighs each burst: it looks further only while the answer is open, or so poor that another pose could beat it."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from echo_localizer.echoes.listening import without
from echo_localizer.echoes.sorting import Sound
from echo_localizer.evidence.constants import (
    AUDIBLE,
    BY_CHANCE,
    IN_PLACE,
    LEAST_WEIGHT,
    LOST_S,
    MISSED_FAR,
    MISSED_NEARBY,
    NO_SURPRISE,
    RISK,
    SOURCE_WORTH,
)
from echo_localizer.evidence.moved_speaker import heard_shifted
from echo_localizer.geometry.pose import Pose
from echo_localizer.tracking.effort import Effort, Reach, Rota
from echo_localizer.tracking.fit import Fit, count_clear
from echo_localizer.tracking.gate import is_settled
from echo_localizer.tracking.hypotheses import Hypotheses
from echo_localizer.tracking.peaks import Map, Peaks
from echo_localizer.tracking.transitions import Epoch, Track, Transition, knows_emission
from echo_localizer.tracking.unaided import is_recognized, worth_beside_the_stack

_NEAR_HINT, _HINT_LIFE = (1.0, 0.7), 5  # metres and radians; bursts, by when the robot may be elsewhere
# The effort ends at these shares of the usual log likelihood, over so many bursts. The gate alone decides on belief.
_AS_PREDICTED_ENOUGH, _NEARBY_ENOUGH, _AFTER_DOUBT_ENOUGH, _MEMORY = 0.7, 0.45, 1.5, 4
_KNOWN_PLACE_ENOUGH = 0.5  # and at this share of the best that was had about there
_GLANCED, _SEARCHED, _PROMISING = 2, 3, 10  # poses that are fitted; times the risk that a tie may have
_SPUN = np.pi / 4  # between two bursts


class Tracker:
    def __init__(self, sound_map: Map):
        self.hypotheses = Hypotheses()
        self.rota = Rota()
        self._map = sound_map
        self._usual, self._count = 0.0, 0  # the log likelihood of the believed fits of late
        self._hint: Pose | None = None
        self._hint_life = 0  # bursts

    def hint(self, pose: Pose) -> None:
        """Of poses that explain the echoes about equally well, those near this one are taken."""
        self._hint, self._hint_life, self.hypotheses = pose, _HINT_LIFE, Hypotheses()
        self.rota.begin_anew()

    def weigh(self, epoch: Epoch, sound: Sound, reach: Reach = Reach.ANYWHERE) -> Hypotheses:
        self._hint = self._hint if self._hint_life > 0 else None
        self._hint_life -= 1
        likeliest = [each for track in self.hypotheses.tracks for each in islice(track.transitions(epoch), 1)]
        effort = self.rota.next(reach, has_track=bool(likeliest), knows_emission=knows_emission(epoch))
        near = self._hint or (likeliest[0].prior.state.pose if likeliest and not effort.begins_with_a_glance else None)
        peaks = Peaks(self._map, sound, epoch, near, is_hinted=self._hint is not None)
        if effort.begins_with_a_glance and not self._sounds_familiar(peaks, likeliest, effort):
            self.hypotheses = self.hypotheses.updated(likeliest, {})
            return self.hypotheses
        was_open, after = self._was_open(), Hypotheses()
        for after, enough in self._stages(peaks, likeliest, effort):
            enough = _AFTER_DOUBT_ENOUGH if was_open or self._has_spun(after) else enough
            if after.fit and is_settled(after) and self._is_good_enough(after.fit, enough):
                break
        if after.fit and is_settled(after):
            track = after.tracks[0]
            track.is_guided |= bool(self._hint and after.fit.state.pose.is_near(self._hint, *_NEAR_HINT))
            self._hint = None
        self.hypotheses = after
        return after

    def learn(self, fit: Fit) -> None:
        """From a burst that was mapped. One that merely won may be a wrong pose, which would lower the bar for more."""
        self.rota.begin_anew()
        self._count = min(self._count + 1, _MEMORY)
        self._usual += (fit.log_likelihood - self._usual) / self._count

    def _is_good_enough(self, fit: Fit, share: float) -> bool:
        """A track that comes in by a vague way fits well by its own standard, and would map a known place twice."""
        known = _KNOWN_PLACE_ENOUGH * self._map.evidence_near(fit.state.pose.position)
        return fit.is_anchored and fit.log_likelihood >= max(share * self._usual, known)

    def _has_spun(self, after: Hypotheses) -> bool:
        """So far that the prediction is a poor start: on a small array, the fit may then rest on a side lobe."""
        if not (after.fit and self.hypotheses.tracks) or after.tracks[0].by_odometry:
            return False
        return not after.fit.state.pose.is_near(self.hypotheses.tracks[0].belief.state.pose, np.inf, _SPUN)

    def _was_open(self) -> bool:
        """While the answer is open, or the track is new or adrift, a rival could win as the truth was overlooked."""
        tracks = self.hypotheses.tracks
        is_adrift = bool(tracks) and tracks[0].unmapped_s > LOST_S
        has_leapt = bool(tracks and tracks[0].fit and not tracks[0].follows_on)
        return is_adrift or has_leapt or (len(tracks) > 1 and not is_settled(self.hypotheses))

    def _is_promising(self, fit: Fit, epoch: Epoch) -> bool:
        return is_recognized(fit, epoch.ground, _PROMISING * RISK, self._map.is_proven)

    def _sounds_familiar(self, peaks: Peaks, likeliest: list[Transition], effort: Effort) -> bool:
        """A glance, for a robot that has long been away."""
        fits = [peaks.at_a_glance(each.prior) for each in likeliest[:1]]
        for is_timed in effort.searches:
            self.rota.note_search()
            fits += peaks.anywhere(is_timed, _GLANCED)
        return any(self._is_promising(fit, peaks.epoch) for fit in fits)

    def _stages(self, peaks: Peaks, likeliest: list[Transition], effort: Effort) -> Iterator[tuple[Hypotheses, float]]:
        """The hypotheses after more and more effort, and the share of the usual likelihood at which to stop there."""
        before, epoch = self.hypotheses, peaks.epoch
        transitions: list[Transition] = []
        endings: dict[Fit, Track] = {}
        after = Hypotheses()

        def with_fits(fits: list[Fit]) -> Hypotheses:
            endings.update({fit: before.ending_in(fit, epoch, transitions) for fit in fits if fit not in endings})
            return self._updated(peaks, transitions, endings)

        if likeliest:
            fits = peaks.as_predicted([each.prior for each in likeliest])
            if len(fits) == 1 and not before.suspects_a_move and not peaks.sound.is_sorted:
                ending = before.ending_in(fits[0], epoch, likeliest, may_leap=False)
                after = before.updated(likeliest, {fits[0]: ending})
                if after.tracks[0].surprise < NO_SURPRISE:
                    yield after, _AS_PREDICTED_ENOUGH
            transitions += [each for track in before.tracks for each in track.transitions(epoch)]
            if likeliest[0].by_odometry and _contradicts(fits, likeliest[0]):
                # Begun where wheels that stand or slip put it, a fit may lay their error on the beat.
                fits += peaks.as_predicted([next(each.prior for each in transitions if not each.by_odometry)])
            yield (after := with_fits(fits)), _AS_PREDICTED_ENOUGH
            if effort.looks_nearby:
                self.rota.note_nearby()
                own = [each for each in transitions if each.parent is transitions[0].parent]
                yield (after := with_fits(peaks.nearby(own))), _NEARBY_ENOUGH
        has_won = is_settled(after) and after.tracks[0].follows_on and not self._has_spun(after)
        for is_timed in () if has_won and effort.spares_a_winner else effort.searches:
            self.rota.note_search()
            after = with_fits(peaks.anywhere(is_timed, _GLANCED if effort.begins_with_a_glance else _SEARCHED))
            if not self._may_be_back(after, epoch):
                yield after, _NEARBY_ENOUGH
        # A robot that may be back is not believed before all its rivals are heard.
        if self._may_be_back(after, epoch):
            self.rota.note_search(is_whole=True)
            for is_timed in dict.fromkeys((*effort.searches, knows_emission(epoch), False)):
                yield with_fits(peaks.anywhere(is_timed)), _NEARBY_ENOUGH

    def _may_be_back(self, after: Hypotheses, epoch: Epoch) -> bool:
        if not (after.fit and is_settled(after) and after.tracks[0].unmapped_s > LOST_S):
            return False
        is_tried = after.tracks[0].follows_on and self.rota.has_searched_whole
        return not is_tried and self._is_promising(after.fit, epoch)

    def _updated(self, peaks: Peaks, transitions: list[Transition], endings: dict[Fit, Track]) -> Hypotheses:
        sound, epoch = peaks.sound, peaks.epoch
        for fit in endings if sound.is_sorted else ():
            fit.clear = fit.clear or count_clear(fit, sound)
        after = self.hypotheses.updated(transitions, self._as_hinted(endings))
        if after.suspects_a_move and (best := after.fit) and best.shifted is None:
            is_heard = best.presence > 0.5
            rest = without(sound.echogram, best.heard[is_heard])
            best.shifted = heard_shifted(self._map.model, rest, best.state, best.landmarks, ~is_heard, epoch.speaker)
            # Unmapped images can pass for shifted ones. But after a move, most clear echoes would not be in place.
            best.shifted += IN_PLACE * min(best.unexplained, 0) if sound.is_sorted else 0
            endings[best] = self.hypotheses.ending_in(best, epoch, transitions)
            after = self.hypotheses.updated(transitions, self._as_hinted(endings))
        if after.fit:
            after.missed = self._overlooked(after.tracks[0], after.fit)
        return after

    def _overlooked(self, track: Track, fit: Fit) -> float:
        """The log odds of a better pose that was not tried. It could gain the clear sound that is left unexplained."""
        nearby = min(fit.unexplained, self._usual - fit.log_likelihood) - self._at_stake(track, fit)
        if fit.clear and track.surprise > NO_SURPRISE and not track.is_on_the_beat:
            # With its emission free, a fit can go part of a jump's way, and share its echoes with the true pose.
            shortfall = _AS_PREDICTED_ENOUGH * self._usual - fit.log_likelihood
            nearby = max(nearby, min(SOURCE_WORTH * fit.clear[1], shortfall))
        by_chance = BY_CHANCE - fit.log_likelihood + float(np.log(RISK))
        return max(nearby + MISSED_NEARBY, fit.unexplained + MISSED_FAR, by_chance)

    def _at_stake(self, track: Track, fit: Fit) -> float:
        """What any other pose nearby would lose, unless a jump or a poor fit speaks of more than a shadow."""
        has_jumped = track.surprise > NO_SURPRISE or (track.was_moved and track.weight_if_moved > LEAST_WEIGHT)
        if has_jumped or track.unmapped_s > LOST_S or fit.log_likelihood < _NEARBY_ENOUGH * self._usual:
            return 0.0
        return max(worth_beside_the_stack(fit, track.ground, self._map.is_proven) - BY_CHANCE, 0.0)

    def _as_hinted(self, endings: dict[Fit, Track]) -> dict[Fit, Track]:
        if not self._hint:
            return endings
        least = AUDIBLE * max((fit.log_likelihood for fit in endings), default=0)
        near = [fit for fit in endings if fit.state.pose.is_near(self._hint, *_NEAR_HINT)]
        return {fit: endings[fit] for fit in near if fit.log_likelihood > least} or endings


def _contradicts(fits: list[Fit], transition: Transition) -> bool:
    best = max(fits, key=lambda fit: fit.log_likelihood)
    return bool(best.given([transition.prior]).surprises[0] > NO_SURPRISE)

"""Keeps each fix's measurements, to fit them again once the map is final."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.evidence.constants import ACCELERATION
from echo_localizer.evidence.state import CLOCK, POSE, VELOCITY, Belief, State
from echo_localizer.geometry.pose import Pose
from echo_localizer.mapping.mapper import Mapper
from echo_localizer.tracking.beat import Tick
from echo_localizer.tracking.fit import fit_ranges
from echo_localizer.tracking.transitions import Track

_LOOSE = 0.1  # metres and radians by which adjustment may have moved a pose since
_LOOSE_CLOCK = 0.5
_FEWEST, _MOST = 3, 40  # sources


@dataclass(frozen=True)
class Sighting:
    """One pose, and what it rests on."""

    zero_ns: int  # the time of range 0
    exact_ns: int | None  # that of its trigger, if that is said to be exact
    belief: Belief
    ids: Array
    ranges: Array
    snr: Array
    residual: float
    follows_on: bool  # from the pose before it
    lasting_error: Array | float = 0.0  # as in Track

    @staticmethod
    def of(track: Track, tick: Tick, ids: Array) -> "Sighting":
        """`ids` are those of the sources that were listened for."""
        if track.fit is None:
            raise ValueError("a track with no fit has heard nothing")
        is_heard = track.fit.presence > 0.5
        heard = track.fit.heard[is_heard]
        return Sighting(
            zero_ns=tick.zero_ns,
            exact_ns=tick.stamp_ns if tick.is_exact else None,
            belief=track.belief,
            ids=ids[is_heard],
            ranges=heard.ranges,
            snr=heard.snr,
            residual=track.fit.residual,
            follows_on=track.follows_on,
            lasting_error=track.lasting_error,
        )


class History:
    """Sightings, packed tightly, since a recording may hold very many."""

    def __init__(self) -> None:
        self._packed: list[tuple[int, bool, int | None, Array, Array, Array]] = []

    def add(self, sighting: Sighting) -> None:
        state, variances = sighting.belief.state, sighting.belief.covariance.diagonal()
        rest = state.clock, state.stretch, sighting.residual
        numbers = np.concatenate([state.pose.rotation.ravel(), state.pose.position, state.velocity, rest, variances])
        clearest = np.argsort(-sighting.snr)[:_MOST]
        table = np.column_stack([sighting.snr, sighting.ranges])[clearest].astype(np.float32)
        self._packed.append(
            (
                sighting.zero_ns,
                sighting.follows_on,
                sighting.exact_ns,
                numbers,
                sighting.ids[clearest].astype(np.int32),
                table,
            )
        )

    def move(self, motion: Pose) -> None:
        """For when the mapper's frame changes."""
        for _, _, _, numbers, *_ in self._packed:
            pose = motion @ _pose(numbers)
            numbers[:9], numbers[9:12] = pose.rotation.ravel(), pose.position

    def refit(self, mapper: Mapper) -> Iterator[Sighting]:
        """A sighting whose sources have nearly all been forgotten since stays as it was."""
        landmarks = mapper.landmarks(None)
        for index, (zero_ns, follows_on, exact_ns, numbers, ids, table) in enumerate(self._packed):
            (clock, stretch, residual), variances = numbers[18:21], numbers[21:].copy()
            state, table = State(_pose(numbers), numbers[12:18], clock, stretch), table.astype(float)
            belief = Belief(state, np.diag(variances))
            rows, is_there = mapper.sources.find(ids)
            if is_there.sum() >= _FEWEST:
                variances[POSE], variances[CLOCK] = _LOOSE**2, _LOOSE_CLOCK**2
                if follows_on and 0 < index < len(self._packed) - 1 and self._packed[index + 1][1]:
                    state, variances[VELOCITY] = self._between(index, state)
                prior, heard = Belief(state, np.diag(variances)), table[is_there]
                belief = fit_ranges(mapper.model, prior, heard[:, 1:], heard[:, 0], landmarks[rows[is_there]], rounds=4)
            snr, ranges = table[:, 0], table[:, 1:]
            yield Sighting(zero_ns, exact_ns, belief, ids, ranges, snr, residual, follows_on)

    def _between(self, index: int, state: State) -> tuple[State, Array]:
        """With the poses on both sides known, the velocity is no longer a guess: that of a parabola through them."""
        inverse, now = state.pose.inverse(), self._packed[index][0]
        (before, back), (after, ahead) = (
            ((stamp - now) * 1e-9, (inverse @ _pose(numbers)).as_step())
            for stamp, _, _, numbers, *_ in self._packed[index - 1 : index + 2 : 2]
        )
        velocity = (back / before * after - ahead / after * before) / (after - before)
        return State(state.pose, velocity, state.clock, state.stretch), ACCELERATION * (after - before) / 12


def _pose(numbers: Array) -> Pose:
    return Pose(numbers[:9].reshape(3, 3), numbers[9:12])

"""Why a burst that was heard gave no pose: the explanation that won, in words."""

import numpy as np

from echo_localizer.echoes.harmonics import DEGREES
from echo_localizer.echoes.sorting import Sound
from echo_localizer.evidence.constants import (
    BASELINE,
    DELAY_ERRORS,
    EMISSION_KNOWN,
    FOUNDING,
    RIG_ERROR,
)
from echo_localizer.mapping.mapper import Mapper
from echo_localizer.records import Reason

FEWEST = 4  # sources that the paper's method takes
_NO_NOISE_SNR = 14.0
_THINNEST = 0.1  # metres


def has_sources(sound: Sound) -> bool:
    return bool((sound.detections.snr > _NO_NOISE_SNR).sum() >= FEWEST)


def starting(sound: Sound) -> Reason:
    return Reason.STARTING if has_sources(sound) else Reason.TOO_FEW_SOURCES


def not_ready(mapper: Mapper, sound: Sound, evidence: float, is_escorted: bool = False) -> Reason | None:
    """What a new map still lacks for its first pose. `evidence` is the log likelihood of this burst's fit."""
    if len(mapper.frames) < 2:
        return starting(sound)
    sources, extent = mapper.sources, mapper.extent
    sure = sources["position"][sources.is_proven(mapper.places)]
    if len(sure) < FEWEST:
        return starting(sound) if mapper.places < FEWEST else Reason.TOO_FEW_SOURCES
    if lacks_parallax(mapper) and not (is_escorted and mapper.doubt.emission < EMISSION_KNOWN):
        return Reason.NEEDS_MOTION if extent < 1.5 * BASELINE else Reason.IMPRECISE
    # Without the emission time, a few faint echoes also fit a room of another shape, but not over a long way.
    if evidence < np.interp(mapper.way, *FOUNDING) and not mapper.is_timed:
        return Reason.TOO_FEW_SOURCES
    likely = sources["position"][sources["existence"] > 0]
    centred = likely - likely.mean(0) if len(likely) >= FEWEST else sure - sure.mean(0)
    is_flat = np.ptp(centred @ np.linalg.svd(centred, full_matrices=False)[2][-1]) < _THINNEST
    return Reason.COPLANAR if is_flat and not mapper.model.rig.is_flat else None


def lacks_parallax(mapper: Mapper) -> bool:
    """To tell the emission time by. Over a short way, a scatterer nearby can pass for it.

    A long way does not make up for it: the map then bends by more than its own doubt shows.
    """
    return mapper.doubt.emission > EMISSION_KNOWN * min(mapper.extent / BASELINE, 1) ** 4 and not mapper.is_timed


def bears_out_rig(mapper: Mapper) -> bool:
    """Whether the robot has been followed some way, with the microphones about where and when they are said to be."""
    rig = mapper.model.rig
    errors = np.abs(rig.delays - rig.stated_delays)[DEGREES < 2]
    return bool(
        mapper.sources.is_established.sum() >= 2 * FEWEST
        and mapper.places > 2 * FEWEST
        and errors.max() < DELAY_ERRORS[0]
        and mapper.model.rig_error < RIG_ERROR
    )

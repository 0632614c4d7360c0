"""New sources: what the known ones leave of an echogram, and the images that they imply."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import Echogram, power_of
from echo_localizer.echoes.listening import Heard, listen, without
from echo_localizer.echoes.sorting import Sound, sort_echoes
from echo_localizer.evidence.constants import BLIND_SNR, IMAGE_SNR, NEAREST
from echo_localizer.evidence.likelihood import expect
from echo_localizer.evidence.ranges import RangeModel
from echo_localizer.evidence.state import State
from echo_localizer.mapping.sources import Sources

_MOST_BLIND, _MOST_IMAGES, _PARENTS, _MIRRORS = 10, 8, 20, 8
_OUT_OF_SQUARE = 0.01  # radians
_VAGUEST = 0.2  # radians


@dataclass(frozen=True)
class Discoveries:
    heard: Heard
    positions: Array
    covariances: Array
    existence: Array  # log odds


def discover(
    model: RangeModel, sound: Sound, state: State, sources: Sources, known: Heard | None, speaker: int
) -> Discoveries:
    if known is None:
        found, images, ranges = sound.detections, np.zeros((0, 3)), sound.detections.ranges
    else:
        rest = without(sound.echogram, known)
        found = sort_echoes(rest, model.rig, sound.farthest, _MOST_BLIND)
        images, ranges = _audible_images(model, rest, state, _images(sources, speaker, model.pulse.width))
        ranges = np.concatenate([known.ranges, ranges, found.ranges])
    least = np.repeat([IMAGE_SNR, BLIND_SNR], [len(images), len(found)])
    # An echo goes to a known source before an image, and to an image before a stranger.
    expected_snr = np.concatenate([known.snr if known else [], 2 * BLIND_SNR / least])
    heard = listen(sound.echogram, model.rig, ranges, expected_snr)[len(ranges) - len(least) :]
    heard.snr[len(images) :] = np.minimum(heard.snr[len(images) :], found.snr)
    sorted_points = found.points * (1 - state.clock / np.linalg.norm(found.points, axis=1, keepdims=True))
    is_new = (heard.snr > least) & (heard.ranges @ model.rig.mean - state.clock > NEAREST)
    heard, positions = heard[is_new], np.concatenate([images, state.pose.apply(sorted_points)])[is_new]
    # Even a loud one may be a scatterer, which is no fixed point.
    existence = np.minimum(2 * np.log(heard.snr / least[is_new]) - 2, 1)
    return Discoveries(heard, *_placed(model, state, heard, positions), existence)


def _images(sources: Sources, speaker_row: int, width: float) -> Array:
    """Where a source stands for a wall, that wall mirrors the others too, both ways."""
    ranked = np.argsort(-sources["existence"])[:_PARENTS]
    sure, speaker = (
        sources["position"][ranked[(sources.is_established & sources.is_image)[ranked]]],
        sources["position"][speaker_row],
    )
    apart = np.linalg.norm(sure - speaker, axis=1)
    firsts = np.argsort(apart)[np.sort(apart) > width][:_MIRRORS]
    normals = (sure[firsts] - speaker) / apart[firsts, None]
    heights = apart[firsts, None] / 2 - normals @ (sure - speaker).T
    images = (sure + 2 * heights[..., None] * normals[:, None]).reshape(-1, 3)
    # A source straight across from a wall may be that wall's image, mirrored in one whose own image is faint.
    mirror, across = np.nonzero(normals @ (sure - speaker).T < -np.cos(5 * _OUT_OF_SQUARE) * apart)
    images = np.concatenate([images, sure[across] + sure[firsts[mirror]] - speaker])
    same = _OUT_OF_SQUARE * np.linalg.norm(images - speaker, axis=1)[:, None] + 2 * width
    is_repeat = np.tril(cdist(images, images) < same, -1).any(1) | (cdist(images, sources["position"]) < same).any(1)
    return images[~is_repeat]


def _audible_images(model: RangeModel, rest: Echogram, state: State, images: Array) -> tuple[Array, Array]:
    """The loudest, with the ranges at which they are."""
    ranges = expect(model, state, images).ranges + model.pulse.width * np.arange(-2, 3)[:, None, None]
    snr = power_of(rest.values(ranges) @ model.rig.mean) / rest.floor_at(ranges[2, :, 0])
    rows = np.argsort(-snr.max(0))[:_MOST_IMAGES]
    return images[rows], ranges[snr.argmax(0)[rows], rows]


def _placed(model: RangeModel, state: State, heard: Heard, positions: Array) -> tuple[Array, Array]:
    """Positions that fit the ranges, from ones that nearly do; and their covariances."""
    expected, scale = expect(model, state, positions), (model.noise(heard.snr) + model.errors()) ** -0.5
    by_source = -expected.jacobian[..., :3] @ state.pose.rotation.T * scale[..., None]
    vaguest = _VAGUEST * np.linalg.norm(positions - state.pose.position, axis=1)[:, None, None]
    covariances = np.linalg.inv(by_source.swapaxes(1, 2) @ by_source + np.eye(3) / vaguest**2)
    residuals = (heard.ranges - expected.ranges) @ model.rig.basis * scale
    moved = positions + (covariances @ by_source.swapaxes(1, 2) @ residuals[..., None])[..., 0] - state.pose.position
    # A step across the line of sight is an arc.
    distances = vaguest[:, 0] / _VAGUEST + (residuals / scale)[:, :1]
    return state.pose.position + moved * distances / np.linalg.norm(moved, axis=1, keepdims=True), covariances
